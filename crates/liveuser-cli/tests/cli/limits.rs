//! Each stated limit holds, and what is below it is read or refused, never a crash.
#![cfg(unix)]

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
    os::unix::fs::{MetadataExt, PermissionsExt},
};

use crate::shell::{BINARY, Outcome, Shell};

const MIB: usize = 1 << 20;

fn within(kib: usize, shell: &Shell, line: &str) -> Outcome {
    let script = format!("ulimit -v {kib}; exec {BINARY} {line}");
    Outcome::of(shell.program("sh").args(["-c", &script]), "pw")
}

/// `start`, and then numbered items until there are `size` bytes.
fn filled(start: &str, size: usize, item: impl Fn(usize) -> String) -> (String, usize) {
    let mut text = start.to_owned();
    let mut items = 0;
    while text.len() < size {
        text += &item(items);
        items += 1;
    }
    (text, items)
}

fn exported_user(n: usize) -> String {
    format!(
        "\n[[users]]\ncontainer = \"employees\"\nauth_user_id = \"u{n}\"\ntype = \"user\"\ngroups = [\n    \"STAFF\",\n]\nadmin_of = []\nrights = {{}}\n"
    )
}

#[test]
fn headers_are_taken_up_to_64_kib() {
    let shell = Shell::demo("");
    let served = shell.serve();

    for (size, status) in [(64 << 10, "200"), ((64 << 10) + 1, "431"), (100 << 10, "431")] {
        let start = "GET /healthz HTTP/1.0\r\nx: ";
        let request = format!("{start}{}\r\n\r\n", "a".repeat(size - start.len() - 4));
        let mut stream = TcpStream::connect(("127.0.0.1", served.port)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();

        let mut answer = [0; 12];
        stream.read_exact(&mut answer).unwrap();
        assert_eq!(&answer[9..], status.as_bytes(), "{size}");
    }
}

#[test]
#[ignore = "takes a minute or two"]
fn a_policy_of_32_mib_is_applied_in_2_gb() {
    let shell = Shell::demo("");
    let user =
        |n| format!("{{ container = 'employees', auth_user_id = {n}, groups = ['STAFF'] }},\n");
    let (policy, users) = filled("users = [", 32 * MIB, |n| user(n + 100));
    shell.write("policy.toml", policy + "]");

    let outcome = within(2_000_000, &shell, "policy apply policy.toml --json");
    assert_eq!(outcome.json()["count"], 2 * users);
}

#[test]
fn a_file_that_memory_cannot_hold_is_refused_with_a_message() {
    let shell = Shell::demo("");
    let dense = [
        filled("applications = [", 4 * MIB, |_| "{a.b=1},".into()).0 + "]",
        filled("{\"applications\": [", 12 * MIB, |_| "1,".into()).0 + "1]}",
    ];
    for policy in dense {
        shell.write("policy", policy);
        let outcome = within(800_000, &shell, "policy plan policy");
        assert_eq!(outcome.code, 2, "{outcome:?}");
        assert!(outcome.stderr.contains("more memory"), "{outcome:?}");
    }

    let shell =
        Shell::with_config("[[auth_containers]]\ntype = 'htpasswd'\nfile = 'big'\ntimeout = 60");
    shell.write("big", filled("", 32 * MIB, |n| format!("{n:x}:\n")).0);
    let outcome = within(800_000, &shell, "login a --password-stdin");
    assert_eq!(outcome.code, 2, "{outcome:?}");
    assert!(outcome.stderr.contains("more memory"), "{outcome:?}");
}

/// Comments take up most of the room, so that an unoptimised build gets through.
#[test]
#[ignore = "takes a minute or two"]
fn valid_files_of_exactly_256_mib_are_read() {
    let padded = |start: &str, item: fn(usize) -> String, [open, close]: [&str; 2], end: &str| {
        let comment = |length: usize| {
            format!("{open}{}{close}", "x".repeat(length - open.len() - close.len()))
        };
        let (text, items) = filled(start, 254 * MIB, |n| item(n) + &comment(MIB / 16));
        let last = comment(256 * MIB - text.len() - end.len());
        (text + &last + end, items)
    };

    let shell = Shell::demo("");
    let (policy, users) = padded("version = 1\n", exported_user, ["#", "\n"], "");
    shell.write("big", policy);
    assert_eq!(within(2_000_000, &shell, "policy apply big --json").json()["count"], 2 * users);

    let account = |n| {
        format!("<user><userId>{n}</userId><handle>u{n}</handle><password>pw</password></user>")
    };
    for (kind, (file, _)) in [
        ("xml", padded("<all>", account, ["<!--", "-->"], "</all>")),
        ("htpasswd", padded("", |n| format!("u{n}:pw\n"), ["#", "\n"], "")),
    ] {
        let options = "file = 'big'\ntimeout = 300\npassword_encryption_mode = 'plain'";
        shell.write("liveuser.toml", format!("[[auth_containers]]\ntype = '{kind}'\n{options}"));
        shell.write("big", file);
        let outcome = within(2_000_000, &shell, "login u4000 --password-stdin --json");
        assert_eq!(outcome.json()["status"], "ok", "{outcome:?}");
    }
}

#[test]
fn a_user_who_may_not_open_the_sqlite_file_is_told_why() {
    let shell = Shell::demo("");
    fs::copy(BINARY, shell.path("liveuser")).unwrap();
    let set_mode = |name: &str, mode| {
        fs::set_permissions(shell.path(name), fs::Permissions::from_mode(mode)).unwrap()
    };
    set_mode("demo-contractors.xml", 0o444);
    set_mode(".", 0o555);

    // No mode keeps root out.
    let is_root = shell.dir.path().metadata().unwrap().uid() == 0;
    let other_user =
        if is_root { "setpriv --reuid 65534 --regid 65534 --clear-groups" } else { "" };
    let check = || {
        let script = format!("exec {other_user} ./liveuser check userF EVE_VIEW");
        Outcome::of(shell.program("sh").args(["-c", &script]), "")
    };

    set_mode("demo.db", 0o000);
    let unreadable = check();
    set_mode("demo.db", 0o444);
    let read_only = check();
    set_mode(".", 0o755);

    assert!(unreadable.stderr.contains("no permission to read"), "{unreadable:?}");
    assert!(read_only.code == 0 || read_only.stderr.contains("WAL"), "{read_only:?}");
}
