//! The configs in `deploy/`, behind the real proxies, and the console in a real browser.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
};

use reqwest::Method;
use serde_json::{Value, json};
use test_servers::{Browser, Process, eventually, free_port};

use crate::{
    forward_auth::RULES,
    shell::{Served, Shell},
};

/// The demo, an app that answers with the headers that it got, and a proxy in front of both.
struct Site {
    _proxy: Process,
    served: Option<Served>,
    port: u16,
    shell: Shell,
}

impl Site {
    fn behind(proxy: &str) -> Self {
        let shell = Shell::demo(&format!(
            "path_prefix = '/liveuser'\ntrusted_proxies = ['127.0.0.1']\n{RULES}"
        ));
        let (served, port, app) = (shell.serve(), free_port(), echo());
        let shipped = |name: &str| {
            let text = std::fs::read_to_string(format!(
                "{}/../../deploy/{name}",
                env!("CARGO_MANIFEST_DIR")
            ))
            .unwrap();
            text.replace(":8080", &format!(":{}", served.port)).replace(":3000", &format!(":{app}"))
        };
        let mut command;
        if proxy == "nginx" {
            let site = shipped("nginx.conf")
                .replace("listen 80", &format!("listen 127.0.0.1:{port}"))
                .replace("app.example.org", "127.0.0.1");
            let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
                .map(|kind| format!("{kind}_temp_path {kind};"))
                .concat();
            shell.write("nginx.conf", format!("daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {folders}\n{site} }}"));
            command = shell.program(if std::path::Path::new("/usr/sbin/nginx").exists() {
                "/usr/sbin/nginx"
            } else {
                "nginx"
            });
            command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(shell.dir.path());
        } else {
            let site = shipped("Caddyfile").replace(
                "app.example.org {",
                &format!("http://127.0.0.1:{port} {{\n\tbind 127.0.0.1"),
            );
            shell.write("Caddyfile", format!("{{\n\tadmin off\n\tauto_https off\n}}\n{site}"));
            command = shell.program("caddy");
            command
                .arg("run")
                .envs(["XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|name| (name, shell.dir.path())));
        }
        Self {
            _proxy: Process::listening(&mut command, port, &shell.path("proxy.log")),
            served: Some(served),
            port,
            shell,
        }
    }

    async fn login(&self, handle: &str) -> Browser {
        let mut browser = Browser::new(self.port);
        let headers = [("origin", browser.base.clone()), ("x-forwarded-for", "203.0.113.9".into())];
        let form = |request: reqwest::RequestBuilder| {
            headers
                .iter()
                .fold(request, |request, (name, value)| request.header(*name, value))
                .form(&[("handle", handle), ("password", "demo")])
        };
        assert_eq!(browser.send(Method::POST, "/liveuser/login", form).await.status, 303);
        browser
    }
}

fn echo() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let head: Vec<_> = BufReader::new(&stream)
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty())
                .collect();
            write!(
                stream,
                "HTTP/1.0 200 OK\r\ncontent-type: text/plain\r\n\r\n{}\n",
                head.join("\n").to_lowercase()
            )
            .ok();
        }
    });
    port
}

async fn protects(proxy: &str) {
    let mut site = Site::behind(proxy);
    let (mut anonymous, mut contractor, mut editor) =
        (Browser::new(site.port), site.login("contractor").await, site.login("userF").await);
    let redirect = anonymous.get("/edit/1?a=1&b=2").await;
    assert_eq!(
        (redirect.status, redirect.header("location")),
        (303, "/liveuser/login?next=%2Fedit%2F1%3Fa%3D1%26b%3D2")
    );
    let forged = [
        ("remote-user", "forged"),
        ("remote_user", "forged"),
        ("remote-groups", "forged"),
        ("remote-perm-user-id", "forged"),
    ];
    assert_eq!(
        [
            anonymous.get_with("/edit", &forged).await.status,
            contractor.get_with("/edit?right=EVE_VIEW", &forged).await.status
        ],
        [303, 403]
    );
    let (served, public) =
        (editor.get_with("/edit?x=1", &forged).await, anonymous.get_with("/public", &forged).await);
    assert!(
        served.body.contains("\nremote-user: employees/userf\n")
            && served.body.contains("\nremote-groups: editors,staff\n"),
        "{served:?}"
    );
    for page in [&served, &public] {
        assert!(
            page.status == 200 && !page.body.contains("forged") && !page.body.contains('{'),
            "{page:?}"
        );
    }
    assert_eq!(
        [
            editor.post("/edit", &[]).await.status,
            contractor.post("/events", &[]).await.status,
            editor.get("/liveuser/metrics").await.status
        ],
        [200, 403, 404]
    );
    for header in ["x-forwarded-uri", "x-original-uri"] {
        assert_eq!(contractor.get_with("/edit", &[(header, "/public")]).await.status, 403);
    }
    // An HTTP library would tidy these paths before sending them.
    for path in ["/public/../edit", "/public/%2e%2e/edit", "/public/..;/edit", "/edit/../public"] {
        let (mut stream, mut answer) =
            (TcpStream::connect(("127.0.0.1", site.port)).unwrap(), String::new());
        write!(
            stream,
            "GET {path} HTTP/1.0\r\nhost: 127.0.0.1:{}\r\ncookie: {}\r\n\r\n",
            site.port,
            contractor.cookie_header()
        )
        .unwrap();
        stream.read_to_string(&mut answer).unwrap();
        assert!(answer.contains(" 403 "), "{path}: {answer}");
    }
    assert_eq!(
        site.shell.json("session list userF")[0]["address"],
        "127.0.0.1",
        "not the one that the client claimed"
    );
    site.served = None;
    assert!([502, 503].contains(&editor.get("/edit").await.status));
}

