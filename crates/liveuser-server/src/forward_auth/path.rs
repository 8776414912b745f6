//! The ways in which the app behind the proxy might read a path.
//!
//! Servers disagree: `/admin/..;/public` is `/public` to Tomcat and lies under `/admin` for most
//! others. So a path is not normalised in one way. It is read in every way, and must be allowed in all.

use percent_encoding::percent_decode;

const MAX_PATH_BYTES: usize = 8 << 10;

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Reading {
    segments: Vec<Vec<u8>>,
    ignores_case: bool,
}

/// Each habit that a server may have or lack.
#[derive(Clone, Copy)]
enum Habit {
    /// `%2F` separates segments.
    DecodesFirst = 1,
    /// `%252e` is a dot.
    DecodesTwice = 2,
    SplitsAtBackslash = 4,
    /// `a;b` is `a`.
    DropsParameters = 8,
    /// `a//..` is `a`, rather than the root.
    KeepsEmptySegments = 16,
    ResolvesDots = 32,
}

/// `None` for what no server should be asked.
pub(super) fn readings(uri: &str) -> Option<Vec<Reading>> {
    let path = uri
        .split('?')
        .next()
        .filter(|path| path.starts_with('/') && path.len() <= MAX_PATH_BYTES)?;
    if path.contains(['#', ' '])
        || decode(&decode(path.as_bytes())).iter().any(u8::is_ascii_control)
    {
        return None;
    }
    let mut forms: Vec<_> = (0..if is_plain(path) { 1 } else { 64 })
        .map(|habits| segments(path.as_bytes(), habits))
        .collect();
    forms.sort_unstable();
    forms.dedup();
    Some(
        forms
            .iter()
            .flat_map(|segments| {
                [false, true]
                    .map(|ignores_case| Reading { segments: segments.clone(), ignores_case })
            })
            .collect(),
    )
}

/// Whether `path` has just one reading, but for letter case.
pub(super) fn is_plain(path: &str) -> bool {
    path.starts_with('/')
        && !path.contains(['*', '?', '#', ';', '%', '\\'])
        && !path.contains("//")
        && path.split('/').all(|segment| segment != "." && segment != "..")
}

impl Reading {
    /// By whole segments: `/admin` covers `/admin/x` and not `/administrator`.
    pub(super) fn is_below(&self, prefix: &str) -> bool {
        let mut own = self.segments.iter();
        prefix.split('/').filter(|segment| !segment.is_empty()).all(|wanted| {
            own.next().is_some_and(|own| {
                own == wanted.as_bytes()
                    || (self.ignores_case && own.eq_ignore_ascii_case(wanted.as_bytes()))
            })
        })
    }
}

fn segments(path: &[u8], habits: u8) -> Vec<Vec<u8>> {
    let has = |habit: Habit| habits & habit as u8 != 0;
    let decoded =
        |text: &[u8]| if has(Habit::DecodesTwice) { decode(&decode(text)) } else { decode(text) };
    let path = if has(Habit::DecodesFirst) { decoded(path) } else { path.to_vec() };
    let mut segments: Vec<Vec<u8>> = Vec::new();
    for segment in
        path.split(|byte| *byte == b'/' || (*byte == b'\\' && has(Habit::SplitsAtBackslash)))
    {
        let segment = segment
            .split(|byte| *byte == b';' && has(Habit::DropsParameters))
            .next()
            .unwrap_or_default();
        let segment = if has(Habit::DecodesFirst) { segment.to_vec() } else { decoded(segment) };
        match segment.as_slice() {
            b"" if !has(Habit::KeepsEmptySegments) => {}
            b"." if has(Habit::ResolvesDots) => {}
            b".." if has(Habit::ResolvesDots) => drop(segments.pop()),
            _ => segments.push(segment),
        }
    }
    segments.retain(|segment| !segment.is_empty());
    segments
}

fn decode(text: &[u8]) -> Vec<u8> {
    percent_decode(text).collect()
}
