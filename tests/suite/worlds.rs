//! The answers that were recorded from PEAR LiveUser.

use liveuser::{Assignment, Identity, LiveUser, Mode, Owners, PermOptions, Scope, store::Row};
use serde_json::{Value, json};
use test_servers::{Engine, on_databases};

use crate::{
    rules::{MODES, assert_explains},
    site::{Site, apply, by_id, by_names, everybody, in_memory, in_memory_with, rows},
};

fn worlds() -> impl Iterator<Item = (Vec<Row>, Value)> {
    include_str!("../data/worlds.jsonl").lines().map(|line| {
        let mut world: Value = serde_json::from_str(line).unwrap();
        // The file has the area first, and we have the user first.
        world["tables"]["area_admin_areas"]
            .as_array_mut()
            .unwrap()
            .iter_mut()
            .for_each(|row| row.as_array_mut().unwrap().reverse());
        (rows(&world["tables"]), world["expected"].take())
    })
}

fn name(mode: Mode) -> String {
    format!("{mode:?}").to_lowercase()
}

/// Asks by identity, by id and by a scan, as `check`, `rights` and `who-can` do. Returns how many
/// answers that compared.
async fn compare(auth: &LiveUser, expected: &Value) -> usize {
    let scanned = everybody(auth).await;
    let mut answers = 0;
    assert_eq!(scanned.len(), expected.as_object().unwrap().len());

    for listed in scanned {
        let id = listed.perm_user_id().unwrap();
        let identity = &listed.perm_user().unwrap().identity;
        let expected = &expected[id.to_string()];
        let user = auth.rights_of(identity).await.unwrap();
        for way in [&listed, &user, &auth.permissions().rights_of_id(id).await.unwrap()] {
            assert_eq!(json!(by_id(way)), expected["rights"], "@{id}");
            assert_eq!(
                json!(way.groups().map(|group| group.id).collect::<Vec<_>>()),
                expected["groups"],
                "@{id}"
            );
        }

        for right in user.scheme().rights() {
            assert_eq!(
                auth.can(identity, &right.full_name).await.unwrap(),
                expected["rights"].get(right.id.to_string()).is_some()
            );
            answers += 1;
        }

        for group in user.scheme().groups() {
            assert_eq!(
                user.is_in(group.id),
                expected["groups"].as_array().unwrap().contains(&json!(group.id))
            );
            answers += 1;
        }

        for case in expected["owned"].as_array().unwrap() {
            let (right, owners) = question(&user, case);
            assert_eq!(user.can_on(right, &owners), case[3], "@{id} {case}");
            answers += 1;
        }
    }
    answers
}

#[tokio::test]
async fn in_memory_with_explanations() {
    let mut answers = 0;
    for (rows, expected) in worlds() {
        for mode in MODES {
            let auth = in_memory(&rows, mode).await;
            answers += compare(&auth, &expected[name(mode)]).await;
            for user in everybody(&auth).await {
                user.scheme()
                    .rights()
                    .for_each(|right| assert_explains(&user.explain(right.into()), &rows));
            }
        }
    }
    assert_eq!(answers, 44_964);
}

/// With each membership as an assignment in `scope`.
fn restated(rows: &[Row], scope: &Scope) -> Vec<Row> {
    let restate = |row: &Row| match row {
        Row::Member { user, group } => {
            Row::Assignment(Assignment::new(*user, *group, scope.clone()))
        }
        other => other.clone(),
    };
    rows.iter().map(restate).collect()
}

#[tokio::test]
async fn an_assignment_at_the_root_is_a_membership() {
    let mut answers = 0;
    for (rows, expected) in worlds() {
        for mode in MODES {
            let auth = in_memory(&restated(&rows, &Scope::ROOT), mode).await;
            answers += compare(&auth, &expected[name(mode)]).await;
        }
    }
    assert_eq!(answers, 44_964);
}

#[tokio::test]
async fn where_all_users_are_kept() {
    let keeps_all = PermOptions::default().with_cache_size(PermOptions::ALL_USERS);
    let mut answers = 0;

    for (rows, expected) in worlds() {
        for rows in [restated(&rows, &Scope::ROOT), rows] {
            for mode in MODES {
                let auth = in_memory_with(&rows, keeps_all.clone().with_mode(mode)).await;
                answers += compare(&auth, &expected[name(mode)]).await;
            }
        }
    }
    assert_eq!(answers, 2 * 44_964);
}

#[tokio::test]
async fn an_assignment_is_a_membership_below_its_scope() {
    let org = Scope::new("org", "a");
    let document = org.child("doc", 1);
    let mut users = 0;

    for (rows, expected) in worlds() {
        for mode in MODES {
            for user in everybody(&in_memory(&restated(&rows, &org), mode).await).await {
                let expected = &expected[name(mode)][user.perm_user_id().unwrap().to_string()];
                let within = user.within(&document);
                let held = within
                    .held()
                    .into_iter()
                    .map(|(right, level)| (right.id.to_string(), json!(level)));

                assert_eq!(Value::Object(held.collect()), expected["rights"]);
                assert_eq!(
                    json!(within.groups().map(|group| group.id).collect::<Vec<_>>()),
                    expected["groups"]
                );
                for case in expected["owned"].as_array().unwrap() {
                    let (right, owners) = question(&user, case);
                    assert_eq!(within.can_on(right, &owners), case[3], "{case}");
                }
                users += 1;
            }
        }
    }
    assert_eq!(users, 3 * 831);
}

/// The right and the owners in a case of `owned`.
fn question(user: &liveuser::Rights, case: &Value) -> (liveuser::Right, Owners) {
    let owners = Owners::new(case[1].as_i64().map(Into::into), case[2].as_i64().map(Into::into));
    (user.scheme().resolve(&format!("@{}", case[0])).unwrap(), owners)
}

on_databases!(in_sql, an_export_gives_the_same_rights_by_name);

async fn in_sql(engine: Engine) {
    let mut site = Site::new(engine).await;
    let mut answers = 0;
    for (rows, expected) in worlds() {
        site.fill(&rows).await;
        for mode in MODES {
            site.extra[1] = format!("type = '{}'", name(mode));
            let auth = site.open().await;
            answers += compare(&auth, &expected[name(mode)]).await;
            auth.close().await;
        }
    }
    assert_eq!(answers, 44_964);
}

async fn an_export_gives_the_same_rights_by_name(engine: Engine) {
    let site = Site::new(engine).await;
    for (rows, _) in worlds() {
        let source = in_memory(&rows, Mode::Complex).await;
        let export = source.admin("test").export_policy().await.unwrap();
        assert_eq!(apply(&source, &export).await, 0, "applied to its source");
        site.fill(&[]).await;
        let copy = site.open().await;
        assert!(apply(&copy, &export).await > 0);
        assert_eq!(by_names(&copy).await, by_names(&source).await);
        assert_eq!(apply(&copy, &export).await, 0, "applied a second time");
        // A cycle of dormant edges is not exported, so only the source needs allowing it.
        let [first, second] = [export, copy.admin("test").export_policy().await.unwrap()]
            .map(|text| text.replace("allow_cycles = true\n", ""));
        assert_eq!(first, second);
        assert!(copy.rights_of(&Identity::new("0", "nobody")).await.unwrap().held().is_empty());
        copy.close().await;
    }
}
