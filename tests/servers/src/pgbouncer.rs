use std::{fs, os::unix::fs::PermissionsExt, process::Command};

use crate::{Process, TestDb, free_port};

/// PgBouncer in front of one test database. All that is not set here is its default.
pub struct PgBouncer {
    pub url: String,
    _process: Process,
    _dir: tempfile::TempDir,
}

impl PgBouncer {
    /// `settings` are more lines for its `[pgbouncer]` section.
    pub fn start(db: &TestDb, settings: &str) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let port = free_port();
        let (server, name) = db.url.rsplit_once('/').unwrap();
        let server_port = server.rsplit(':').next().unwrap();

        let config = format!(
            "[databases]\n{name} = host=127.0.0.1 port={server_port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_file = users\n{settings}\n"
        );
        fs::write(dir.path().join("config"), config).unwrap();
        fs::write(dir.path().join("users"), "\"postgres\" \"sample\"\n").unwrap();
        fs::set_permissions(dir.path(), fs::Permissions::from_mode(0o755)).unwrap();

        // It refuses to run as root.
        let script = r#"PATH=$PATH:/usr/sbin; [ "$(id -u)" != 0 ] || set -- -u postgres; exec pgbouncer "$@" config"#;
        let mut command = Command::new("sh");
        command.args(["-c", script]).current_dir(&dir);
        Self {
            url: format!("postgres://postgres:sample@127.0.0.1:{port}/{name}"),
            _process: Process::listening(&mut command, port, &dir.path().join("log")),
            _dir: dir,
        }
    }
}