#[tokio::test]
#[ignore = "needs nginx: scripts/servers run"]
async fn nginx() {
    protects("nginx").await;
}

#[tokio::test]
#[ignore = "needs Caddy: scripts/servers run"]
async fn caddy() {
    protects("caddy").await;
}

/// Just enough of the WebDriver protocol.
struct Chromium {
    _driver: Process,
    http: Browser,
}

impl Chromium {
    async fn start(shell: &Shell) -> Self {
        let port = free_port();
        let driver = Process::listening(
            shell.program("chromedriver").arg(format!("--port={port}")),
            port,
            &shell.path("driver.log"),
        );
        let mut this = Self { _driver: driver, http: Browser::new(port) };
        let profile = format!("--user-data-dir={}", shell.path("profile").display());
        let quiet = [
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--disable-quic",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        let mut args = [
            &["--headless", "--disable-gpu", "--no-first-run", "--window-size=1280,900", &profile],
            &quiet[..],
        ]
        .concat();
        // Chromium's sandbox does not start for root.
        args.extend(
            (shell.program("id").arg("-u").output().unwrap().stdout == b"0\n")
                .then_some("--no-sandbox"),
        );
        let capabilities = json!({ "goog:chromeOptions": { "args": args }, "goog:loggingPrefs": { "browser": "SEVERE" }, "timeouts": { "implicit": 30_000 } });
        let session =
            this.call("/session", json!({ "capabilities": { "alwaysMatch": capabilities } })).await;
        this.http.base += &format!("/session/{}", session["sessionId"].as_str().unwrap());
        this
    }

    async fn call(&mut self, path: &str, body: Value) -> Value {
        let page = self.http.send(Method::POST, path, |request| request.json(&body)).await;
        assert_eq!(page.status, 200, "{path} {body}: {}", page.body);
        serde_json::from_str::<Value>(&page.body).unwrap()["value"].take()
    }

    /// Waits for the element, and types `text` into it, or with no text clicks it.
    async fn act(&mut self, selector: &str, text: &str) {
        let found =
            self.call("/element", json!({ "using": "css selector", "value": selector })).await;
        let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.call(
            &format!("/element/{id}/{}", if text.is_empty() { "click" } else { "value" }),
            json!({ "text": text }),
        )
        .await;
    }
}

#[tokio::test]
#[ignore = "needs nginx and Chromium: scripts/servers run"]
async fn a_grant_in_the_matrix_lets_a_contractor_through_nginx() {
    let site = Site::behind("nginx");
    let (mut contractor, mut browser) =
        (site.login("contractor").await, Chromium::start(&site.shell).await);
    assert_eq!(contractor.get("/edit").await.status, 403);
    browser.call("/url", json!({ "url": format!("{}/liveuser/admin", contractor.base) })).await;
    let cell = "select[aria-label='EVE_EDIT for CONTRACTORS']";
    for (selector, text) in [
        ("[name=handle]", "admin"),
        ("[name=password]", "demo\n"),
        ("nav a[href$='/matrix']", ""),
        (&format!("{cell} option[value='1']"), ""),
        ("form:has(.changed) button.primary", ""),
        (".notice.good", ""),
        (&format!("{cell}.level-1"), ""),
    ] {
        browser.act(selector, text).await;
    }
    assert_eq!(contractor.get("/edit").await.status, 200);
    let icon =
        json!({ "script": "return document.querySelector('img').naturalWidth > 0", "args": [] });
    eventually("the icon is drawn", async || {
        browser.call("/execute/sync", icon.clone()).await == true
    })
    .await;
    assert_eq!(
        browser.call("/se/log", json!({ "type": "browser" })).await,
        json!([]),
        "no script error, and nothing that the policy blocked"
    );
}
