//! Which of an account's properties may be shown. Real tables keep PINs, seeds and reset tokens in
//! columns of any name, so only what is listed is shown.

use std::sync::Arc;

/// Without letter case and separators.
const ALWAYS_PUBLIC: [&str; 17] = [
    "cn",
    "displayname",
    "dn",
    "email",
    "emailaddress",
    "familyname",
    "firstname",
    "fullname",
    "givenname",
    "lastname",
    "mail",
    "name",
    "nickname",
    "realname",
    "sn",
    "surname",
    "username",
];

/// The names of the properties whose values may be shown and audited.
#[derive(Debug, Clone, Default)]
pub struct PublicProperties(Option<Arc<[String]>>);

impl PublicProperties {
    /// The usual names, and `more`.
    pub(crate) fn with(more: &[String]) -> Self {
        Self(Some(more.into()))
    }

    /// Whether the property `name` is among them.
    pub fn contains(&self, name: &str) -> bool {
        let listed = self.0.as_deref().unwrap_or_default();
        let bare = name.replace(['_', '-'], "").to_ascii_lowercase();

        ALWAYS_PUBLIC.contains(&bare.as_str())
            || listed.iter().any(|public| public.eq_ignore_ascii_case(name))
    }
}
