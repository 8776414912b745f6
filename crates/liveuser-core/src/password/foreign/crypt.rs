//! The formats of Unix's `crypt`, and phpass, which borrows its digits.

use md5::Md5;
use sha2::{Digest, Sha512};
use yescrypt::PasswordVerifier;

use super::{Hash, Parsed, allow_cost, parts, same, scrypt::Cost};
use crate::{Result, Strength};

const DIGITS: &[u8; 64] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

struct DesCrypt<'a>(&'a str);

pub(super) fn des(stored: &str) -> Parsed<'_> {
    is_digits(stored).then(|| Box::new(DesCrypt(stored)) as _)
}

impl Hash for DesCrypt<'_> {
    fn matches(&self, password: &[u8]) -> bool {
        #[allow(deprecated, reason = "only ever verified, so that its users can be upgraded")]
        crypt3_rs::crypt::unix::verify(password, self.0)
    }

    fn strength(&self) -> Strength {
        Strength::Weak
    }
}

struct Md5Crypt<'a> {
    stored: &'a str,
    salt: &'a str,
}

/// `$1$salt$sum` and `$apr1$salt$sum`
pub(super) fn md5(stored: &str) -> Parsed<'_> {
    let ["", _, salt, sum] = parts(stored, '$')? else { return None };
    let is_whole = is_salt(salt) && sum.len() == 22 && is_digits(sum);
    is_whole.then(|| Box::new(Md5Crypt { stored, salt }) as _)
}

impl Hash for Md5Crypt<'_> {
    fn matches(&self, password: &[u8]) -> bool {
        if self.stored.starts_with("$1$") {
            let ours = md5crypt::md5crypt(password, self.salt.as_bytes());
            return same(&ours, self.stored.as_bytes());
        }
        str::from_utf8(password)
            .is_ok_and(|password| htauth::verify_password(password, self.stored).unwrap_or(false))
    }

    fn strength(&self) -> Strength {
        Strength::Weak
    }
}

struct ShaCrypt<'a> {
    tag: &'a str,
    rounds: u32,
    salt: &'a str,
    sum: &'a str,
}

/// `$6$salt$sum` and `$6$rounds=10000$salt$sum`
pub(super) fn sha(stored: &str) -> Parsed<'_> {
    let (tag, rounds, salt, sum) = match stored.split('$').collect::<Vec<_>>().as_slice() {
        ["", tag, rounds, salt, sum] => {
            (*tag, rounds.strip_prefix("rounds=")?.parse().ok()?, *salt, *sum)
        }
        ["", tag, salt, sum] if !salt.starts_with("rounds=") => (*tag, 5000, *salt, *sum),
        _ => return None,
    };
    (is_salt(salt) && is_digits(sum)).then(|| Box::new(ShaCrypt { tag, rounds, salt, sum }) as _)
}

impl Hash for ShaCrypt<'_> {
    fn check_cost(&self) -> Result<()> {
        allow_cost(self.rounds.into(), 1_000_000)
    }

    // The crate's own parser takes fewer characters in a salt than Apache and glibc do.
    fn matches(&self, password: &[u8]) -> bool {
        let Ok(params) = sha_crypt::Params::new(self.rounds) else { return false };
        let salt = self.salt.as_bytes();

        let written = match self.tag {
            "5" => shuffled(&sha_crypt::sha256_crypt(password, salt, params), 21),
            _ => shuffled(&sha_crypt::sha512_crypt(password, salt, params), 22),
        };
        same(&to_digits(&written), self.sum.as_bytes())
    }
}

/// SHA-crypt writes its sum in threes: a byte from each third, starting `stride` further each time.
fn shuffled(sum: &[u8], stride: usize) -> Vec<u8> {
    let third = sum.len() / 3;
    let in_threes = (0..third)
        .flat_map(|group| [2, 1, 0].map(|part| (group * stride + part * third) % (3 * third)));
    in_threes.chain(3 * third..sum.len()).filter_map(|index| sum.get(index).copied()).collect()
}

