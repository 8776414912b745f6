//! Which columns shut a user out.

use std::time::SystemTime;

use liveuser::{Condition, Database, Result};
use liveuser_core::reading;
use liveuser_storage::{lenient::loose_name, status};

use super::{
    section::{Section, barring_line},
    survey::{Field, Survey},
};

/// Columns in which "banned" may be one value among those for ranks.
const RANKS: [&str; 5] = ["role", "type", "group", "level", "kind"];
const VERIFICATIONS: [&str; 3] = ["verified", "confirmed", "validated"];

pub(super) async fn describe(section: &mut Section, survey: &Survey, db: &Database) -> Result<()> {
    let fields = survey.fields.iter().filter(|field| !section.has_claimed(field));
    let mut fields: Vec<_> = fields.collect();
    // The container would take this one for `is_active` whatever we say.
    fields.sort_by_key(|field| loose_name(field.name()) != "isactive");

    let mut judge = Judge { section, has_is_active: false, has_found_any: false };
    for field in fields {
        if let Some(condition) = status::condition_for(field.name(), field.column.declared_type()) {
            judge.by_name(field, fitted(condition, field));
        } else if status::is_state(field.name()) || RANKS.contains(&field.plain_name().as_str()) {
            let states = survey.states(db, field).await?;
            judge.by_states(field, &states.unwrap_or_default());
        } else if field.has_word(&VERIFICATIONS)
            && field.has_word(&["email", "mail", "is", "at", "verified"])
        {
            judge.mention_verification(field);
        }
    }

    if !judge.has_found_any {
        section.paragraph("No column seems to shut a user out, so every account counts as active.");
    }
    Ok(())
}

struct Judge<'a> {
    section: &'a mut Section,
    has_is_active: bool,
    has_found_any: bool,
}

impl Judge<'_> {
    fn by_name(&mut self, field: &Field, condition: Condition) {
        let now = SystemTime::now();
        let barred =
            field.values.iter().filter(|value| condition.holds_for(value, now) != Some(false));
        self.section.paragraph(format_args!(
            "By its name, {} says who may log in. It bars {} of the {} rows seen.",
            field.name(),
            barred.count(),
            field.values.len()
        ));

        let is_the_switch = field.has_word(&["active", "enabled"]) && !self.has_is_active;
        if condition == Condition::No && is_the_switch {
            self.use_as_is_active(field);
        } else {
            self.bar(field, &condition);
        }
    }

    fn by_states(&mut self, field: &Field, states: &[(String, i64)]) {
        let count = |flag| -> i64 {
            let with_flag = states.iter().filter(|(state, _)| reading::flag(state) == Some(flag));
            with_flag.map(|(_, count)| count).sum()
        };
        let names: Vec<_> = states.iter().map(|(state, _)| state.clone()).collect();
        let is_numbered = names.iter().any(|state| state.parse::<i64>().is_ok());
        let barring: Vec<_> =
            names.iter().filter(|state| status::is_barring_state(state)).cloned().collect();

        // Some apps count from 0 for "normal", and others give each reason for a lock its own number.
        let is_a_switch = match is_numbered {
            true => {
                names.iter().all(|state| state == "0" || state == "1")
                    && 9 * count(true) > count(false)
            }
            false => names.iter().any(|state| reading::flag(state) == Some(true)),
        };
        let is_state = status::is_state(field.name());
        let holds = format!(
            "{} holds {}",
            field.name(),
            if names.is_empty() { "nothing to go by".into() } else { names.join(", ") }
        );

        if is_state && is_a_switch && !self.has_is_active {
            self.section.paragraph(format_args!(
                "{holds}. Only 1, or a word such as \"active\", lets a user in."
            ));
            self.use_as_is_active(field);
        } else if is_state && is_a_switch {
            self.section.paragraph(format_args!(
                "{holds}. Only 1, or a word such as \"active\", lets a user in."
            ));
            self.bar(field, &Condition::No);
        } else if !barring.is_empty() {
            self.section.paragraph(format_args!(
                "{holds}. Any value that is not listed here lets a user in."
            ));
            self.bar(field, &Condition::OneOf(barring));
        } else if is_state {
            self.section.paragraph(format_args!(
                "{holds}. List the values that shut a user out, if any do:"
            ));
            self.section.offer(&barring_line(field, &Condition::OneOf(Vec::new())));
        }
    }

    fn mention_verification(&mut self, field: &Field) {
        let is_time =
            field.has_word(&["at", "on", "date"]) || field.column.declared_type().contains("time");
        let condition = fitted(if is_time { Condition::Unset } else { Condition::No }, field);

        self.section.claim(field);
        self.section.paragraph("An unverified user logs in. To stop that:");
        self.section.offer(&barring_line(field, &condition));
    }

    /// As an alias, the column is also what `user enable` and `user disable` set.
    fn use_as_is_active(&mut self, field: &Field) {
        self.section.alias("is_active", field);
        self.has_is_active = true;
        self.has_found_any = true;
    }

    fn bar(&mut self, field: &Field, condition: &Condition) {
        self.section.bar(field, condition);
        self.has_found_any = true;
    }
}

/// `condition`, which a name has suggested, as it suits what the column holds.
fn fitted(condition: Condition, field: &Field) -> Condition {
    let is_flag = |value: &str| reading::flag(value).is_some();
    let is_time = |value: &str| reading::when(value, SystemTime::now()).is_some();
    let holds_words = field.is_mostly(|value| is_flag(value) && !is_time(value));
    let holds_dates = field.is_mostly(|value| is_time(value) && !is_flag(value));

    match condition {
        Condition::Yes if holds_dates => Condition::Set,
        Condition::No if holds_dates => Condition::Unset,
        Condition::Set if holds_words => Condition::Yes,
        Condition::Unset if holds_words => Condition::No,
        other => other,
    }
}
