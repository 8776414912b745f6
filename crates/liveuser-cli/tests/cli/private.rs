//! What must not be shown, and what a command must not keep quiet about.

use crate::shell::Shell;

#[tokio::test]
async fn only_listed_properties_are_shown_to_an_admin_or_audited() {
    let shell = Shell::demo("");
    let secrets = "--set pin=48151623 --set mfa_seed=JBSWY3DP --set security_answer=Rosebud";
    shell.ok(&format!("user add boss --container contractors --id 9 --type 5 {secrets} --set email=boss@example.org --password-stdin"));
    shell.ok("user add reader --container contractors --type 2 --password-stdin");
    let served = shell.serve();
    let mut reader = served.login("reader", "pw").await;

    let shown = [
        reader.get("/admin/user?container=contractors&id=9").await.body,
        reader.get("/admin/audit").await.body,
        shell.ok("user show boss --as reader"),
        shell.ok("audit"),
    ];
    for text in shown {
        assert!(text.contains("boss@example.org"), "{text}");
        for secret in ["48151623", "JBSWY3DP", "Rosebud"] {
            assert!(!text.contains(secret), "{text}");
        }
    }
}

#[test]
fn a_command_says_when_sessions_are_out_of_its_reach() {
    let shell = Shell::demo("");
    assert_eq!(shell.run("user disable contractor").stderr, "");

    let shared = "store = \"sql\"\nurl = \"sqlite://demo.db\"";
    shell.write("liveuser.toml", shell.read("liveuser.toml").replace(shared, ""));
    for line in ["user disable userF", "user passwd userF --password-stdin"] {
        let outcome = shell.run(line);
        assert_eq!(outcome.code, 0);
        assert!(outcome.stderr.contains("could not reach"), "{outcome:?}");
    }
}
