//! Handles and passwords in another letter case or Unicode form.

use liveuser::{
    Account, AccountUpdate, Config, ContainerOptions, ErrorKind, LiveUser, NewUser, PasswordMode,
    container::MemoryContainer,
};
use test_servers::{Engine, on_databases};

use crate::site::{Site, open, status};

const COMPOSED: &str = "j\u{f6}rg";
const DECOMPOSED: &str = "jo\u{308}rg";

on_databases!(a_table_ignores_case_when_told_to, a_table_takes_no_handle_that_passes_for_another);

async fn add(auth: &LiveUser, handle: &str) -> Result<(), ErrorKind> {
    let user = NewUser::new("db", handle, "test").unmapped();
    auth.admin("test").add_user(user).await.map(drop).map_err(|error| error.kind())
}

async fn assert_case_is_ignored(auth: &LiveUser) {
    for (stored, typed) in
        [("Ann_1", "aNN_1"), ("Jörg", "JÖRG"), ("ИВАН", "иван"), ("Νίκος", "ΝΊΚΟΣ")]
    {
        add(auth, stored).await.unwrap();
        assert_eq!(auth.login(typed, "test").await.unwrap().handle(), stored);
        assert_eq!(add(auth, typed).await, Err(ErrorKind::Conflict), "{typed}");
        assert!(!auth.is_handle_free(typed).await.unwrap());
    }
    for stranger in ["ann%", "ann-1", "jorg", "ивам"] {
        assert_eq!(status(auth, stranger, "test").await, "failed", "{stranger}");
    }

    let (ann, _) = auth.find_account("ann_1", None).await.unwrap();
    let recased = AccountUpdate::default().with_handle("ANN_1");
    auth.admin("test").update_account(&ann, &recased).await.unwrap();
}

async fn a_table_ignores_case_when_told_to(engine: Engine) {
    let mut site = Site::new(engine).await;
    let exact = site.open().await;
    add(&exact, "twin").await.unwrap();
    add(&exact, "Twin").await.unwrap();

    site.extra[0] += "\nignore_handle_case = true";
    let auth = site.open().await;
    assert_case_is_ignored(&auth).await;
    assert_eq!(status(&auth, "twin", "test").await, "failed");

    let findings = async || auth.admin("test").doctor(|_| {}).await.unwrap();
    assert!(findings().await.iter().any(|finding| finding.code == "duplicate-handle"));
    let index =
        findings().await.into_iter().find(|finding| finding.code == "missing-index").unwrap();
    let collate =
        "ALTER TABLE liveuser_users MODIFY handle VARCHAR(255) COLLATE utf8mb4_general_ci";
    site.db.run(site.db.pick(index.repair.as_str(), &index.repair, collate)).await;
    assert!(findings().await.iter().all(|finding| finding.code != "missing-index"));
}

#[tokio::test]
async fn xml_and_a_container_of_the_apps_own_ignore_case_when_told_to() {
    let dir = tempfile::tempdir().unwrap();
    let text =
        "[[auth_containers]]\nname = 'db'\ntype = 'xml'\nfile = 'a.xml'\nignore_handle_case = true";
    let config = Config::parse(text, &dir).unwrap();
    config.init().await.unwrap();
    assert_case_is_ignored(&open(config).await.unwrap()).await;

    let mut options = ContainerOptions::named("db");
    options.ignore_handle_case = true;
    let builder = LiveUser::builder().container(options, MemoryContainer::default());
    assert_case_is_ignored(&builder.build().await.unwrap()).await;
}

#[tokio::test]
async fn htpasswd_ignores_case_when_told_to_and_has_no_fields_to_test() {
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("users"), "Ann:$apr1$a_b$w4AZX.8sMpkd9PGgG4qe5.\n").unwrap();
    let config = |line: &str| {
        Config::parse(
            &format!("[[auth_containers]]\ntype = 'htpasswd'\nfile = 'users'\n{line}"),
            &dir,
        )
        .unwrap()
    };

    assert_eq!(status(&open(config("")).await.unwrap(), "ann", "pw").await, "failed");
    assert_eq!(
        status(&open(config("ignore_handle_case = true")).await.unwrap(), "ann", "pw").await,
        "ok"
    );
    let refusal = open(config("disabled_when.state = 'banned'")).await.unwrap_err();
    assert!(refusal.to_string().contains("no fields"), "{refusal}");
}

async fn a_table_takes_no_handle_that_passes_for_another(engine: Engine) {
    let site = Site::new(engine).await;
    let auth = site.open().await;
    add(&auth, COMPOSED).await.unwrap();

    assert_eq!(add(&auth, DECOMPOSED).await, Err(ErrorKind::Conflict));
    assert_eq!(auth.login(DECOMPOSED, "test").await.unwrap().handle(), COMPOSED);
    for invisible in ["ann\u{200b}", "a\u{ad}nn", "ann\u{200d}", "\u{202e}nna"] {
        assert_eq!(add(&auth, invisible).await, Err(ErrorKind::Invalid), "{invisible:?}");
    }
    // A joiner is part of how Persian is spelled.
    add(&auth, "علی\u{200c}رضا").await.unwrap();
}

#[tokio::test]
async fn a_password_logs_in_whichever_form_it_was_stored_and_is_typed_in() {
    let mixed = format!("{COMPOSED}{DECOMPOSED}");
    for mode in [PasswordMode::Argon2, PasswordMode::Md5, PasswordMode::Plain] {
        let options = ContainerOptions::named("db").with_password_encryption_mode(mode);
        let auth = LiveUser::builder()
            .container(options, MemoryContainer::default())
            .build()
            .await
            .unwrap();
        for (handle, set) in [("nfc", COMPOSED), ("nfd", DECOMPOSED), ("mixed", &mixed)] {
            auth.admin("test").add_user(NewUser::new("db", handle, set).unmapped()).await.unwrap();
            assert_eq!(status(&auth, handle, set).await, "ok");
        }

        assert_eq!(status(&auth, "nfc", DECOMPOSED).await, "ok");
        assert_eq!(status(&auth, "nfd", COMPOSED).await, "ok");
        assert_eq!(status(&auth, "nfc", "jorg").await, "failed");
    }
}

#[tokio::test]
async fn two_stored_forms_of_one_handle_each_keep_their_own_login() {
    let account = |id: &str, handle: &str| Account::new(id, handle).with_stored_password(id);
    let accounts = MemoryContainer::new([account("1", COMPOSED), account("2", DECOMPOSED)]);
    let options = ContainerOptions::named("db").with_password_encryption_mode(PasswordMode::Plain);
    let auth = LiveUser::builder().container(options, accounts).build().await.unwrap();

    assert_eq!(status(&auth, COMPOSED, "1").await, "ok");
    assert_eq!(status(&auth, DECOMPOSED, "2").await, "ok");
    assert_eq!(status(&auth, DECOMPOSED, "1").await, "failed");
}
