//! The console's pages about people, its questions before a change, and its refused forms.

use test_servers::{Browser, Page};

use crate::shell::{Served, Shell};

const USER_F: &str = "/admin/user?container=employees&id=25";

struct Console {
    shell: Shell,
    browser: Browser,
    csrf: String,
    _served: Served,
}

impl Console {
    /// The demo after `commands`, as its master admin sees it.
    async fn after(commands: &[&str]) -> Self {
        let shell = Shell::demo("");
        commands.iter().for_each(|line| drop(shell.ok(line)));

        let served = shell.serve();
        let mut browser = served.login("admin", "demo").await;
        let csrf = browser.get("/account").await.field("csrf");
        Self { shell, browser, csrf, _served: served }
    }

    async fn text_of(&mut self, path: &str) -> String {
        text(&self.browser.get(path).await)
    }

    /// As the form `form` on the page `back` would send `fields`.
    async fn submit(
        &mut self,
        action: &str,
        form: &str,
        back: &str,
        fields: &[(&str, &str)],
    ) -> Page {
        let hidden = [("csrf", &*self.csrf), ("form", form), ("back", back), ("preview", "1")];
        self.browser.post(action, &[&hidden, fields].concat()).await
    }

    /// Submits `fields`, which read "name=value name=value", from the first page.
    async fn submit_words(&mut self, action: &str, fields: &str) -> Page {
        let fields: Vec<_> =
            fields.split(' ').map(|field| field.split_once('=').unwrap()).collect();
        self.submit(&format!("/admin/{action}"), "", "/admin", &fields).await
    }

    async fn change_user_f(&mut self, action: &str, fields: &[(&str, &str)]) -> Page {
        let fields = [&[("container", "employees"), ("id", "25")], fields].concat();
        self.submit(&format!("/admin/user/{action}"), action, USER_F, &fields).await
    }

    /// Presses the button of the page that asks.
    async fn confirm(&mut self, question: &Page) -> Page {
        let form = question
            .between("<form class=\"title\" method=\"post\" action=\"", "</form>")
            .replace("&#38;", "&");
        let fields = form.split("type=\"hidden\" name=\"").skip(1).map(|rest| {
            let pieces: Vec<_> = rest.split('"').collect();
            (pieces[0], pieces[2])
        });
        self.browser.post(form.split('"').next().unwrap(), &fields.collect::<Vec<_>>()).await
    }
}

