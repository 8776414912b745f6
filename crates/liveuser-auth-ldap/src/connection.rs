//! Connections to the server. One that fails or is abandoned is dropped, never reused.

use std::{
    fmt,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use ldap3::{
    Ldap, LdapConnAsync, LdapConnSettings, LdapError, LdapResult, Scope, SearchEntry,
    adapters::{Adapter, EntriesOnly, PagedResults},
};
use liveuser_core::{Error, Result, Secret};
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};
use tokio::sync::Semaphore;

use crate::LdapOptions;

const MAX_CONNECTIONS: usize = 32;
/// Under the 500 entries that OpenLDAP, and the 1,000 that Active Directory, send at a time.
const PAGE: i32 = 400;
const NO_SUCH_OBJECT: u32 = 32;
const INVALID_DN: u32 = 34;
const INVALID_CREDENTIALS: u32 = 49;
const NO_ACCESS: u32 = 50;

pub(crate) struct Directory {
    url: String,
    settings: LdapConnSettings,
    service: Option<(String, Secret)>,
    /// Connections bound as the service account.
    idle: Mutex<Vec<Ldap>>,
    slots: Semaphore,
}

pub(crate) struct Search<'a> {
    pub(crate) base: &'a str,
    pub(crate) scope: Scope,
    pub(crate) filter: String,
    pub(crate) attributes: Vec<&'a str>,
    pub(crate) paged: bool,
    /// Whether a missing base means "nobody" rather than a wrong config.
    pub(crate) may_be_absent: bool,
}

pub(crate) enum Bind {
    Accepted(Ldap),
    /// Active Directory's word that the password is right and the account disabled.
    Disabled,
    Refused,
}

impl Directory {
    pub(crate) fn new(options: &LdapOptions) -> Result<Self> {
        let mut settings = LdapConnSettings::new().set_starttls(options.starttls);
        if options.uses_tls() {
            settings = settings.set_config(Arc::new(tls(options)?));
        }
        Ok(Self {
            url: options.url.trim().to_owned(),
            settings,
            service: options.bind_dn.clone().zip(options.bind_password.clone()),
            idle: Mutex::default(),
            slots: Semaphore::new(MAX_CONNECTIONS),
        })
    }

    /// Binds on a connection of its own, so that no search ever runs as the wrong user.
    pub(crate) async fn bind(&self, dn: &str, password: &Secret) -> Result<Bind> {
        let _slot = self.slots.acquire().await;
        self.bind_new(dn, password).await
    }

    pub(crate) async fn search(
        &self,
        search: &Search<'_>,
        bound: Option<&mut Ldap>,
    ) -> Result<Vec<SearchEntry>> {
        let _slot = self.slots.acquire().await;
        let is_anonymous = bound.is_none() && self.service.is_none();
        let answer = match bound {
            Some(ldap) => search.run(ldap).await,
            None => loop {
                let reused = self.idle().pop();
                let is_new = reused.is_none();
                let mut ldap = match reused {
                    Some(ldap) => ldap,
                    None => self.connect_service().await?,
                };
                let answer = search.run(&mut ldap).await;
                if answer.is_ok() {
                    self.idle().push(ldap);
                }
                // The server may have closed an idle connection, or restarted.
                if answer.is_ok() || is_new {
                    break answer;
                }
            },
        };
        match answer.map_err(|error| self.failure(error))? {
            (entries, LdapResult { rc: 0, .. }) => Ok(entries),
            (_, LdapResult { rc: NO_SUCH_OBJECT | INVALID_DN, .. }) if search.may_be_absent => {
                Ok(Vec::new())
            }
            // The directory hides its entries from the anonymous, which a DN template can live with.
            (_, LdapResult { rc: NO_ACCESS, .. }) if search.may_be_absent && is_anonymous => {
                Ok(Vec::new())
            }
            (_, LdapResult { rc: NO_SUCH_OBJECT | NO_ACCESS, .. }) => {
                Err(Error::config(format_args!(
                    "{}: {:?} does not exist or may not be read; check it and `bind_dn`",
                    self.url, search.base
                )))
            }
            (_, result) => Err(self.failure(result)),
        }
    }

    async fn connect(&self) -> Result<Ldap> {
        let connected = LdapConnAsync::with_settings(self.settings.clone(), &self.url).await;
        let (connection, ldap) = connected.map_err(|error| self.failure(error))?;
        // Ends when the last handle is dropped.
        tokio::spawn(connection.drive());
        Ok(ldap)
    }

    async fn connect_service(&self) -> Result<Ldap> {
        let Some((dn, password)) = &self.service else { return self.connect().await };
        match self.bind_new(dn, password).await? {
            Bind::Accepted(ldap) => Ok(ldap),
            _ => Err(Error::config(format_args!(
                "{} refuses `bind_dn` with `bind_password`",
                self.url
            ))),
        }
    }

    async fn bind_new(&self, dn: &str, password: &Secret) -> Result<Bind> {
        if dn.is_empty() || password.expose().is_empty() {
            return Ok(Bind::Refused);
        }
        let mut ldap = self.connect().await?;
        let result =
            ldap.simple_bind(dn, password.expose()).await.map_err(|error| self.failure(error))?;
        match result.rc {
            0 => Ok(Bind::Accepted(ldap)),
            INVALID_CREDENTIALS if result.text.contains("data 533") => Ok(Bind::Disabled),
            INVALID_CREDENTIALS | NO_SUCH_OBJECT | INVALID_DN => Ok(Bind::Refused),
            _ => Err(self.failure(result)),
        }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Ldap>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn failure(&self, cause: impl std::error::Error + Send + Sync + 'static) -> Error {
        Error::unavailable(&cause).with_source(cause).context(&self.url)
    }
}

impl fmt::Debug for Directory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Directory").field("url", &self.url).finish_non_exhaustive()
    }
}

impl<'a> Search<'a> {
    pub(crate) fn new(
        base: &'a str,
        scope: Scope,
        filter: String,
        attributes: Vec<&'a str>,
    ) -> Self {
        Self { base, scope, filter, attributes, paged: false, may_be_absent: false }
    }

    /// Referrals are passed over: following one would send a password to a server nobody configured.
    async fn run(&self, ldap: &mut Ldap) -> Result<(Vec<SearchEntry>, LdapResult), LdapError> {
        let attributes: Vec<String> =
            self.attributes.iter().map(|name| (*name).to_owned()).collect();
        let mut adapters: Vec<Box<dyn Adapter<_, _>>> = vec![Box::new(EntriesOnly::new())];
        if self.paged {
            adapters.push(Box::new(PagedResults::new(PAGE)));
        }
        let mut stream = ldap
            .streaming_search_with(adapters, self.base, self.scope, &self.filter, attributes)
            .await?;
        let mut entries = Vec::new();
        while let Some(entry) = stream.next().await? {
            entries.push(SearchEntry::construct(entry));
        }
        Ok((entries, stream.finish().await))
    }
}

fn tls(options: &LdapOptions) -> Result<ClientConfig> {
    let mut roots = RootCertStore::empty();
    match &options.ca_file {
        Some(path) => {
            let pem = liveuser_storage::file::read(path, 16 << 20)?;
            roots.add_parsable_certificates(CertificateDer::pem_slice_iter(&pem).flatten());
            if roots.is_empty() {
                return Err(Error::config(format_args!(
                    "{} holds no PEM certificate",
                    path.display()
                )));
            }
        }
        None => {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
    }
    #[allow(deprecated, reason = "sqlx uses ring too, and it builds with nothing but a C compiler")]
    let builder =
        ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let builder = builder.with_safe_default_protocol_versions().map_err(Error::config)?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}
