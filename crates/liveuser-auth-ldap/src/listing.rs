//! Lists that go on where the last page ended.
//!
//! LDAP has no "ids after this one". A paged search is tied to its connection, so that is kept for
//! the next page. Without it, the search starts again and passes over what has been shown.

use std::{
    collections::VecDeque,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use ldap3::{Ldap, ldap_escape};
use liveuser_core::{Account, AccountPage, AccountQuery, AuthUserId, Error, Result};

use crate::{LdapContainer, connection::Progress, search::Search};

const MAX_PARKED: usize = 8;
const PARKED_FOR: Duration = Duration::from_secs(300);

/// The searches that wait to be asked for their next page.
#[derive(Default)]
pub(crate) struct Listings(Mutex<VecDeque<(Listing, Instant)>>);

struct Listing {
    ldap: Ldap,
    search: Option<String>,
    progress: Progress,
    /// The last page. A caller may go on from any of its accounts.
    shown: Vec<Account>,
    fetched: VecDeque<Account>,
}

impl LdapContainer {
    pub(crate) async fn page(&self, query: &AccountQuery) -> Result<AccountPage> {
        // The server may have closed the connection, or forgotten the search.
        if let Some(listing) = self.listings.take(query)
            && let Ok(page) = self.next_page(listing, query.limit).await
        {
            return Ok(page);
        }

        let mut listing = Listing {
            ldap: self.directory.connect_service().await?,
            search: query.search.clone(),
            progress: Progress::More(Vec::new()),
            shown: Vec::new(),
            fetched: VecDeque::new(),
        };
        if let Some(after) = &query.after {
            self.pass_over(&mut listing, after).await?;
        }
        self.next_page(listing, query.limit).await
    }

    async fn next_page(&self, mut listing: Listing, limit: usize) -> Result<AccountPage> {
        while listing.fetched.len() < limit && matches!(listing.progress, Progress::More(_)) {
            let wanted = limit - listing.fetched.len();
            self.fetch(&mut listing, wanted).await?;
        }

        let accounts: Vec<_> = listing.fetched.drain(..limit.min(listing.fetched.len())).collect();
        let mut page = AccountPage::from(accounts);
        if page.accounts.len() == limit {
            listing.shown = page.accounts.clone();
            self.listings.park(listing);
        } else if matches!(listing.progress, Progress::Cut) {
            page.cut = Some(
                "the list is cut short by a limit of the directory; search by handle, or raise \
                 its size limit for `bind_dn`"
                    .to_owned(),
            );
        }
        Ok(page)
    }

    async fn pass_over(&self, listing: &mut Listing, last: &AuthUserId) -> Result<()> {
        while matches!(listing.progress, Progress::More(_)) {
            listing.fetched.clear();
            self.fetch(listing, usize::MAX).await?;
            if let Some(place) = listing.fetched.iter().position(|account| account.id == *last) {
                listing.fetched.drain(..=place);
                return Ok(());
            }
        }
        Err(Error::conflict(
            "the last page ended with an account that is gone; start the list again",
        ))
    }

    async fn fetch(&self, listing: &mut Listing, wanted: usize) -> Result<()> {
        let everybody = self.options.filter_for("*");
        let filter = match listing.search.as_deref().filter(|text| !text.is_empty()) {
            Some(text) => {
                format!("(&{everybody}({}=*{}*))", self.options.handle_attribute, ldap_escape(text))
            }
            None => everybody,
        };

        let search: Search<'_> = self.search(filter);
        let entries =
            self.directory.page(&search, &mut listing.ldap, wanted, &mut listing.progress);
        for entry in entries.await? {
            listing.fetched.push_back(self.account(&entry)?);
        }
        Ok(())
    }
}

impl Listings {
    fn take(&self, query: &AccountQuery) -> Option<Listing> {
        let after = query.after.as_ref()?;
        let mut parked = self.parked();

        let (index, place) =
            parked.iter().enumerate().rev().find_map(|(index, (listing, _))| {
                let place = listing.shown.iter().rposition(|account| account.id == *after)?;
                (listing.search == query.search).then_some((index, place))
            })?;
        let (mut listing, _) = parked.remove(index)?;

        for account in listing.shown.drain(place + 1..).rev() {
            listing.fetched.push_front(account);
        }
        Some(listing)
    }

    fn park(&self, listing: Listing) {
        let mut parked = self.parked();
        if parked.len() == MAX_PARKED {
            parked.pop_front();
        }
        parked.push_back((listing, Instant::now()));
    }

    fn parked(&self) -> MutexGuard<'_, VecDeque<(Listing, Instant)>> {
        let mut parked = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        parked.retain(|(_, since)| since.elapsed() < PARKED_FOR);
        parked
    }
}
