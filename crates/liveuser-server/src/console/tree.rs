//! Applications, areas and rights.

use askama::Template;
use axum::{Extension, extract::Query, response::Response};
use liveuser::{Result, Section};
use serde::Deserialize;

use super::{At, Desk, Paged, user::SUGGESTIONS};
use crate::{
    names::{Label, Names},
    page::{Page, query_value, render},
};

const ROWS: usize = 200;

#[derive(Deserialize, Default)]
#[serde(default)]
pub(super) struct Filter {
    pub(super) q: String,
    pub(super) from: usize,
}

impl Filter {
    pub(super) fn paged<T>(&self, items: impl IntoIterator<Item = T>, size: usize) -> Paged<T> {
        Paged::new(items, self.from, size, |from| {
            format!("?q={}&from={from}", query_value(&self.q))
        })
    }
}

/// A thing of the scheme, with what its forms need.
pub(super) struct Entry {
    pub(super) section: Section,
    pub(super) id: i64,
    pub(super) name: String,
    pub(super) label: Label,
    /// The rights that it implies, or its subgroups.
    pub(super) links: Vec<(i64, Label)>,
    /// False for an inactive group, and for a right whose implications are switched off.
    pub(super) in_effect: bool,
}

impl Entry {
    pub(super) fn new(section: Section, id: i64, name: &str, names: &Names) -> Self {
        Self {
            section,
            id,
            name: name.into(),
            label: names.label(section, id, name),
            links: Vec::new(),
            in_effect: true,
        }
    }
}

#[derive(Template)]
#[template(path = "console/tree.html")]
struct TreePage<'a> {
    page: &'a Page,
    filter: &'a Filter,
    entries: Paged<Entry>,
    suggestions: Vec<&'a str>,
    manages: bool,
}

pub(super) async fn show(Extension(desk): At, Query(filter): Query<Filter>) -> Response {
    desk.answer(draw(&desk, &filter)).await
}

async fn draw(desk: &Desk, filter: &Filter) -> Result<Response> {
    let (scheme, names) =
        (desk.page.app.auth.permissions().scheme().await?, Names::load(&desk.page).await?);
    // Each entry under its path of ids, which sorts as a tree. What has no parent comes last.
    let path_of = |area| {
        scheme.area_by_id(area).map_or((i64::MAX, i64::MAX), |area| {
            (
                scheme
                    .application_by_id(area.application)
                    .map_or(i64::MAX, |application| application.id.get()),
                area.id.get(),
            )
        })
    };
    let mut entries = std::collections::BTreeMap::new();
    for right in scheme.rights().filter(|right| names.right(right).matches(&filter.q)) {
        let links: Vec<_> = scheme
            .implied_by(right)
            .map(|implied| {
                (
                    implied.id.get(),
                    if implied.area == right.area {
                        names.short_right(implied)
                    } else {
                        names.right(implied)
                    },
                )
            })
            .collect();
        let entry = Entry {
            in_effect: right.has_implied || links.is_empty(),
            links,
            ..Entry::new(Section::Right, right.id.get(), &right.name, &names)
        };
        let (application, area) = path_of(right.area);
        entries.insert((application, Some(area), Some(right.id.get())), entry);
    }
    for area in scheme.areas() {
        let (application, id) = path_of(area.id);
        if names.area(area).matches(&filter.q)
            || entries
                .range((application, Some(id), None)..=(application, Some(id), Some(i64::MAX)))
                .next()
                .is_some()
        {
            entries.insert(
                (application, Some(id), None),
                Entry::new(Section::Area, id, &area.name, &names),
            );
        }
    }
    for application in scheme.applications() {
        let (id, entry) = (
            application.id.get(),
            Entry::new(Section::Application, application.id.get(), &application.name, &names),
        );
        if entry.label.matches(&filter.q)
            || entries.range((id, None, None)..=(id, Some(i64::MAX), None)).next().is_some()
        {
            entries.insert((id, None, None), entry);
        }
    }
    let suggestions =
        scheme.rights().take(SUGGESTIONS).map(|right| right.full_name.as_str()).collect();
    let manages = desk.authority.manages_everything();
    Ok(render(&TreePage {
        page: &desk.page,
        filter,
        entries: filter.paged(entries.into_values(), ROWS),
        suggestions,
        manages,
    }))
}
