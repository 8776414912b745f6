//! Hashes that other tools wrote. We verify them and never write them.

use std::sync::Arc;

use base64::{Engine, engine::general_purpose::STANDARD};
use md5::Md5;
use sha_crypt::{PasswordVerifier, ShaCrypt};
use sha1::Sha1;
use sha2::{Digest, Sha256, Sha512};
use subtle::ConstantTimeEq;

use crate::{Error, PasswordScheme, Result, Strength};

const CRYPT_DIGITS: &[u8; 64] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

#[derive(Clone, Copy)]
struct Foreign {
    tags: &'static [&'static str],
    strength: Strength,
    /// The work that a well-formed value asks for, in the scheme's own unit.
    cost: fn(&str) -> Option<u64>,
    max_cost: u64,
    verify: fn(&[u8], &str) -> bool,
}

const SCHEMES: [Foreign; 8] = [
    Foreign {
        tags: &["$2a$", "$2b$", "$2y$"],
        strength: Strength::Slow,
        cost: |stored| stored.get(4..6).filter(|_| stored.len() == 60)?.parse().ok(),
        max_cost: 15,
        // bcrypt reads 72 bytes of a password, and so did whatever wrote the hash.
        verify: |password, stored| bcrypt::verify(password, stored).unwrap_or(false),
    },
    Foreign {
        tags: &["$5$", "$6$"],
        strength: Strength::Slow,
        cost: |stored| match fields(stored).as_slice() {
            ["", _, rounds, _, _] => rounds.strip_prefix("rounds=")?.parse().ok(),
            ["", _, salt, _] if !salt.contains('=') => Some(5000),
            _ => None,
        },
        max_cost: 1_000_000,
        verify: |password, stored| ShaCrypt::default().verify_password(password, stored).is_ok(),
    },
    Foreign {
        tags: &["$1$", "$apr1$"],
        strength: Strength::Weak,
        cost: |stored| match fields(stored).as_slice() {
            // The crate that verifies these panics on a control character in the salt.
            ["", _, salt, sum] if sum.len() == 22 && is_crypt(salt) && is_crypt(sum) => Some(0),
            _ => None,
        },
        max_cost: 0,
        verify: md5_crypt,
    },
    Foreign {
        tags: &["$P$", "$H$"],
        strength: Strength::Slow,
        cost: phpass_cost,
        max_cost: 20,
        verify: |password, stored| phpass(password, stored).unwrap_or(false),
    },
    Foreign {
        tags: &[
            "{SHA}",
            "{SSHA}",
            "{MD5}",
            "{SMD5}",
            "{SHA256}",
            "{SSHA256}",
            "{SHA512}",
            "{SSHA512}",
        ],
        strength: Strength::Weak,
        cost: |stored| STANDARD.decode(stored.split_once('}')?.1).ok().map(|_| 0),
        max_cost: 0,
        verify: |password, stored| ldap_digest(password, stored).unwrap_or(false),
    },
    Foreign {
        tags: &["pbkdf2_sha256$", "pbkdf2_sha1$"],
        strength: Strength::Slow,
        cost: |stored| match fields(stored).as_slice() {
            [_, rounds, _, _] => rounds.parse().ok().filter(|rounds| *rounds > 0),
            _ => None,
        },
        max_cost: 5_000_000,
        verify: |password, stored| django_pbkdf2(password, stored).unwrap_or(false),
    },
    Foreign {
        tags: &["sha1$", "md5$"],
        strength: Strength::Weak,
        cost: |stored| matches!(fields(stored).as_slice(), [_, _, _]).then_some(0),
        max_cost: 0,
        verify: |password, stored| django_salted(password, stored).unwrap_or(false),
    },
    // Last, so that it takes only what no tag inside `{CRYPT}` claimed: the original DES crypt.
    Foreign {
        tags: &[],
        strength: Strength::Weak,
        cost: |stored| is_crypt(stored).then_some(0),
        max_cost: 0,
        verify: |password, stored| {
            #[allow(deprecated, reason = "only ever verified, so that its users can be upgraded")]
            crypt3_rs::crypt::unix::verify(password, stored)
        },
    },
];

pub(super) fn schemes() -> impl Iterator<Item = Arc<dyn PasswordScheme>> {
    SCHEMES.into_iter().map(|scheme| Arc::new(scheme) as _)
}

impl PasswordScheme for Foreign {
    fn recognizes(&self, stored: &str) -> bool {
        let inner = unwrapped(stored);
        let tagged = |tag: &&str| match inner.get(..tag.len()) {
            // LDAP's tags come in either letter case.
            Some(start) if tag.starts_with('{') => start.eq_ignore_ascii_case(tag),
            start => start == Some(tag),
        };
        match self.tags {
            [] => inner.len() == 13 && inner.len() < stored.len(),
            tags => tags.iter().any(tagged),
        }
    }

