use askama::Template;
use axum::{Extension, extract::Query, response::Response};
use liveuser::Section;

use super::{
    At, Paged,
    tree::{Entry, Filter},
    user::SUGGESTIONS,
};
use crate::{
    names::Names,
    page::{Page, render},
};

#[derive(Template)]
#[template(path = "console/groups.html")]
struct GroupsPage<'a> {
    page: &'a Page,
    filter: &'a Filter,
    entries: Paged<Entry>,
    suggestions: Vec<&'a str>,
    manages: bool,
}

pub(super) async fn show(Extension(desk): At, Query(filter): Query<Filter>) -> Response {
    let page = &desk.page;
    desk.answer(async {
        let (scheme, names) =
            (page.app.auth.permissions().scheme().await?, Names::load(page).await?);
        let entries =
            scheme.groups().filter(|group| names.group(group).matches(&filter.q)).map(|group| {
                Entry {
                    links: scheme
                        .subgroups_of(group)
                        .map(|subgroup| (subgroup.id.get(), names.group(subgroup)))
                        .collect(),
                    in_effect: group.active,
                    ..Entry::new(Section::Group, group.id.get(), &group.name, &names)
                }
            });
        let suggestions =
            scheme.groups().take(SUGGESTIONS).map(|group| group.name.as_str()).collect();
        Ok(render(&GroupsPage {
            page,
            filter: &filter,
            entries: filter.paged(entries, 100),
            suggestions,
            manages: desk.authority.manages_everything(),
        }))
    })
    .await
}
