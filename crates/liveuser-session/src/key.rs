//! What a store knows things by: digests, so that it holds no token and no typed handle.

use liveuser_core::Identity;
use sha2::{Digest, Sha256};

/// The digest of `parts`, each behind its length so that no two lists run together.
pub(crate) fn digest(parts: &[&str]) -> String {
    let hash = parts.iter().fold(Sha256::new(), |hash, part| {
        hash.chain_update((part.len() as u64).to_be_bytes()).chain_update(part)
    });
    hex::encode(hash.finalize())
}

pub(crate) fn owner(identity: &Identity) -> String {
    digest(&["identity", identity.container().as_str(), identity.auth_user_id().as_str()])
}

/// A token is random, so a plain hash hides it.
pub(crate) fn of_token(token: &str) -> [u8; 32] {
    Sha256::digest(token).into()
}