    fn check(&self, stored: &str) -> Result<()> {
        match (self.cost)(unwrapped(stored)).filter(|_| stored.is_ascii() && stored.len() <= 512) {
            Some(cost) if cost <= self.max_cost => Ok(()),
            Some(cost) => Err(Error::invalid(format_args!(
                "asks for a cost of {cost}, where its scheme is allowed {}",
                self.max_cost
            ))),
            None => Err(Error::invalid("is a malformed hash")),
        }
    }

    fn verify(&self, password: &[u8], stored: &str) -> bool {
        // These schemes come from C, where "secret\0anything" would be "secret".
        (self.verify)(password, unwrapped(stored)) && !password.contains(&0)
    }

    fn strength(&self, _stored: &str) -> Strength {
        self.strength
    }
}

fn unwrapped(stored: &str) -> &str {
    match stored.split_at_checked("{CRYPT}".len()) {
        Some((tag, inner)) if tag.eq_ignore_ascii_case("{CRYPT}") => inner,
        _ => stored,
    }
}

fn fields(stored: &str) -> Vec<&str> {
    stored.split('$').collect()
}

fn is_crypt(text: &str) -> bool {
    text.bytes().all(|byte| CRYPT_DIGITS.contains(&byte))
}

fn same(ours: &[u8], stored: &[u8]) -> bool {
    ours.ct_eq(stored).into()
}

fn digest<D: Digest>(first: &[u8], second: &[u8]) -> Vec<u8> {
    D::new().chain_update(first).chain_update(second).finalize().to_vec()
}

fn md5_crypt(password: &[u8], stored: &str) -> bool {
    if stored.starts_with("$apr1$") {
        crypt3_rs::crypt::apr1::verify(password, stored)
    } else {
        crypt3_rs::crypt::md5::verify(password, stored)
    }
}

fn phpass_cost(stored: &str) -> Option<u64> {
    let digit = stored.as_bytes().get(3).filter(|_| stored.len() == 34)?;
    CRYPT_DIGITS.iter().zip(0..).find_map(|(known, cost)| (known == digit).then_some(cost))
}

/// MD5, iterated. The one crate for it panics on malformed input and compares in variable time.
fn phpass(password: &[u8], stored: &str) -> Option<bool> {
    let mut sum = Md5::new().chain_update(stored.get(4..12)?).chain_update(password).finalize();
    for _ in 0..1u64.checked_shl(phpass_cost(stored)?.try_into().ok()?)? {
        sum = Md5::new().chain_update(sum).chain_update(password).finalize();
    }
    // Six bits a digit, lowest first.
    let bits = u128::from_le_bytes(sum.into());
    let digits =
        (0..22).map(|place| CRYPT_DIGITS.get((bits >> (6 * place)) as usize & 63).copied());
    Some(same(&digits.collect::<Option<Vec<u8>>>()?, stored.get(12..)?.as_bytes()))
}

/// `{SSHA}` and its kin: base64 of the digest of password and salt, followed by the salt.
fn ldap_digest(password: &[u8], stored: &str) -> Option<bool> {
    type Hash = fn(&[u8], &[u8]) -> Vec<u8>;
    let (tag, encoded) = stored.split_once('}')?;
    let (length, hash): (usize, Hash) = match tag.to_ascii_uppercase().as_str() {
        "{MD5" | "{SMD5" => (16, digest::<Md5>),
        "{SHA" | "{SSHA" => (20, digest::<Sha1>),
        "{SHA256" | "{SSHA256" => (32, digest::<Sha256>),
        _ => (64, digest::<Sha512>),
    };
    let decoded = STANDARD.decode(encoded).ok()?;
    let (sum, salt) = decoded.split_at_checked(length)?;
    Some(same(&hash(password, salt), sum))
}

fn django_pbkdf2(password: &[u8], stored: &str) -> Option<bool> {
    let [name, rounds, salt, sum] = *fields(stored).as_slice() else { return None };
    let (rounds, salt, sum) = (rounds.parse().ok()?, salt.as_bytes(), STANDARD.decode(sum).ok()?);
    Some(match name {
        "pbkdf2_sha1" => same(&pbkdf2::pbkdf2_hmac_array::<Sha1, 20>(password, salt, rounds), &sum),
        _ => same(&pbkdf2::pbkdf2_hmac_array::<Sha256, 32>(password, salt, rounds), &sum),
    })
}

fn django_salted(password: &[u8], stored: &str) -> Option<bool> {
    let [name, salt, sum] = *fields(stored).as_slice() else { return None };
    let hash = if name == "md5" { digest::<Md5> } else { digest::<Sha1> };
    Some(same(&hash(salt.as_bytes(), password), &hex::decode(sum).ok()?))
}
