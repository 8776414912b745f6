//! Groups by rights, edited in place and saved in one transaction.

use std::collections::HashMap;

use askama::Template;
use axum::{Extension, Form, extract::Query, response::Response};
use liveuser::{Error, GroupId, Level, Result, Rights, perm::RightInfo};
use serde::Deserialize;

use super::{At, Desk, Paged};
use crate::{
    names::{Label, Names},
    page::{Page, query_value, render},
};

const RIGHTS: usize = 60;
const GROUPS: usize = 12;

#[derive(Deserialize, Default, Clone)]
#[serde(default)]
pub(super) struct View {
    rights: String,
    groups: String,
    row: usize,
    column: usize,
}

#[derive(Template)]
#[template(path = "console/matrix.html")]
struct MatrixPage<'a> {
    page: &'a Page,
    view: &'a View,
    columns: Paged<(GroupId, Label, bool)>,
    rights: Paged<&'a RightInfo>,
    rows: Vec<RightRow>,
    editable: bool,
}

struct RightRow {
    /// The area, on the first row that is in it.
    heading: Option<Label>,
    label: Label,
    editable: bool,
    cells: Vec<Cell>,
}

struct Cell {
    field: String,
    group: String,
    level: i64,
    /// What a member of this group alone would have, where subgroups or implications make that more.
    effective: Option<i64>,
}

impl View {
    fn query(&self) -> String {
        format!(
            "?rights={}&groups={}&row={}&column={}",
            query_value(&self.rights),
            query_value(&self.groups),
            self.row,
            self.column
        )
    }
}

pub(super) async fn show(Extension(desk): At, Query(view): Query<View>) -> Response {
    desk.answer(draw(&desk, &view)).await
}

async fn draw(desk: &Desk, view: &View) -> Result<Response> {
    let (scheme, names) =
        (desk.page.app.auth.permissions().scheme().await?, Names::load(&desk.page).await?);
    let groups = scheme
        .groups()
        .map(|group| (group.id, names.group(group), group.active))
        .filter(|(_, label, _)| label.matches(&view.groups));
    let columns =
        Paged::new(groups, view.column, GROUPS, |column| View { column, ..view.clone() }.query());
    let mut rights: Vec<_> =
        scheme.rights().filter(|right| names.right(right).matches(&view.rights)).collect();
    rights.sort_by_key(|right| right.area);
    let rights = Paged::new(rights, view.row, RIGHTS, |row| View { row, ..view.clone() }.query());

    let standings = columns.items.iter().filter_map(|(id, label, _)| {
        let granted: HashMap<_, _> = scheme
            .grants_of(scheme.group_by_id(*id)?)
            .map(|(right, level)| (right.id, level))
            .collect();
        Some((*id, label, granted, Rights::of_group(scheme.clone(), *id)))
    });
    let (standings, mut area) = (standings.collect::<Vec<_>>(), None);
    let rows = rights.items.iter().map(|right| {
        let cells = standings.iter().map(|(group, label, granted, member)| {
            let level = granted.get(&right.id).copied().flatten();
            let effective = member
                .level((*right).into())
                .filter(|effective| Some(*effective) > level)
                .map(Level::get);
            Cell {
                field: format!("cell.{group}.{}", right.id),
                group: label.text.clone(),
                level: level.map_or(0, Level::get),
                effective,
            }
        });
        let heading = || {
            scheme.area_by_id(right.area).map_or_else(
                || Label { text: "No area".into(), ..Label::default() },
                |area| names.area(area),
            )
        };
        RightRow {
            heading: (area.replace(right.area) != Some(right.area)).then(heading),
            label: names.short_right(right),
            editable: desk.authority.may_grant(&scheme, right.id),
            cells: cells.collect(),
        }
    });
    let rows: Vec<_> = rows.collect();
    Ok(render(&MatrixPage {
        page: &desk.page,
        view,
        editable: rows.iter().any(|row| row.editable),
        columns,
        rights,
        rows,
    }))
}

/// A cell that was left alone is sent empty, so saving never undoes somebody else's change to it.
pub(super) async fn save(
    Extension(desk): At,
    Query(view): Query<View>,
    Form(fields): Form<Vec<(String, String)>>,
) -> Response {
    desk.answer(async {
        let mut changed = Vec::new();
        for (field, value) in fields.iter().filter(|(_, value)| !value.is_empty()) {
            let Some((group, right)) =
                field.strip_prefix("cell.").and_then(|ids| ids.split_once('.'))
            else {
                continue;
            };
            let level = match value.parse().map_err(|_| Error::invalid("a level is a number"))? {
                0 => None,
                number => Some(Level::try_from(number)?),
            };
            changed.push((format!("@{group}"), format!("@{right}"), level));
        }
        let grants: Vec<_> = changed
            .iter()
            .map(|(group, right, level)| (group.as_str(), right.as_str(), *level))
            .collect();
        desk.admin.set_group_grants(&grants).await?;
        Ok(desk.page.done(&format!("/admin/matrix{}", view.query()), "saved"))
    })
    .await
}