struct Yescrypt<'a> {
    stored: &'a str,
    cost: Cost,
}

/// `$y$j9T$salt$sum`. Longer settings carry a time factor, which `crypt` never sets by itself.
pub(super) fn yescrypt(stored: &str) -> Parsed<'_> {
    let ["", _, settings, salt, sum] = parts(stored, '$')? else { return None };
    if settings.len() != 3 || sum.len() != 43 || ![settings, salt, sum].into_iter().all(is_digits) {
        return None;
    }

    let params: yescrypt::Params = settings.parse().ok()?;
    let cost = Cost { blocks: params.n(), block_size: params.r(), lanes: params.p() };
    Some(Box::new(Yescrypt { stored, cost }))
}

impl Hash for Yescrypt<'_> {
    fn check_cost(&self) -> Result<()> {
        self.cost.check()
    }

    fn matches(&self, password: &[u8]) -> bool {
        yescrypt::Yescrypt::default().verify_password(password, self.stored).is_ok()
    }
}

/// A digest, iterated. The one crate for it panics on malformed input and compares in variable time.
struct Phpass<'a> {
    iterate: Iterate,
    /// The logarithm of the number of rounds.
    cost: u64,
    salt: &'a str,
    sum: &'a str,
}

type Iterate = fn(&Phpass<'_>, &[u8]) -> Vec<u8>;

/// What Drupal makes of a bare MD5 that it inherits: the hash is of that, in hex.
struct OverMd5<'a>(Box<dyn Hash + 'a>);

/// `$P$`, a digit for the cost, 8 of salt, and the sum. Drupal's `$S$` has SHA-512 for MD5.
pub(super) fn phpass(stored: &str) -> Parsed<'_> {
    let (iterate, length): (Iterate, _) = match stored.get(..3)? {
        "$S$" => (iterate::<Sha512>, 55),
        _ => (iterate::<Md5>, 34),
    };
    if stored.len() != length {
        return None;
    }

    let digit = stored.as_bytes().get(3)?;
    let cost = DIGITS.iter().position(|known| known == digit)? as u64;
    Some(Box::new(Phpass { iterate, cost, salt: stored.get(4..12)?, sum: stored.get(12..)? }))
}

pub(super) fn drupal(stored: &str) -> Parsed<'_> {
    match stored.strip_prefix('U') {
        Some(inner) => Some(Box::new(OverMd5(phpass(inner)?))),
        None => phpass(stored),
    }
}

fn iterate<D: Digest>(hash: &Phpass<'_>, password: &[u8]) -> Vec<u8> {
    let mut sum = D::new().chain_update(hash.salt).chain_update(password).finalize();
    for _ in 0..1u64 << hash.cost {
        sum = D::new().chain_update(sum).chain_update(password).finalize();
    }
    sum.to_vec()
}

impl Hash for Phpass<'_> {
    fn check_cost(&self) -> Result<()> {
        allow_cost(self.cost, 20)
    }

    fn matches(&self, password: &[u8]) -> bool {
        let mut digits = to_digits(&(self.iterate)(self, password));
        digits.truncate(self.sum.len());
        same(&digits, self.sum.as_bytes())
    }
}

impl Hash for OverMd5<'_> {
    fn check_cost(&self) -> Result<()> {
        self.0.check_cost()
    }

    fn matches(&self, password: &[u8]) -> bool {
        self.0.matches(hex::encode(Md5::digest(password)).as_bytes())
    }
}

/// Six bits a digit, the lowest first.
fn to_digits(bytes: &[u8]) -> Vec<u8> {
    let of_three = |three: &[u8]| {
        let bits = three.iter().rev().fold(0, |bits, byte| bits << 8 | usize::from(*byte));
        (0..=three.len()).filter_map(move |place| DIGITS.get(bits >> (6 * place) & 63).copied())
    };
    bytes.chunks(3).flat_map(of_three).collect()
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| DIGITS.contains(&byte))
}

fn is_salt(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_graphic())
}
