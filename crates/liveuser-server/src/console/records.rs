//! The audit trail and doctor's findings.

use askama::Template;
use axum::{Extension, extract::Query, response::Response};
use liveuser::{Finding, perm::AuditEntry};
use serde::Deserialize;

use super::{At, Paged, tree::Filter};
use crate::page::{Page, render, when};

const ENTRIES: usize = 50;

#[derive(Deserialize)]
pub(super) struct Before {
    before: Option<i64>,
}

#[derive(Template)]
#[template(path = "console/audit.html")]
struct AuditPage<'a> {
    page: &'a Page,
    entries: Vec<(String, AuditEntry)>,
    older: Option<i64>,
}

#[derive(Template)]
#[template(path = "console/doctor.html")]
struct DoctorPage<'a> {
    page: &'a Page,
    findings: Paged<Finding>,
}

pub(super) async fn audit(
    Extension(desk): At,
    Query(Before { before }): Query<Before>,
) -> Response {
    let page = &desk.page;
    desk.answer(async {
        let mut entries = desk.admin.audit(before, ENTRIES + 1).await?;
        let more = entries.drain(ENTRIES.min(entries.len())..).count() > 0;
        let older = entries.last().filter(|_| more).map(|entry| entry.id);
        Ok(render(&AuditPage {
            page,
            older,
            entries: entries.into_iter().map(|entry| (when(entry.at), entry)).collect(),
        }))
    })
    .await
}

pub(super) async fn doctor(Extension(desk): At, Query(filter): Query<Filter>) -> Response {
    let page = &desk.page;
    desk.answer(async {
        let mut findings = desk.admin.doctor(|_| {}).await?;
        findings.extend(page.app.options.findings(&*page.app.auth.permissions().scheme().await?));
        findings.sort_by_key(|finding| finding.severity);
        Ok(render(&DoctorPage { page, findings: filter.paged(findings, 200) }))
    })
    .await
}
