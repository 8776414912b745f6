use std::{
    io::Write,
    process::{Command, Stdio},
};

use crate::Server;

/// Samba as the domain controller of example.org, as `samba-tool` provisions it.
pub struct ActiveDirectory(pub Server);

impl ActiveDirectory {
    pub const USERS: &str = "CN=Users,DC=example,DC=org";
    /// Of every account that [`person`](Self::person) makes.
    pub const PASSWORD: &str = "Sample-pass-1";

    pub fn start() -> Self {
        let directory = Self(Server::start("samba"));
        directory.modify(&Self::person("service", ""));
        directory
    }

    pub fn modify(&self, ldif: &str) {
        modify(&self.0, ["Administrator@example.org", "Sample-admin-1"], ldif);
    }

    /// LDIF for an enabled account, with `more` lines at its end.
    pub fn person(name: &str, more: &str) -> String {
        // The password in quotes, in UTF-16, in base64.
        let password = "IgBTAGEAbQBwAGwAZQAtAHAAYQBzAHMALQAxACIA";
        format!(
            "dn: CN={name},{}\nobjectClass: user\nsAMAccountName: {name}\nunicodePwd:: {password}\n\
             userAccountControl: 512\n{more}\n\n",
            Self::USERS
        )
    }

    /// The keys of an LDAP container, without those that say how to find a user.
    pub fn config(&self) -> String {
        format!(
            "type = 'ldap'\nurl = '{}'\nca_file = '{}/ca.pem'\nid_attribute = 'objectGUID'\n\
             handle_attribute = 'sAMAccountName'\n",
            self.0.url(),
            self.0.dir.path().display()
        )
    }

    /// The same, searching the whole domain as an account without privileges.
    pub fn searching_config(&self) -> String {
        format!(
            "{}base_dn = 'DC=example,DC=org'\nbind_dn = 'service@example.org'\nbind_password = '{}'\n\
             filter = '(&(objectClass=user)(sAMAccountName={{handle}}))'\n",
            self.config(),
            Self::PASSWORD
        )
    }
}

/// 389 Directory Server, with an empty `dc=example,dc=org`.
pub struct DirectoryServer389(pub Server);

impl DirectoryServer389 {
    pub const MANAGER: [&str; 2] = ["cn=Directory Manager", "sample-admin"];

    pub fn start() -> Self {
        Self(Server::start("dirsrv"))
    }

    pub fn modify(&self, ldif: &str) {
        modify(&self.0, Self::MANAGER, ldif);
    }
}

/// Applies LDIF. An entry without a change type is added.
pub(crate) fn modify(server: &Server, [dn, password]: [&str; 2], ldif: &str) {
    let mut command = Command::new("ldapmodify");
    command.args(["-a", "-M", "-x", "-D", dn, "-w", password, "-H", &server.url()]);
    // It would look for this machine's own name in the certificate.
    command.env("LDAPTLS_REQCERT", "never");

    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(ldif.as_bytes()).unwrap();
    assert!(child.wait().unwrap().success(), "{ldif:.2000}");
}
