//! The kit, and the container as a config chooses it.
#![cfg(test)]

use json_container::JsonContainer;
use liveuser::{Config, Identity, LiveUser};
use liveuser_testkit::{Sample, Subject, auth_container_tests};
use serde_json::{Value, json};

async fn setup(samples: Vec<Sample>) -> Subject {
    let file = tempfile::NamedTempFile::new().unwrap();
    let entry = |s: &Sample| json!({ "id": s.id, "login": s.handle, "hash": s.hash, "disabled": !s.active });
    std::fs::write(&file, samples.iter().map(entry).collect::<Value>().to_string()).unwrap();
    Subject::new(JsonContainer::new(file.path().into())).with_outage(async { drop(file) })
}

auth_container_tests!(json, setup, read_only, without listing);

#[tokio::test]
async fn it_is_chosen_from_the_config() {
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(
        dir.path().join("partners.json"),
        r#"[{"id": 7, "login": "sample", "hash": "secret"}]"#,
    )
    .unwrap();
    let text = "[[auth_containers]]\nname = 'partners'\ntype = 'json'\nfile = 'partners.json'\npassword_encryption_mode = 'plain'";
    let open = |text: &str| {
        LiveUser::builder()
            .config(Config::parse(text, &dir).unwrap())
            .container_type("json", JsonContainer::open)
            .build()
    };

    let user = open(text).await.unwrap().login("sample", "secret").await.unwrap();
    assert_eq!(user.identity(), &Identity::new("partners", "7"));
    let typo = open(&text.replace("file =", "flie =")).await.unwrap_err().to_string();
    assert_eq!(typo, "config: line 4: unknown key `flie`; the nearest valid key is `file`");
}
