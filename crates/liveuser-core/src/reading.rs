//! Flags and times, in the many spellings that other people's tables and directories hold.

use std::time::SystemTime;

use jiff::{
    Timestamp,
    civil::{DateTime, Time, date},
    fmt::{rfc2822, temporal::Pieces},
};

/// Yes and no, pair by pair.
pub const FLAGS: [(&str, &str); 8] = [
    ("y", "n"),
    ("1", "0"),
    ("t", "f"),
    ("yes", "no"),
    ("true", "false"),
    ("on", "off"),
    ("active", "inactive"),
    ("enabled", "disabled"),
];

/// Windows counts tenths of a microsecond since 1601.
const WINDOWS_EPOCH: i64 = -11_644_473_600;

/// Where a time lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum When {
    /// There is none.
    Unset,
    /// It has come.
    Past,
    /// It has not come yet.
    Future,
}

/// What `text` says, unless it is no flag. An empty text says no.
pub fn flag(text: &str) -> Option<bool> {
    let text = text.trim();
    if FLAGS.iter().any(|(yes, _)| yes.eq_ignore_ascii_case(text)) {
        return Some(true);
    }
    if text.is_empty() || FLAGS.iter().any(|(_, no)| no.eq_ignore_ascii_case(text)) {
        return Some(false);
    }
    text.parse::<i64>().ok().map(|number| number != 0)
}

/// Whether `text` is empty or a zero date: that of MySQL, of Unix, or of Go and .NET.
pub fn is_unset(text: &str) -> bool {
    let text = text.trim();
    let zero_dates = [date(1970, 1, 1), date(1, 1, 1)].map(|day| seconds(day.into(), 0));

    text.is_empty()
        || text.parse() == Ok(0.0)
        || text.starts_with("0000-00-00")
        || (text.contains('-') && with_separators(text).is_some_and(|at| zero_dates.contains(&at)))
}

/// Where the time in `text` lies from `now`, unless it is no time.
pub fn when(text: &str, now: SystemTime) -> Option<When> {
    let text = text.trim();
    // The latter is Active Directory's "never".
    if is_unset(text) || text.parse() == Ok(i64::MAX) {
        return Some(When::Unset);
    }

    let at = match text {
        "infinity" => i64::MAX,
        "-infinity" => i64::MIN,
        _ => compact(text).or_else(|| counted(text)).or_else(|| with_separators(text)).or_else(
            || Some(rfc2822::DateTimeParser::new().parse_timestamp(text).ok()?.as_second()),
        )?,
    };
    let now = Timestamp::try_from(now).ok()?.as_second();
    Some(if at > now { When::Future } else { When::Past })
}

/// `20261231`, `20261231235959`, and LDAP's `20261231235959.0Z`.
fn compact(text: &str) -> Option<i64> {
    let length = text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len());
    let (digits, zone) = text.split_at(length);
    let has_zone = zone.contains(['Z', '+', '-']);

    match (digits.split_at_checked(8)?, has_zone) {
        ((day, ""), false) if zone.is_empty() && ("1970".."3000").contains(&day) => iso(day),
        ((day, time), false) if time.len() == 6 => iso(&format!("{day}T{time}{zone}")),
        ((day, time), true) if !time.is_empty() => iso(&format!("{day}T{time}{zone}")),
        _ => None,
    }
}

/// A count since 1970, whose size says in which unit, or one of Windows.
fn counted(text: &str) -> Option<i64> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    if !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
        return None;
    }

    let count: i64 = whole.parse().ok()?;
    Some(match whole.trim_start_matches('0').len() {
        // Twelve digits are also seconds up to the year 9999, which some apps take for "forever".
        0..=11 => count,
        12 if count <= 253_402_300_800 => count,
        12..=15 => count / 1000,
        16..=17 => count / 1_000_000,
        18 => count / 10_000_000 + WINDOWS_EPOCH,
        _ => count / 1_000_000_000,
    })
}

/// ISO 8601, and its kin with slashes, or with a space before the zone.
fn with_separators(text: &str) -> Option<i64> {
    let text = text.strip_suffix(" UTC").or_else(|| text.strip_suffix(" GMT")).unwrap_or(text);
    iso(&text.replace('/', "-").replace(" +", "+").replace(" -", "-"))
}

fn iso(text: &str) -> Option<i64> {
    let pieces = Pieces::parse(text).ok()?;
    let offset = pieces.to_numeric_offset().map_or(0, |offset| offset.seconds());
    Some(seconds(pieces.date().to_datetime(pieces.time().unwrap_or(Time::MIN)), offset))
}

/// A `Timestamp` ends a day short of the year 9999's end, which is .NET's "forever".
fn seconds(local: DateTime, offset: i32) -> i64 {
    local.duration_since(date(1970, 1, 1).into()).as_secs() - i64::from(offset)
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, UNIX_EPOCH};

    use super::*;

    #[test]
    fn one_moment_is_read_alike_in_every_spelling() {
        let moment = UNIX_EPOCH + Duration::from_secs(1_800_000_000);
        for text in [
            "1800000000",
            "1800000000.25",
            "1800000000000",
            "1800000000000000",
            "1800000000000000000",
            "134444736000000000",
            "2027-01-15 08:00:00",
            "2027-01-15T08:00:00Z",
            "2027-01-15 08:00",
            "2027-01-15 09:00:00.1234567+01:00",
            "2027-01-15 03:00:00-05",
            "2027-01-15 09:00:00 +0100",
            "2027-01-15 08:00:00 +0000 UTC",
            "2027/01/15 08:00:00",
            "20270115080000",
            "20270115080000Z",
            "20270115080000.0Z",
            "202701150900+0100",
            "Fri, 15 Jan 2027 08:00:00 GMT",
        ] {
            assert_eq!(when(text, moment - Duration::from_secs(1)), Some(When::Future), "{text}");
            assert_eq!(when(text, moment), Some(When::Past), "{text}");
        }
    }

    #[test]
    fn the_ends_of_time() {
        let now = UNIX_EPOCH + Duration::from_secs(1_800_000_000);
        for text in ["9999-12-31 23:59:59.9999999+00:00", "infinity", "20991231", "253402300799"] {
            assert_eq!(when(text, now), Some(When::Future), "{text}");
        }
        for text in ["-infinity", "000001010000Z", "1960-01-01", "1"] {
            assert_eq!(when(text, now), Some(When::Past), "{text}");
        }
        for text in ["", "0", "0000-00-00 00:00:00", "1970-01-01 00:00:00", "0001-01-01T00:00:00Z"]
        {
            assert_eq!(when(text, now), Some(When::Unset), "{text}");
        }
        for text in ["soon", "01/02/2027", "2027-02-30", "-1", "true", "."] {
            assert_eq!(when(text, now), None, "{text}");
        }
    }
}
