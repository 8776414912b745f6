//! One search, and the two ways to run it.

use ldap3::{
    Ldap, LdapError, LdapResult, Scope, SearchEntry, SearchResult,
    adapters::{self, Adapter, EntriesOnly},
    controls::{Control, ControlType, PagedResults},
};

/// Under the 500 entries that OpenLDAP, and the 1,000 that Active Directory, send at a time.
const PAGE: i32 = 400;

/// Referrals are passed over: following one would send a password to a server nobody configured.
pub(crate) struct Search<'a> {
    pub(crate) base: &'a str,
    pub(crate) scope: Scope,
    pub(crate) filter: String,
    pub(crate) attributes: Vec<&'a str>,
    pub(crate) paged: bool,
    /// Whether a missing base means "nobody" rather than a wrong config.
    pub(crate) may_be_absent: bool,
}

pub(crate) type Answer = (Vec<SearchEntry>, LdapResult);

impl<'a> Search<'a> {
    /// For the entries at any depth below `base`.
    pub(crate) fn below(base: &'a str, filter: String, attributes: Vec<&'a str>) -> Self {
        Self { base, scope: Scope::Subtree, filter, attributes, paged: false, may_be_absent: false }
    }

    /// For the entry `dn` itself.
    pub(crate) fn of(dn: &'a str, attributes: Vec<&'a str>) -> Self {
        Self { scope: Scope::Base, ..Self::below(dn, "(objectClass=*)".into(), attributes) }
    }

    pub(crate) async fn run(&self, ldap: &mut Ldap) -> Result<Answer, LdapError> {
        let mut adapters: Vec<Box<dyn Adapter<_, _>>> = vec![Box::new(EntriesOnly::new())];
        if self.paged {
            adapters.push(Box::new(adapters::PagedResults::new(PAGE)));
        }

        let mut stream = ldap
            .streaming_search_with(
                adapters,
                self.base,
                self.scope,
                &self.filter,
                self.owned_attributes(),
            )
            .await?;
        let mut entries = Vec::new();
        while let Some(entry) = stream.next().await? {
            entries.push(SearchEntry::construct(entry));
        }
        Ok((entries, stream.finish().await))
    }

    /// Up to `wanted` entries after those that `cookie` stands for, and the cookie to go on with,
    /// which is empty at the end.
    pub(crate) async fn run_page(
        &self,
        ldap: &mut Ldap,
        wanted: usize,
        cookie: Vec<u8>,
    ) -> Result<(Answer, Vec<u8>), LdapError> {
        let size = i32::try_from(wanted).unwrap_or(PAGE).clamp(1, PAGE);
        let ldap = ldap.with_controls(PagedResults { size, cookie });
        let SearchResult(entries, result) =
            ldap.search(self.base, self.scope, &self.filter, self.owned_attributes()).await?;

        let cookie = result.ctrls.iter().find_map(|control| match control {
            Control(Some(ControlType::PagedResults), raw) if raw.val.is_some() => {
                Some(raw.parse::<PagedResults>().cookie)
            }
            _ => None,
        });
        let entries = entries.into_iter().map(SearchEntry::construct).collect();
        Ok(((entries, result), cookie.unwrap_or_default()))
    }

    fn owned_attributes(&self) -> Vec<String> {
        self.attributes.iter().map(|name| (*name).to_owned()).collect()
    }
}
