//! Serde over a [`Node`]: errors carry a line, never quote a text, and suggest the nearest key.

use std::{fmt, slice};

use liveuser_core::Error;
use serde::de::{self, DeserializeSeed, IntoDeserializer, Visitor};

use super::{Node, Value};
use crate::text::{at_line, unknown_key};

#[derive(Debug)]
pub struct Problem {
    line: Option<usize>,
    key: Option<String>,
    cause: Cause,
}

#[derive(Debug)]
enum Cause {
    UnknownKey(String, &'static [&'static str]),
    Other(String),
}

impl Problem {
    pub(super) fn into_error(self, fallback_line: usize, others: &[&str]) -> Error {
        let cause = match (self.cause, self.key) {
            (Cause::UnknownKey(key, known), _) => {
                unknown_key(&key, known.iter().chain(others).copied())
            }
            (Cause::Other(cause), Some(key)) => format!("`{}`: {cause}", key.escape_debug()),
            (Cause::Other(cause), None) => cause,
        };
        at_line(self.line.unwrap_or(fallback_line), cause)
    }

    pub(super) fn unknown_key(&self) -> Option<String> {
        match &self.cause {
            Cause::UnknownKey(key, _) => Some(key.clone()),
            Cause::Other(_) => None,
        }
    }

    /// The innermost place wins.
    fn at(mut self, node: &Node, key: Option<&str>) -> Self {
        self.line.get_or_insert(node.line);
        self.key = self.key.or(key.map(str::to_owned));
        self
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.cause {
            Cause::UnknownKey(key, known) => f.write_str(&unknown_key(key, known.iter().copied())),
            Cause::Other(cause) => f.write_str(cause),
        }
    }
}

impl std::error::Error for Problem {}

impl de::Error for Problem {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self { line: None, key: None, cause: Cause::Other(cause.to_string()) }
    }

    fn invalid_type(found: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        let found = match found {
            de::Unexpected::Str(_) => "text",
            de::Unexpected::Bool(_) => "true or false",
            de::Unexpected::Seq => "a list",
            de::Unexpected::Map => "a table",
            de::Unexpected::Float(_) => "a fraction",
            _ => "a number",
        };
        Self::custom(format_args!("expected {expected}, found {found}"))
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        Self { line: None, key: None, cause: Cause::UnknownKey(key.to_owned(), known) }
    }

    fn unknown_variant(value: &str, known: &'static [&'static str]) -> Self {
        Self::custom(format_args!("unknown value {value:?}; use one of {}", known.join(", ")))
    }

    fn missing_field(key: &'static str) -> Self {
        Self::custom(format_args!("the key `{key}` is missing"))
    }
}

/// Numbers may come as text, since that is all that `${VAR}` can give.
macro_rules! whole_numbers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
            match self.word().and_then(|word| word.parse().ok()) {
                Some(number) => visitor.visit_i64(number),
                None => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl Node {
    /// A text as an enumerated value: trimmed, and in lower case.
    fn word(&self) -> Option<String> {
        match &self.value {
            Value::Text(text) => Some(text.trim().to_lowercase()),
            _ => None,
        }
    }
}

impl<'de> de::Deserializer<'de> for &'de Node {
    type Error = Problem;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match &self.value {
            Value::Bool(value) => visitor.visit_bool(*value),
            Value::Int(number) => visitor.visit_i64(*number),
            Value::Float(number) => visitor.visit_f64(*number),
            Value::Text(text) => visitor.visit_borrowed_str(text),
            Value::List(items) => visitor.visit_seq(Items(items.iter())),
            Value::Table(entries) => visitor.visit_map(Entries(entries.iter(), None)),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match (self.word().and_then(|word| word.parse().ok()), &self.value) {
            (Some(value), _) => visitor.visit_bool(value),
            (_, Value::Int(number @ (0 | 1))) => visitor.visit_bool(*number == 1),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Problem> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, Problem> {
        match &self.value {
            Value::Table(_) => self.deserialize_any(visitor),
            // Serde would fill the fields from a list, in order.
            _ => Err(de::Error::custom("expected a table")),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        known: &[&str],
        visitor: V,
    ) -> Result<V::Value, Problem> {
        let expected = || de::Error::custom(format_args!("expected one of {}", known.join(", ")));
        let word = self.word().ok_or_else(expected)?;
        let variant = known.iter().find(|variant| variant.eq_ignore_ascii_case(&word));
        visitor.visit_enum(variant.map_or(word.as_str(), |variant| variant).into_deserializer())
    }

    whole_numbers! {
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64
    }

    serde::forward_to_deserialize_any! {
        f32 f64 char str string bytes byte_buf unit unit_struct seq tuple tuple_struct map
        identifier ignored_any
    }
}

struct Items<'de>(slice::Iter<'de, Node>);

impl<'de> de::SeqAccess<'de> for Items<'de> {
    type Error = Problem;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Problem> {
        self.0.next().map(|node| seed.deserialize(node).map_err(|p| p.at(node, None))).transpose()
    }
}

struct Entries<'de>(slice::Iter<'de, (String, Node)>, Option<&'de (String, Node)>);

impl<'de> de::MapAccess<'de> for Entries<'de> {
    type Error = Problem;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Problem> {
        self.1 = self.0.next();
        let Some((key, node)) = self.1 else { return Ok(None) };
        seed.deserialize(key.as_str().into_deserializer())
            .map(Some)
            .map_err(|p: Problem| p.at(node, None))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Problem> {
        let (key, node) = self.1.ok_or_else(|| de::Error::custom("a value without a key"))?;
        seed.deserialize(node).map_err(|problem| problem.at(node, Some(key)))
    }
}
