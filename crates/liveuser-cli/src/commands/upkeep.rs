//! Looking after a deployment as a whole.

use clap::{Args, Subcommand};
use liveuser::{Result, Severity};
use liveuser_server::ServerOptions;
use serde_json::json;

use crate::{
    Answer,
    context::Context,
    output::{Output, note, progress, timestamp},
};

/// How many findings of one kind a person is shown. JSON has them all.
const SHOWN_PER_CODE: usize = 200;

#[derive(Subcommand)]
pub(crate) enum Container {
    /// List the containers, and whether each answers
    List,
    /// Rewrite a container key in every mapping
    Rename { old: String, new: String },
}

#[derive(Args)]
pub(crate) struct Audit {
    /// At most this many entries
    #[arg(long, value_name = "N", default_value_t = 50)]
    limit: usize,
    /// Only entries older than this id
    #[arg(long, value_name = "ID")]
    before: Option<i64>,
}

impl Container {
    pub(super) async fn run(self, context: &Context) -> Result<Answer> {
        if let Self::Rename { old, new } = self {
            let new = new.into();
            let count = context.admin.rename_container(&old.into(), &new).await?;
            if context.auth.container(&new).is_err() {
                note(format_args!("now set name = {:?} in the config", new.as_str()));
            }
            return context.out.count(count, "mapping(s) changed");
        }
        let mut listing = context.out.listing(&["key", "access", "state"]);
        for (container, (key, answer)) in
            context.auth.containers().iter().zip(context.auth.health().await.containers)
        {
            let problem = answer.err().map(|error| error.to_string());
            let value =
                json!({ "key": key, "writable": container.is_writable(), "error": problem });
            listing.push(
                &value,
                &[
                    &key,
                    &if container.is_writable() { "writable" } else { "read-only" },
                    &problem.as_deref().unwrap_or("up"),
                ],
            )?;
        }
        listing.finish()
    }
}

impl Audit {
    pub(super) async fn run(self, context: &Context) -> Result<Answer> {
        let entries = context.admin.audit(self.before, self.limit).await?;
        let lines = entries.iter().flat_map(|entry| {
            let heading = format!(
                "{} {} {}: {}",
                entry.id,
                timestamp(entry.at),
                entry.actor.replace('\n', "\\n"),
                entry.action
            );
            std::iter::once(heading)
                .chain(entry.changes.iter().map(|change| format!("    {change}")))
        });
        context.out.result(
            &entries,
            lines.reduce(|text, line| text + "\n" + &line).as_deref().unwrap_or("no entries"),
        )
    }
}

pub(super) async fn doctor(context: &Context) -> Result<Answer> {
    let progress = progress("accounts and users read:");
    let mut findings = context.admin.doctor(|read| progress.set_position(read)).await?;
    drop(progress);
    findings.extend(
        ServerOptions::from_config(&context.config)?
            .findings(&*context.auth.permissions().scheme().await?),
    );
    findings.sort_by_key(|finding| (finding.severity, finding.code));
    let mut lines = Vec::new();
    for kind in findings.chunk_by(|a, b| a.code == b.code) {
        let shown = kind.iter().take(SHOWN_PER_CODE);
        lines.extend(shown.map(|finding| {
            format!(
                "{} [{}] {}\n    repair: {}",
                finding.severity.as_str(),
                finding.code,
                finding.message,
                finding.repair
            )
        }));
        lines.extend((kind.len() > SHOWN_PER_CODE).then(|| {
            format!("and {} more of these, which --json lists", kind.len() - SHOWN_PER_CODE)
        }));
    }
    let count = |severity| findings.iter().filter(|finding| finding.severity == severity).count();
    lines.push(format!(
        "{} error(s), {} warning(s)",
        count(Severity::Error),
        count(Severity::Warning)
    ));
    context.out.result(&findings, lines.join("\n")).map(|_| (count(Severity::Error) == 0).into())
}

pub(super) fn report_created(out: Output, created: &[String]) -> Result<Answer> {
    let lines: Vec<_> = created.iter().map(|name| format!("created {name}")).collect();
    out.result(
        &json!({ "created": created }),
        if lines.is_empty() { "nothing is missing".into() } else { lines.join("\n") },
    )
}
