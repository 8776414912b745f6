use std::{
    fmt,
    path::{Path, PathBuf},
    sync::Arc,
};

use liveuser_storage::document::Node;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// A section of the config, for the code that knows what its keys mean.
#[derive(Debug, Clone)]
pub struct Settings {
    node: Node,
    folder: PathBuf,
    file: Arc<str>,
    /// Keys that were valid here and have been taken out, which a typo may still be near to.
    taken: Vec<&'static str>,
    /// Keys that LiveUser reads, and that the code which parses this section may have as well.
    shared: Vec<&'static str>,
}

impl Settings {
    /// Converts the section. With `#[serde(deny_unknown_fields)]`, a mistyped key gets an error
    /// with its line and the nearest valid key.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        let mut node = self.node.clone();
        loop {
            // Each round takes out one shared key that `T` does not know.
            match node.decode_or_name_unknown_key(&self.taken) {
                Err((_, Some(key)))
                    if self.shared.contains(&key.as_str()) && node.get(&key).is_some() =>
                {
                    node = node.split(&[&key])?.1;
                }
                decoded => return decoded.map_err(|(error, _)| error.context(&self.file)),
            }
        }
    }

    /// `path`, starting at the config file's folder if it is relative.
    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.folder.join(path)
    }

    /// An error that points at this section.
    pub fn error(&self, cause: impl fmt::Display) -> Error {
        self.node.error(cause).context(&self.file)
    }

    pub(super) fn new(node: Node, folder: PathBuf, file: &str) -> Self {
        Self { node, folder, file: file.into(), taken: Vec::new(), shared: Vec::new() }
    }

    /// The same, where parsing passes over `keys` unless they are wanted.
    pub(super) fn sharing(self, keys: Vec<&'static str>) -> Self {
        Self { shared: keys, ..self }
    }

    /// Whether some value of this table is itself a table with `key`.
    pub(super) fn has_nested(&self, key: &str) -> bool {
        self.node.values().any(|value| value.get(key).is_some())
    }

    pub(super) fn get(&self, key: &str) -> Option<Self> {
        self.node.get(key).map(|node| self.inner(node))
    }

    pub(super) fn items(&self) -> Vec<Self> {
        self.node.items().iter().map(|node| self.inner(node)).collect()
    }

    /// The part with `keys`, and the rest.
    pub(super) fn split(&self, keys: &[&'static str]) -> Result<(Self, Self)> {
        let (with, without) = self.node.split(keys).map_err(|error| error.context(&self.file))?;
        Ok((
            self.inner(&with),
            Self { taken: [&self.taken, keys].concat(), ..self.inner(&without) },
        ))
    }

    /// The options in all keys but `key`, and then `key`, which must be there. In that order, a
    /// mistyped `key` is reported as the typo that it is.
    #[allow(dead_code, reason = "used by the backends, each of which is optional")]
    pub(super) fn parse_with<K: DeserializeOwned, T: DeserializeOwned>(
        &self,
        key: &'static str,
    ) -> Result<(K, T)> {
        let options = self.split(&[key])?.1.parse()?;
        Ok((self.required(key)?, options))
    }

    pub(super) fn required<T: DeserializeOwned>(&self, key: &str) -> Result<T> {
        self.get(key).ok_or_else(|| self.error(format_args!("the key `{key}` is missing")))?.parse()
    }

    /// The value of `key` as an enumerated one: trimmed, and in lower case.
    pub(super) fn word(&self, key: &str) -> Result<Option<String>> {
        self.get(key).map(|value| Ok(value.parse::<String>()?.trim().to_lowercase())).transpose()
    }

    pub(super) fn check_keys(&self, known: &[&str]) -> Result<()> {
        self.node
            .check_keys(&[known, &self.taken].concat())
            .map_err(|error| error.context(&self.file))
    }

    #[allow(dead_code, reason = "used by the backends, each of which is optional")]
    pub(super) fn check_aliases(&self, known: &[&str]) -> Result<()> {
        self.get("alias").map_or(Ok(()), |alias| alias.check_keys(known))
    }

    /// The error for a `key` whose value is none of `built_in`, or one that this build lacks.
    pub(super) fn unknown(&self, key: &str, value: &str, built_in: &[&str]) -> Error {
        let place = self.get(key).unwrap_or_else(|| self.clone());
        match value {
            _ if !built_in.contains(&value) => place
                .error(format_args!("unknown {key} {value:?}; use one of {}", built_in.join(", "))),
            "sql" => place
                .error("this build has no database; enable the feature sqlite, postgres or mysql"),
            _ => place
                .error(format_args!("this build lacks {value}; enable the feature of that name")),
        }
    }

    fn inner(&self, node: &Node) -> Self {
        Self {
            node: node.clone(),
            folder: self.folder.clone(),
            file: self.file.clone(),
            taken: Vec::new(),
            shared: Vec::new(),
        }
    }
}
