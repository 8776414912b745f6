//! What guesses are counted against, and the names of its counters.

use std::net::IpAddr;

use liveuser_core::{ContainerKey, Identity};
use unicode_normalization::UnicodeNormalization;

use crate::{key, store::Counter};

/// A handle or an account, as a digest.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Subject(String);

/// A client's IPv4 address or IPv6 /64. All clients without an address are one.
pub(super) type Network = Option<IpAddr>;

impl Subject {
    /// Stores ignore case, accents, width and spacing, so no such respelling gets new guesses.
    pub(super) fn handle(typed: &str) -> Self {
        let letters = typed.chars().take(1024).nfkd();
        let letters = letters.filter(|c| c.is_alphanumeric() || c.is_ascii_graphic());
        let folded: String = letters.flat_map(char::to_uppercase).collect();
        Self(key::digest(&["handle", &folded]))
    }

    /// A handle as directories compare it: accents and symbols count, and case and spacing do not.
    pub(super) fn spelling(typed: &str) -> Self {
        let letters: String =
            typed.chars().take(1024).nfkd().flat_map(char::to_lowercase).collect();
        let words: Vec<_> = letters.split_whitespace().collect();
        Self(key::digest(&["spelling", &words.join(" ")]))
    }

    pub(super) fn account(identity: &Identity) -> Self {
        Self(key::owner(identity))
    }

    /// Whoever has this handle in `container`.
    pub(super) fn hidden_in(&self, container: &ContainerKey) -> Self {
        Self(key::digest(&["hidden", container.as_str(), &self.0]))
    }

    /// The subject that takes this one's place, given its counter at [`lifts_key`](Self::lifts_key).
    pub(super) fn after(&self, lifts: &Counter) -> Self {
        if lifts.value == 0 {
            return self.clone();
        }
        let until = liveuser_storage::lenient::to_millis(lifts.resets_at);
        Self(key::digest(&["lifted", &self.0, &lifts.value.to_string(), &until.to_string()]))
    }

    /// Counts how often its throttle has lately been lifted.
    pub(super) fn lifts_key(&self) -> String {
        key::digest(&["lifts", &self.0])
    }

    /// Counts one client's failures on it.
    pub(super) fn pair_key(&self, network: Network) -> String {
        key::digest(&["pair", &self.0, &spelled(network)])
    }

    /// Counts the failures of all clients that are not familiar to it.
    pub(super) fn strangers_key(&self) -> String {
        key::digest(&["account", &self.0])
    }

    /// Marks a client's login to it in `period`. Release 0.1.0 wrote marks without one.
    pub(super) fn familiar_key(&self, network: IpAddr, period: Option<u64>) -> String {
        let network = network.to_string();
        match period {
            Some(period) => key::digest(&["familiar", &self.0, &network, &period.to_string()]),
            None => key::digest(&["familiar", &self.0, &network]),
        }
    }
}

/// Counts one client's failures on all subjects.
pub(super) fn client_key(network: IpAddr) -> String {
    key::digest(&["client", &network.to_string()])
}

fn spelled(network: Network) -> String {
    network.map(|network| network.to_string()).unwrap_or_default()
}
