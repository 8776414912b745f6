use axum::http::HeaderMap;
use liveuser::{Error, Level, Result, Scheme, User};
use serde::Deserialize;

use super::path::{self, Reading};

/// One entry of `[[server.rules]]`. The first that matches a request decides.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Rule {
    host: Option<String>,
    path: Option<String>,
    methods: Option<Vec<String>>,
    access: Option<Access>,
    right: Option<String>,
    level: Option<Level>,
    group: Option<String>,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Access {
    Public,
    Login,
    Deny,
}

/// One condition for letting a request through.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Need {
    Login,
    Right(String, Level),
    Group(String),
    Denied,
}

/// The request that the proxy asks about.
pub(super) struct Target {
    pub(super) uri: String,
    host: Option<String>,
    method: Option<String>,
    /// The client sent a header of its own beside the proxy's, and we cannot tell which is which.
    contradictory: bool,
}

impl Rule {
    pub(crate) fn check(&self) -> Result<()> {
        let names = self.right.is_some() || self.group.is_some();
        let is_plain_host = |host: &String| {
            host.strip_prefix("*.")
                .unwrap_or(host)
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
        };
        let rules = [
            (names != self.access.is_some(), "give `right` or `group`, or else `access`"),
            (self.level.is_none() || self.right.is_some(), "`level` needs `right`"),
            (
                self.path.as_deref().is_none_or(path::is_plain),
                "`path` is a plain prefix such as /admin, without *, ?, ;, %, \\, // or dot segments",
            ),
            (
                self.host.as_ref().is_none_or(is_plain_host),
                "`host` is a name such as app.example.org or *.example.org, without a port",
            ),
            (
                self.methods.as_ref().is_none_or(|methods| !methods.is_empty()),
                "`methods` is empty, so the rule would never match",
            ),
        ];
        rules
            .into_iter()
            .find(|(holds, _)| !holds)
            .map_or(Ok(()), |(_, message)| Err(Error::config(message).context(self.name())))
    }

    pub(crate) fn check_names(&self, scheme: &Scheme) -> Result<()> {
        let right = self.right.iter().try_for_each(|name| scheme.right(name).map(drop));
        right
            .and_then(|()| self.group.iter().try_for_each(|name| scheme.group(name).map(drop)))
            .map_err(|error| error.context(self.name()))
    }

    fn name(&self) -> String {
        format!(
            "the rule for {}{}",
            self.host.as_deref().unwrap_or_default(),
            self.path.as_deref().unwrap_or("/")
        )
    }

    /// `None` where the proxy has not said enough to tell.
    fn matches(&self, target: &Target, reading: &Reading) -> Option<bool> {
        if !reading.is_below(self.path.as_deref().unwrap_or("/")) {
            return Some(false);
        }
        let host =
            match self.host.as_ref().map(|host| host.trim_end_matches('.').to_ascii_lowercase()) {
                None => true,
                Some(host) => target.host.as_ref().map(|asked| {
                    host.strip_prefix('*').map_or(*asked == host, |end| asked.ends_with(end))
                })?,
            };
        let Some(methods) = self.methods.as_ref().filter(|_| host) else { return Some(host) };
        let asked = target.method.as_deref()?;
        // Servers answer HEAD with their GET handler.
        let is = |method: &str| {
            method.eq_ignore_ascii_case(asked)
                || (method.eq_ignore_ascii_case("GET") && asked.eq_ignore_ascii_case("HEAD"))
        };
        Some(methods.iter().any(|method| is(method.trim())))
    }

    fn needs(&self) -> Vec<Need> {
        match self.access {
            Some(Access::Public) => Vec::new(),
            Some(Access::Login) => vec![Need::Login],
            Some(Access::Deny) => vec![Need::Denied],
            None => {
                let right = self
                    .right
                    .clone()
                    .map(|right| Need::Right(right, self.level.unwrap_or(Level::Own)));
                right.into_iter().chain(self.group.clone().map(Need::Group)).collect()
            }
        }
    }
}

impl Need {
    pub(super) fn is_met_by(&self, user: &User) -> Result<bool> {
        Ok(match self {
            Self::Login => true,
            Self::Right(name, level) => user.level(user.scheme().resolve(name)?) >= Some(*level),
            Self::Group(name) => user.is_in(user.scheme().group(name)?.id),
            Self::Denied => false,
        })
    }
}

impl Target {
    /// `None` if the proxy does not say which address was asked for.
    pub(super) fn from_headers(headers: &HeaderMap) -> Option<Self> {
        let mut contradictory = false;
        let mut single = |names: &[&str]| {
            let mut values = names.iter().flat_map(|name| headers.get_all(*name));
            let first = values.next()?;
            contradictory |= values.any(|other| other != first);
            Some(String::from_utf8_lossy(first.as_bytes()).into_owned())
        };
        let (uri, method) = (
            single(&["x-forwarded-uri", "x-original-uri"])?,
            single(&["x-forwarded-method", "x-original-method"]),
        );
        let host = single(&["x-forwarded-host"]).filter(|host| !host.contains(',')).map(|host| {
            let name = host
                .rsplit_once(':')
                .filter(|(_, port)| port.bytes().all(|b| b.is_ascii_digit()))
                .map_or(host.as_str(), |(name, _)| name);
            name.trim_end_matches('.').to_ascii_lowercase()
        });
        Some(Self { uri, host, method, contradictory })
    }

    /// What the rules ask of this request, under every way in which its path might be read.
    pub(super) fn needs(&self, rules: &[Rule]) -> Vec<Need> {
        let Some(readings) = path::readings(&self.uri).filter(|_| !self.contradictory) else {
            return vec![Need::Denied];
        };
        let of_reading = |reading: &Reading| {
            let first = rules
                .iter()
                .map(|rule| (rule, rule.matches(self, reading)))
                .find(|(_, matches)| *matches != Some(false));
            first
                .filter(|(_, matches)| matches.is_some())
                .map_or(vec![Need::Denied], |(rule, _)| rule.needs())
        };
        let mut needs: Vec<_> = readings.iter().flat_map(of_reading).collect();
        needs.dedup();
        needs
    }
}
