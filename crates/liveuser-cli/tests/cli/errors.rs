//! Each mistake gives one clear line and exit 2.

use crate::shell::{BINARY, Outcome, Shell};

const SQL: &str = "[[auth_containers]]\ntype = 'sql'\nurl = 'URL'\n[perm_container]\nurl = 'URL'";

fn assert_one_line(outcome: &Outcome, expected: &str) {
    assert_eq!(outcome.code, 2, "{expected}: {outcome:?}");
    assert_eq!(outcome.stderr.lines().count(), 1, "{expected}: {outcome:?}");
    assert!(outcome.stderr.contains(expected), "{expected}: {outcome:?}");
    assert!(!outcome.stderr.contains("hunter2"));
}

#[test]
fn a_broken_config_a_missing_file_or_table_and_an_unreachable_database() {
    assert_one_line(&Shell::new().run("check a b"), "liveuser.toml does not exist");
    let closed = test_servers::free_port();

    for (config, expected) in [
        ("[perm_container\n".into(), "liveuser.toml: line 1: "),
        (
            "[server]\nlisen = 1".into(),
            "line 2: unknown key `lisen`; the nearest valid key is `listen`",
        ),
        ("[[auth_containers]]\ntype = 'xml'\nfile = 'gone.xml'".into(), "gone.xml: No such file"),
        (SQL.replace("URL", "sqlite://typo.db"), "typo.db: the file is missing"),
        (SQL.replace("URL", "sqlite://typo.db?mode=rwc"), "typo.db: the file is missing"),
        (SQL.replace("URL", "sqlite://empty.db"), "the table liveuser_applications is missing"),
        (SQL.replace("URL", "sqlite://liveuser.toml"), "file is not a database"),
        (
            SQL.replace("URL", &format!("postgres://app:hunter2@127.0.0.1:{closed}/db")),
            "Connection refused",
        ),
        (
            SQL.replace("URL", &format!("mysql://app:hunter2@127.0.0.1:{closed}/db")),
            "Connection refused",
        ),
    ] {
        let shell = Shell::with_config(&config);
        shell.write("empty.db", "");
        for line in
            ["check a b", "login a --password-stdin", "doctor", "serve --listen 127.0.0.1:0"]
        {
            assert_one_line(&shell.run(line), expected);
        }
        shell.run("migrate");
        assert!(!shell.path("typo.db").exists());
        assert!(shell.read("empty.db").is_empty());
    }

    let down = Shell::with_config(&format!(
        "[[auth_containers]]\ntype = 'sql'\nurl = 'postgres://127.0.0.1:{closed}/db'"
    ));
    assert_eq!(down.login("a", "b")["status"], "unavailable");
}

#[test]
fn an_unknown_or_ambiguous_name() {
    let shell = Shell::demo("");
    shell.ok("user add userF --container contractors --password-stdin");

    for (line, expected) in [
        ("check admin EVE_EDT", "the nearest is \"EVE_EDIT\""),
        ("check admin @0", "unknown right"),
        ("check nobody EVE_EDIT", "no account has the handle"),
        ("check @99 EVE_EDIT", "no permission user @99"),
        ("check userF EVE_EDIT", "add --container"),
        ("check userF EVE_EDIT --container 0", "no container has the key \"0\""),
        ("revoke||--group|STAFF", "is empty"),
        ("revoke|EVE_VIEW|--user|", "is empty"),
        ("grant EVE_EDIT --group STAFF --level 0", "a group's level is 1, 2 or 3"),
    ] {
        assert_one_line(&shell.run(line), expected);
    }
    shell.ok("check userF EVE_EDIT --container employees");
}

/// Runs with 1 GiB of data and 60 s of processor time, past which the system kills it.
fn capped(shell: &Shell, line: &str) -> Outcome {
    Outcome::of(
        shell
            .program("sh")
            .args(["-c", &format!("ulimit -d 1048576; ulimit -t 60; exec {BINARY} {line}")]),
        "pw",
    )
}

#[test]
#[cfg(unix)]
fn files_at_and_past_their_limits() {
    // A busy machine can take longer than the default timeout to read 256 MiB.
    let config = "[[auth_containers]]\ntype = 'xml'\nfile = 'big'\ntimeout = '60s'";
    let shell = Shell::with_config(config);
    // Sparse, so these cost no disk. At the limit, the file is read and its first byte is what is wrong.
    for (size, expected) in [
        (256 << 20, "line 1: these bytes are not UTF-8"),
        ((256 << 20) + 1, "limit of 256 MiB"),
        (1 << 40, "limit of 256 MiB"),
    ] {
        shell.write("big", [0x80]);
        std::fs::File::options()
            .write(true)
            .open(shell.path("big"))
            .unwrap()
            .set_len(size)
            .unwrap();
        assert_one_line(&capped(&shell, "login a --password-stdin"), expected);
    }

    assert_one_line(&capped(&shell, "--config /dev/zero doctor"), "limit of 4 MiB");
    shell.write("big", "<a>".repeat(5_000_000));
    assert_one_line(&capped(&shell, "doctor"), "limit of 64");

    let demo = Shell::demo("");
    demo.write("deep.toml", format!("a = {}", "{a = ".repeat(100_000)));
    assert_one_line(&capped(&demo, "policy plan deep.toml"), "deep.toml: line 1");
    assert_one_line(&capped(&demo, "policy plan /dev/zero"), "limit of 256 MiB");
}
