use std::{collections::HashSet, fmt};

use liveuser_core::Result;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use toml::de::{DeTable, DeValue};

use super::{Node, Value};
use crate::text::at_line;

const MAX_DEPTH: usize = 32;

pub(super) fn toml(text: &str) -> Result<Node> {
    let source = Source::new(text);
    // The message alone: the parser's full report quotes the line, which may hold a password.
    let table = DeTable::parse(text).map_err(|error| {
        at_line(source.line(error.span().map_or(0, |span| span.start)), error.message())
    })?;
    source.toml(DeValue::Table(table.into_inner()), 1, 0)
}

pub(super) fn json(text: &str) -> Result<Node> {
    let raw = serde_json::from_str(text).map_err(|error| at_line(error.line(), &error))?;
    Source::new(text).json(raw, 0)
}

struct Source<'a> {
    text: &'a str,
    line_ends: Vec<usize>,
}

impl<'a> Source<'a> {
    fn new(text: &'a str) -> Self {
        Self { text, line_ends: text.match_indices('\n').map(|(at, _)| at).collect() }
    }

    fn line(&self, offset: usize) -> usize {
        1 + self.line_ends.partition_point(|end| *end < offset)
    }

    fn toml(&self, value: DeValue<'_>, line: usize, depth: usize) -> Result<Node> {
        check_depth(line, depth)?;
        let out_of_range = || at_line(line, "the number is out of range");
        let value = match value {
            DeValue::Boolean(value) => Value::Bool(value),
            DeValue::Integer(n) => {
                Value::Int(i64::from_str_radix(n.as_str(), n.radix()).map_err(|_| out_of_range())?)
            }
            DeValue::Float(n) => Value::Float(n.as_str().parse().map_err(|_| out_of_range())?),
            DeValue::String(text) => Value::Text(text.into_owned()),
            DeValue::Datetime(time) => Value::Text(time.to_string()),
            DeValue::Array(items) => {
                let items = items.into_iter().map(|item| {
                    let line = self.line(item.span().start);
                    self.toml(item.into_inner(), line, depth + 1)
                });
                Value::List(items.collect::<Result<_>>()?)
            }
            DeValue::Table(table) => {
                let entries = table.into_iter().map(|(key, value)| {
                    let node =
                        self.toml(value.into_inner(), self.line(key.span().start), depth + 1)?;
                    Ok((key.into_inner().into_owned(), node))
                });
                let mut entries: Vec<_> = entries.collect::<Result<_>>()?;
                entries.sort_by_key(|(_, node)| node.line);
                Value::Table(entries)
            }
        };
        Ok(Node { line, value })
    }

    /// A raw value is a slice of the source, so its address gives its line.
    fn json(&self, raw: &'a RawValue, depth: usize) -> Result<Node> {
        let text = raw.get();
        let line = self.line(text.as_ptr().addr().saturating_sub(self.text.as_ptr().addr()));
        check_depth(line, depth)?;
        let fail = |error: serde_json::Error| at_line(line, error);
        let value = match text.as_bytes().first() {
            Some(b'{') => {
                let Members(members) = serde_json::from_str(text).map_err(fail)?;
                let mut seen = HashSet::new();
                let mut entries = Vec::new();
                for (key, raw) in members.into_iter().filter(|(_, raw)| raw.get() != "null") {
                    let node = self.json(raw, depth + 1)?;
                    if !seen.insert(key.clone()) {
                        return Err(node.error(format_args!("duplicate key {key:?}")));
                    }
                    entries.push((key, node));
                }
                Value::Table(entries)
            }
            Some(b'[') => {
                let items: Vec<&RawValue> = serde_json::from_str(text).map_err(fail)?;
                Value::List(
                    items
                        .into_iter()
                        .map(|item| self.json(item, depth + 1))
                        .collect::<Result<_>>()?,
                )
            }
            Some(b'"') => Value::Text(serde_json::from_str(text).map_err(fail)?),
            Some(b't' | b'f') => Value::Bool(text == "true"),
            _ => match text.parse() {
                Ok(number) => Value::Int(number),
                Err(_) => Value::Float(serde_json::from_str(text).map_err(fail)?),
            },
        };
        Ok(Node { line, value })
    }
}

fn check_depth(line: usize, depth: usize) -> Result<()> {
    if depth > MAX_DEPTH {
        return Err(at_line(
            line,
            format_args!("values nest deeper than the limit of {MAX_DEPTH}"),
        ));
    }
    Ok(())
}

/// An object's members in order, duplicates and all.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
