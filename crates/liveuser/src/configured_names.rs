//! The groups and rights that the config names, which no administrator may rename away.

use liveuser_perm::NameInUse;
use serde::Deserialize;

use crate::{Config, Container, Section};

/// All that the facade reads of `[server]`. The server itself reports any mistake there.
#[derive(Deserialize)]
struct Server {
    #[serde(default)]
    rules: Vec<Rule>,
}

#[derive(Deserialize)]
struct Rule {
    right: Option<String>,
    group: Option<String>,
}

/// The groups in a container's `default_groups` and `group_map`.
pub(crate) fn of_container(container: &Container) -> impl Iterator<Item = NameInUse> {
    let options = container.options();
    let defaults = options.default_groups.iter().map(|name| ("default_groups", name));
    let mapped = options.group_map.values().map(|name| ("group_map", name));

    defaults.chain(mapped).map(move |(key, name)| NameInUse {
        section: Section::Group,
        name: name.clone(),
        place: format!("{key} of {container}"),
    })
}

/// The rights and groups in `[[server.rules]]`, which a change from any process must respect.
pub(crate) fn of_server_rules(config: &Config) -> Vec<NameInUse> {
    let server = config.server().and_then(|section| section.parse::<Server>().ok());

    let mut names = Vec::new();
    for rule in server.map(|server| server.rules).unwrap_or_default() {
        for (section, name) in [(Section::Right, rule.right), (Section::Group, rule.group)] {
            let place = "an entry of [[server.rules]]".to_owned();
            names.extend(name.map(|name| NameInUse { section, name, place }));
        }
    }
    names
}
