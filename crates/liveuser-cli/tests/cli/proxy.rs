//! A real proxy, on one of the configs that we ship or have shipped.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use test_servers::{Process, free_port};

use crate::shell::Shell;

/// Where the configs are, from the top of the repository.
pub(crate) const CURRENT: &str = "deploy";
pub(crate) const RELEASED: &str = "tests/data/proxies-0.1";

#[derive(Debug, Clone, Copy)]
pub(crate) enum Kind {
    Nginx,
    Caddy,
}

pub(crate) struct Proxy {
    _process: Process,
    pub(crate) port: u16,
    _folder: Shell,
}

impl Proxy {
    /// Only the names and ports in the config are changed.
    pub(crate) fn start(kind: Kind, configs: &str, liveuser: u16, app: u16) -> Self {
        let folder = Shell::new();
        let port = free_port();
        let shipped = |name: &str| {
            let path = format!("{}/../../{configs}/{name}", env!("CARGO_MANIFEST_DIR"));
            let text = std::fs::read_to_string(path).unwrap();
            text.replace(":8080", &format!(":{liveuser}"))
                .replace("1:3000;", &format!("1:{app};"))
                .replace("1:3000\n", &format!("1:{app}\n"))
        };

        let mut command = match kind {
            Kind::Nginx => {
                let site = shipped("nginx.conf")
                    .replace("listen 80", &format!("listen 127.0.0.1:{port}"))
                    .replace("app.example.org", "127.0.0.1");
                let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
                    .map(|kind| format!("{kind}_temp_path {kind};"))
                    .concat();
                let frame = "daemon off; master_process off; pid nginx.pid; events {}";
                folder.write(
                    "nginx.conf",
                    format!("{frame} http {{ access_log off; {folders}\n{site} }}"),
                );

                let is_in_sbin = std::path::Path::new("/usr/sbin/nginx").exists();
                let mut command =
                    folder.program(if is_in_sbin { "/usr/sbin/nginx" } else { "nginx" });
                command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.dir.path());
                command
            }
            Kind::Caddy => {
                let address = format!("http://127.0.0.1:{port} {{\n\tbind 127.0.0.1");
                let site = shipped("Caddyfile").replace("app.example.org {", &address);
                folder.write("Caddyfile", format!("{{\n\tadmin off\n\tauto_https off\n}}\n{site}"));

                let mut command = folder.program("caddy");
                let homes =
                    ["XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|name| (name, folder.dir.path()));
                command.arg("run").envs(homes);
                command
            }
        };
        let process = Process::listening(&mut command, port, &folder.path("proxy.log"));
        Self { _process: process, port, _folder: folder }
    }

    /// The whole answer to a GET of `path`, which an HTTP library would tidy before sending it.
    pub(crate) fn get_raw(&self, path: &str, cookies: &str) -> String {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        let request = format!(
            "GET {path} HTTP/1.0\r\nhost: 127.0.0.1:{}\r\ncookie: {cookies}\r\n\r\n",
            self.port
        );
        stream.write_all(request.as_bytes()).unwrap();

        let mut answer = Vec::new();
        stream.read_to_end(&mut answer).unwrap();
        String::from_utf8_lossy(&answer).into_owned()
    }
}
