//! bcrypt, alone or over a digest of the password, which lifts its limit of 72 bytes.

use base64::{Engine, engine::general_purpose::STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256, Sha384};

use super::{Hash, Parsed, allow_cost, parts};
use crate::{Error, Result, Secret};

const MAX_COST: u64 = 15;
/// What PHP, Laravel and Devise write.
const WRITTEN_COST: u32 = 12;
const READ_BYTES: usize = 72;

struct Bcrypt<'a> {
    /// In the usual form, `$2b$12$…`.
    hash: String,
    cost: u64,
    input: Input<'a>,
}

/// What bcrypt was given.
enum Input<'a> {
    Password,
    Sha256InHex,
    Sha256InBase64,
    HmacSha256 { key: &'a str },
    WordPressHmac,
}

/// `$2y$` is the one tag that Laravel takes for bcrypt, and the other libraries read it too.
pub(in crate::password) fn write(password: &str) -> Result<Secret> {
    if password.len() > READ_BYTES || password.contains('\0') {
        return Err(Error::invalid(format_args!(
            "in the mode bcrypt a password has at most {READ_BYTES} bytes, and no NUL"
        )));
    }

    let hash = ::bcrypt::hash_with_result(password, WRITTEN_COST)
        .map_err(|error| Error::unavailable(format_args!("bcrypt failed: {error}")))?;
    Ok(hash.format_for_version(::bcrypt::Version::TwoY).into())
}

pub(super) fn bare(stored: &str) -> Parsed<'_> {
    over(stored.to_owned(), Input::Password)
}

/// `bcrypt$$2b$…` and `bcrypt_sha256$$2b$…`
pub(super) fn django(stored: &str) -> Parsed<'_> {
    match stored.split_once('$')? {
        ("bcrypt", hash) => bare(hash),
        (_, hash) => over(hash.to_owned(), Input::Sha256InHex),
    }
}

/// `$bcrypt-sha256$v=2,t=2b,r=12$salt$sum`, and before that `$bcrypt-sha256$2b,12$salt$sum`
pub(super) fn passlib(stored: &str) -> Parsed<'_> {
    let ["", _, settings, salt, sum] = parts(stored, '$')? else { return None };
    let (tag, cost, input) = match settings.strip_prefix("v=2,t=") {
        Some(rest) => {
            let (tag, cost) = rest.split_once(",r=")?;
            (tag, cost, Input::HmacSha256 { key: salt })
        }
        None => {
            let (tag, cost) = settings.split_once(',')?;
            (tag, cost, Input::Sha256InBase64)
        }
    };
    over(format!("${tag}${cost:0>2}${salt}{sum}"), input)
}

/// `$wp$2y$…`
pub(super) fn wordpress(stored: &str) -> Parsed<'_> {
    over(stored.strip_prefix("$wp")?.to_owned(), Input::WordPressHmac)
}

fn over(hash: String, input: Input<'_>) -> Parsed<'_> {
    if hash.len() != 60 || !hash.is_ascii() || !hash.starts_with("$2") {
        return None;
    }
    let cost = hash.get(4..6)?.parse().ok()?;
    Some(Box::new(Bcrypt { hash, cost, input }))
}

impl Hash for Bcrypt<'_> {
    fn check_cost(&self) -> Result<()> {
        allow_cost(self.cost, MAX_COST)
    }

    // bcrypt reads 72 bytes of its input, and so did whatever wrote the hash.
    fn matches(&self, password: &[u8]) -> bool {
        let input = self.input.of(password);
        input.is_some_and(|input| ::bcrypt::verify(input, &self.hash).unwrap_or(false))
    }
}

impl Input<'_> {
    fn of(&self, password: &[u8]) -> Option<Vec<u8>> {
        let text = match self {
            Self::Password => return Some(password.to_vec()),
            Self::Sha256InHex => hex::encode(Sha256::digest(password)),
            Self::Sha256InBase64 => STANDARD.encode(Sha256::digest(password)),
            Self::HmacSha256 { key } => {
                let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).ok()?;
                STANDARD.encode(mac.chain_update(password).finalize().into_bytes())
            }
            Self::WordPressHmac => {
                let mac = Hmac::<Sha384>::new_from_slice(b"wp-sha384").ok()?;
                STANDARD.encode(mac.chain_update(password).finalize().into_bytes())
            }
        };
        Some(text.into_bytes())
    }
}