/// The words of a page's main part, without its markup.
fn text(page: &Page) -> String {
    let main = page.between("<main id=\"main\">", "</main>");
    let pieces =
        main.split('<').map(|piece| piece.split_once('>').map_or(piece, |(_, words)| words));
    pieces.collect::<Vec<_>>().join(" ").split_whitespace().collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_says(text: &str, expected: &[&str]) {
    for words in expected {
        assert!(text.contains(words), "{words:?} is not in: {text}");
    }
}

#[tokio::test]
async fn people_are_named_sorted_and_counted() {
    let mut console = Console::after(&[
        "user|update|contractor|--set|name=Aa Sample",
        "assign MANAGERS --user contractor --in org:a",
    ])
    .await;

    assert_says(
        &console.text_of("/admin").await,
        &[
            "3 accounts in employees",
            "1 account in contractors",
            "admin master-admin",
            "Aa Sample (contractor)",
        ],
    );

    assert_says(
        &console.text_of("/admin/users").await,
        &["Users 4", "Last login Aa Sample contractor"],
    );
    assert_says(&console.text_of("/admin/users?q=aa+s").await, &["Users 1"]);
    assert_says(&console.text_of("/admin/groups").await, &["CONTRACTORS 1 member"]);
    assert_says(
        &console.text_of("/admin/scopes").await,
        &["Aa Sample (contractor) is MANAGERS in org:a"],
    );

    assert_says(
        &console.text_of("/admin/audit?person=contractor&since=1d").await,
        &["Every change to Aa Sample (contractor)", "assigned"],
    );
    assert_says(&console.text_of("/admin/audit?actor=nobody").await, &["No entries"]);
}

#[tokio::test]
async fn a_group_and_a_right_each_have_a_page() {
    let mut console = Console::after(&["assign EDITORS --user contractor --in org:a"]).await;

    let group = console.text_of("/admin/group?id=3").await;
    assert_says(
        &group,
        &[
            "Members 1",
            "userF",
            "EVE_VIEW through a subgroup",
            "includes STAFF",
            "contractor is EDITORS in org:a",
        ],
    );

    let right = console.text_of("/admin/right?id=3").await;
    assert_says(
        &right,
        &[
            "outside any scope 2",
            "userF is a member of EDITORS → EDITORS has level 2",
            "admin is a master-admin",
        ],
    );
    assert_says(&console.text_of("/admin/right?id=3&scope=org:a").await, &["in org:a 3"]);
}

#[tokio::test]
async fn a_check_says_why_not() {
    let mut console =
        Console::after(&["assign EDITORS --user contractor --in org:a", "user disable userF"])
            .await;

    let denied = console.text_of("/admin/check?user=contractor&right=EVE_EDIT").await;
    assert_says(
        &denied,
        &["No denied", "They do have it in org:a", "Groups that give it EDITORS level 2"],
    );
    assert_says(
        &console.text_of("/admin/check?user=contractor&right=EVE_EDIT&scope=org:a").await,
        &["Yes level 2"],
    );
    assert_says(
        &console.text_of("/admin/check?user=employees/userF&right=EVE_EDIT").await,
        &["Not now", "is disabled"],
    );

    assert_says(
        &console.text_of("/admin/check?user=userF&right=EVE_EDT").await,
        &["Unknown right"],
    );
}

#[tokio::test]
async fn a_denial_shows_all_that_it_takes_before_and_after() {
    let mut console =
        Console::after(&["right imply EVE_DELETE EVE_EDIT", "right imply EVE_EDIT EVE_VIEW"]).await;

    let question = console.change_user_f("grant", &[("name", "EVE_DELETE"), ("level", "0")]).await;
    assert_says(
        &text(&question),
        &[
            "takes rights away",
            "EVE_DELETE , for 1 person userF lost",
            "EVE_EDIT , for 1",
            "EVE_VIEW , for 1",
        ],
    );
    assert_eq!(console.shell.run("check userF EVE_VIEW").code, 0, "nothing is changed yet");

    assert_eq!(console.confirm(&question).await.header("location"), format!("{USER_F}&done=saved"));
    assert_eq!(console.shell.run("check userF EVE_VIEW").code, 1);
    assert_eq!(console.browser.get(USER_F).await.body.matches(">denied<").count(), 3);
}

#[tokio::test]
async fn a_cap_that_gives_asks_and_a_plain_gain_does_not() {
    let mut console = Console::after(&[]).await;

    let question =
        console.change_user_f("grant", &[("name", "ADM_REPORTS"), ("level", "-1")]).await;
    assert_says(&text(&question), &["This gives rights", "gained at level 2"]);
    assert_eq!(
        console.change_user_f("grant", &[("name", "ADM_REPORTS"), ("level", "3")]).await.status,
        303
    );
}

#[tokio::test]
async fn every_way_of_taking_rights_away_asks_first() {
    let mut console = Console::after(&["assign EDITORS --user contractor --in org:a"]).await;
    let before = console.shell.ok("audit --limit 1");

    for (action, fields, expected) in [
        ("matrix", "cell.3.3=1", "userF level 2 → 1"),
        ("matrix", "cell.3.3=0", "in scopes such as org:a contractor level 2 → 1"),
        ("scheme/disable", "section=group target=STAFF", "userF"),
        ("scheme/remove", "section=right target=EVE_EDIT", "admin lost, from level 3"),
        ("scheme/unlink", "section=group target=EDITORS name=STAFF", "userF"),
        ("user/leave", "container=employees id=25 name=EDITORS", "userF lost"),
        ("user/remove", "container=employees id=25", "userF lost"),
        (
            "scopes/unassign",
            "kind=user holder=contractor role=EDITORS scope=org:a",
            "in scopes such as org:a contractor lost",
        ),
        (
            "scopes/remove",
            "scope=org:a",
            "EVE_VIEW , for 1 person in scopes such as org:a contractor level 3 → 2",
        ),
        ("scopes/move", "scope=org:a new_scope=org:b", "org:b contractor gained"),
    ] {
        let question = console.submit_words(action, fields).await;
        assert_says(&text(&question), &["takes rights away", expected]);
    }
    assert_eq!(console.shell.ok("audit --limit 1"), before);
}

#[tokio::test]
async fn a_refused_form_keeps_its_input_beside_the_error() {
    let mut console = Console::after(&[]).await;

    let page = console.change_user_f("join", &[("name", "EDITROS")]).await;
    let form = page.between("name=\"form\" value=\"join\"", "</form>");
    assert_eq!(page.status, 404);
    assert_says(&form, &["Unknown group", "value=\"EDITROS\""]);
    assert_eq!(page.body.matches("role=\"alert\"").count(), 1);

    let fields = [("container", "employees"), ("handle", "jo"), ("password", "hunter2")];
    let page = console.submit("/admin/users/add", "add", "/admin/users", &fields).await;
    assert_says(&page.body, &["class=\"menu\" open", "8 characters", "value=\"jo\""]);
    assert!(!page.body.contains("hunter2"));

    let page = console
        .submit(
            "/admin/scheme/remove",
            "",
            "/admin/groups",
            &[("section", "group"), ("target", "@99")],
        )
        .await;
    assert_says(&page.body, &["notice bad last"]);
}

#[tokio::test]
async fn a_saved_change_leads_back_to_the_same_page_and_nowhere_else() {
    let mut console = Console::after(&[]).await;
    let fields = [("section", "group"), ("target", "STAFF"), ("name", "CREW"), ("language", "en")];
    let back = console
        .browser
        .get("/admin/groups?q=a&from=2&done=saved")
        .await
        .field("back")
        .replace("&#38;", "&");

    for (back, expected) in [
        (&*back, "/admin/groups?q=a&from=2&done=saved"),
        ("//elsewhere.example", "/admin/groups?done=saved"),
    ] {
        assert_eq!(
            console.submit("/admin/scheme/translate", "", back, &fields).await.header("location"),
            expected
        );
    }
}

#[tokio::test]
async fn what_is_held_through_a_groups_role_counts_too() {
    let mut console = Console::after(&["assign MANAGERS --group STAFF --in org:a"]).await;

    for (action, fields) in [
        ("user/leave", "container=employees id=25 name=EDITORS"),
        ("user/grant", "container=employees id=25 name=ADM_REPORTS level=0"),
        ("scheme/unlink", "section=group target=EDITORS name=STAFF"),
        ("scopes/unassign", "kind=group holder=STAFF role=MANAGERS scope=org:a"),
    ] {
        let question = text(&console.submit_words(action, fields).await);

        let line = question.split("ADM_REPORTS").nth(1).unwrap().split("TEST.").next().unwrap();
        assert_says(line, &["in scopes such as org:a", "userF", "lost, from level 3"]);
    }
}

#[tokio::test]
async fn a_role_that_is_held_twice_is_not_lost_with_one() {
    let mut console = Console::after(&[
        "assign MANAGERS --group STAFF --in org:a",
        "assign MANAGERS --user userF --in org:a",
    ])
    .await;

    let fields = [("kind", "user"), ("holder", "userF"), ("role", "MANAGERS"), ("scope", "org:a")];
    assert_eq!(console.submit("/admin/scopes/unassign", "", "/admin", &fields).await.status, 303);
}

#[tokio::test]
async fn an_addition_that_takes_away_asks_first() {
    let mut console = Console::after(&[
        "group add LOW",
        "grant ADM_REPORTS --group LOW --level 1",
        "group add DORMANT",
        "group disable DORMANT",
        "grant ADM_REPORTS --group DORMANT --level 1",
        "group add-member DORMANT userF",
        "grant ADM_REPORTS --user userF --level cap-2",
        "grant EVE_DELETE --user userF --level deny",
    ])
    .await;
    let before = console.shell.ok("audit --limit 1");

    for (action, fields, expected) in [
        ("scheme/link", "section=right target=EVE_DELETE name=EVE_CREATE", "userF lost"),
        ("scheme/link", "section=group target=EDITORS name=LOW", "userF level 2 → 1"),
        ("scheme/enable", "section=group target=DORMANT", "userF level 2 → 1"),
        ("user/join", "container=employees id=25 name=LOW", "userF level 2 → 1"),
        ("group/add-member", "group=6 handle=userF", "userF level 2 → 1"),
        ("scopes/assign", "kind=user holder=userF role=LOW scope=org:a", "org:a userF level 2 → 1"),
    ] {
        let question = console.submit_words(action, fields).await;
        assert_eq!(question.status, 200, "{action}");
        assert_says(&text(&question), &["takes rights away", expected]);
    }
    assert_eq!(console.shell.ok("audit --limit 1"), before);
}

#[tokio::test]
async fn a_loss_names_each_scope_and_counts_a_person_once() {
    let mut console = Console::after(&[
        "assign EDITORS --user contractor --in org:a",
        "assign EDITORS --user contractor --in org:a/project:1",
        "assign EDITORS --user contractor --in org:b",
    ])
    .await;

    let question = console.submit("/admin/matrix", "", "/admin", &[("cell.3.3", "1")]).await;
    assert_says(&text(&question), &["for 1 person in scopes such as org:a, org:b contractor"]);
}
