//! The kit passes a sound container, and fails each of several broken ones.
#![cfg(test)]

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::SeqCst},
};

use liveuser::{
    Account, AccountQuery, AuthUserId, Error, Result,
    container::{Attempt, AuthContainer, MemoryContainer, Verdict, async_trait},
};
use liveuser_testkit::{Sample, Subject, auth_container_tests, suites::auth};

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    AcceptsAnyPassword,
    IgnoresIsActive,
    HidesOutages,
    ReadsIdsAsNumbers,
    GivesEverybodyOneId,
    MatchesPrefixes,
}

struct Flawed {
    accounts: MemoryContainer,
    down: Arc<AtomicBool>,
    flaw: Flaw,
}

impl Flawed {
    fn answer(&self, mut found: Vec<Account>) -> Result<Vec<Account>> {
        if self.down.load(SeqCst) {
            return if self.flaw == Flaw::HidesOutages {
                Ok(Vec::new())
            } else {
                Err(Error::unavailable("down"))
            };
        }
        for account in &mut found {
            account.active |= self.flaw == Flaw::IgnoresIsActive;
            if self.flaw == Flaw::GivesEverybodyOneId {
                account.id = "1".into();
            }
        }
        Ok(found)
    }
}

#[async_trait]
impl AuthContainer for Flawed {
    async fn find_by_handle(&self, handle: &str) -> Result<Vec<Account>> {
        match self.flaw {
            Flaw::MatchesPrefixes => {
                self.accounts
                    .list(&AccountQuery::first(1).with_search(handle.trim_end_matches('*')))
                    .await
            }
            _ => self.answer(self.accounts.find_by_handle(handle).await?),
        }
    }

    async fn find_by_id(&self, id: &AuthUserId) -> Result<Option<Account>> {
        let number =
            id.as_str().parse::<i64>().ok().filter(|_| self.flaw == Flaw::ReadsIdsAsNumbers);
        let found = self.accounts.find_by_id(&number.map_or(id.clone(), Into::into)).await?;
        Ok(self.answer(found.into_iter().collect())?.pop())
    }

    async fn authenticate(&self, attempt: &Attempt<'_>) -> Result<Verdict> {
        let accounts = self.find_by_handle(attempt.handle()).await?;
        match self.flaw {
            Flaw::AcceptsAnyPassword => attempt.verify_with(accounts, |_| async { Ok(true) }).await,
            _ => attempt.verify(accounts).await,
        }
    }
}

async fn with(flaw: Flaw, samples: Vec<Sample>) -> Subject {
    let down = Arc::new(AtomicBool::new(false));
    let container = Flawed {
        accounts: MemoryContainer::new(samples.iter().map(Sample::account)),
        down: down.clone(),
        flaw,
    };
    Subject::new(container).with_outage(async move { down.store(true, SeqCst) })
}

auth_container_tests!(sound, |samples| with(Flaw::None, samples), read_only, without listing);
auth_container_tests!(
    memory,
    |samples: Vec<Sample>| async move { Subject::new(MemoryContainer::new(samples.iter().map(Sample::account))) },
    writable,
    without outage
);

macro_rules! caught {
    ($($name:ident: $flaw:ident by $test:ident saying $message:literal;)*) => {$(
        #[tokio::test]
        #[should_panic(expected = $message)]
        async fn $name() {
            auth::$test(&mut with(Flaw::$flaw, auth::samples().await).await).await;
        }
    )*};
}

caught! {
    accepting_any_password: AcceptsAnyPassword by a_wrong_password_fails saying "left: \"ok\"";
    ignoring_is_active: IgnoresIsActive by an_inactive_account_is_refused_as_such saying "left: \"ok\"";
    hiding_outages: HidesOutages by an_outage_is_not_a_wrong_password saying "left: \"failed\"";
    reading_ids_as_numbers: ReadsIdsAsNumbers by an_id_matches_only_itself saying "the id \"01\" found";
    giving_everybody_one_id: GivesEverybodyOneId by each_account_has_its_own_id saying "sample-two";
    matching_prefixes: MatchesPrefixes by handles_are_text_not_patterns saying "left: \"ok\"";
}
