//! Names that could be taken for something else, or taken away.

use crate::shell::Shell;

#[test]
fn a_handle_that_reads_as_an_id_is_refused_and_a_stored_one_is_ambiguous() {
    let shell = Shell::demo("");
    for line in
        ["user add @1 --container contractors --password-stdin", "user update userF --handle @1"]
    {
        assert!(shell.run(line).stderr.contains("cannot be a handle"), "{line}");
    }

    let accounts = shell.read("demo-contractors.xml");
    shell.write("demo-contractors.xml", accounts.replace(">contractor<", ">@12<"));
    let refused = shell.run("user passwd @12 --password-stdin");
    assert_eq!(refused.code, 2);
    assert!(refused.stderr.contains("ambiguous"), "{refused:?}");
    assert_eq!(shell.login("userF", "demo")["status"], "ok");

    assert_eq!(shell.json("user show @012")["handle"], "userF");
    assert_eq!(shell.login("@12", "demo")["status"], "ok");
}

fn naming_a_group(keys: &str, rules: &str) -> Shell {
    let shell = Shell::demo(rules);
    let config =
        shell.read("liveuser.toml").replace("type = \"xml\"", &format!("type = \"xml\"\n{keys}"));
    shell.write("liveuser.toml", config);
    shell
}

#[test]
fn a_group_that_the_config_names_cannot_be_renamed_or_removed() {
    for (keys, rules, place) in [
        ("provision = true\ndefault_groups = ['STAFF']", "", "default_groups"),
        ("group_map = { staff = 'STAFF' }", "", "group_map"),
        ("", "[[server.rules]]\ngroup = 'STAFF'", "server.rules"),
    ] {
        let shell = naming_a_group(keys, rules);
        shell.write("none.toml", "version = 1\nprune = ['groups']");

        for line in
            ["group rename STAFF CREW", "group remove STAFF", "policy apply none.toml --yes"]
        {
            let refused = shell.run(line);
            assert_eq!(refused.code, 1, "{line}: {refused:?}");
            assert!(refused.stderr.contains(place), "{line}: {refused:?}");
        }
        shell.ok("group rename EDITORS WRITERS");
    }
}

#[test]
fn a_right_that_a_rule_names_stays_within_its_reach() {
    let shell = Shell::demo(
        "[[server.rules]]\nright = 'EVENT.EVE_EDIT'\n[[server.rules]]\nright = 'REC_VIEW'",
    );
    for line in ["area rename EVENT PARTY", "right move EVE_EDIT ADMIN", "right add ADMIN REC_VIEW"]
    {
        assert_eq!(shell.run(line).code, 1, "{line}");
    }
    shell.ok("app rename TEST LIVE");
}

#[test]
fn a_group_that_is_named_and_missing_can_be_found_and_added() {
    let shell = naming_a_group("provision = true\ndefault_groups = ['NEW']", "");
    let report = shell.run("doctor");
    assert_eq!(report.code, 1, "{report:?}");
    assert!(report.stdout.contains("[unknown-group] default_groups"), "{report:?}");

    shell.ok("group add NEW");
    shell.ok("doctor");
}
