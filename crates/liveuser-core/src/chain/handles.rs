//! Handles that are typed in another letter case or Unicode form than they are stored in.

use unicode_normalization::UnicodeNormalization;

use super::Container;
use crate::{
    Account, Attempt, AuthUserId, Error, Result, Verdict, fold_case, handle::is_handle,
    spelling::other_forms,
};

impl Container {
    /// The accounts that have `handle` or, failing that, another Unicode form of it.
    pub async fn find_by_handle(&self, handle: &str) -> Result<Vec<Account>> {
        let mut found = Box::pin(self.find_by_form(handle)).await?;
        for form in other_forms(handle) {
            if found.is_empty() {
                found = Box::pin(self.find_by_form(&form)).await?;
            }
        }
        Ok(found)
    }

    /// Fails if an account other than `owner` has a handle that passes for `handle` and that the
    /// backend's own check would miss.
    #[doc(hidden)]
    pub async fn require_no_lookalike(
        &self,
        handle: &str,
        owner: Option<&AuthUserId>,
    ) -> Result<()> {
        if self.options().allow_duplicate_handles {
            return Ok(());
        }

        let mut forms = other_forms(handle);
        if self.options().ignore_handle_case {
            forms.push(handle.to_owned());
        }
        for form in forms {
            if self.find_by_form(&form).await?.iter().any(|holder| Some(&holder.id) != owner) {
                let taken = Error::conflict(format_args!("the handle {handle:?} is taken"));
                return Err(taken.context(self));
            }
        }
        Ok(())
    }

    /// A backend may judge logins itself, so it is asked with the handle as it stores it.
    pub(super) async fn authenticate(&self, attempt: &Attempt<'_>) -> Result<Verdict> {
        let typed = attempt.handle();
        let ignores_case = self.options().ignore_handle_case;
        if !ignores_case {
            let verdict = self.ask_backend(attempt).await?;
            if !matches!(verdict, Verdict::UnknownHandle) || other_forms(typed).is_empty() {
                return Ok(verdict);
            }
        }

        let mut accounts = self.find_by_handle(typed).await?;
        self.pass_over_barred(&mut accounts);
        if accounts.is_empty() && ignores_case {
            return self.ask_backend(attempt).await;
        }
        if accounts.len() > attempt.most_accounts() {
            return Ok(Verdict::DuplicateHandle);
        }

        let mut spellings: Vec<_> = accounts.iter().map(|found| as_stored(found, typed)).collect();
        spellings.sort_by_key(|spelling| (*spelling != typed, *spelling));
        spellings.dedup();

        let mut verdict = Verdict::UnknownHandle;
        for spelling in spellings {
            verdict = self.ask_backend(&attempt.with_handle(spelling)).await?;
            if matches!(verdict, Verdict::Accepted(_)) {
                break;
            }
        }
        Ok(verdict)
    }

    async fn find_by_form(&self, handle: &str) -> Result<Vec<Account>> {
        if !is_handle(handle) {
            Ok(Vec::new())
        } else if self.options().ignore_handle_case {
            self.accounts(self.backend.find_by_handle_in_any_case(handle)).await
        } else {
            self.accounts(self.backend.find_by_handle(handle)).await
        }
    }
}

/// The handle of `account` that `typed` stands for. If it shows none, the backend matched by rules
/// of its own, and will again.
fn as_stored<'a>(account: &'a Account, typed: &'a str) -> &'a str {
    let comparable = |handle: &str| fold_case(&handle.nfc().collect::<String>());
    account.handles().find(|handle| comparable(handle) == comparable(typed)).unwrap_or(typed)
}
