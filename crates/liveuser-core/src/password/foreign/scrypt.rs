//! scrypt, as four frameworks spell it.

use super::{Hash, Parsed, from_base64, parts, same, whole};
use crate::{Error, Result};

/// The same as for Argon2: this much memory, and four passes over it.
const MAX_MEMORY: u128 = 256 << 20;
const MAX_WORK: u128 = 4 * MAX_MEMORY;

struct Scrypt {
    cost: Cost,
    salt: Vec<u8>,
    sum: Vec<u8>,
}

/// scrypt's parameters, which yescrypt shares.
#[derive(Clone, Copy)]
pub(super) struct Cost {
    pub(super) blocks: u64,
    pub(super) block_size: u32,
    pub(super) lanes: u32,
}

/// `scrypt$N$salt$r$p$base64`
pub(super) fn django(stored: &str) -> Parsed<'_> {
    let [_, blocks, salt, block_size, lanes, sum] = parts(stored, '$')?;
    new(Cost::parse(blocks.parse().ok()?, block_size, lanes)?, salt.into(), from_base64(sum)?)
}

/// `scrypt:N:r:p$salt$hex`
pub(super) fn werkzeug(stored: &str) -> Parsed<'_> {
    let [method, salt, sum] = parts(stored, '$')?;
    let [_, blocks, block_size, lanes] = parts(method, ':')?;
    new(Cost::parse(blocks.parse().ok()?, block_size, lanes)?, salt.into(), hex::decode(sum).ok()?)
}

/// `$scrypt$ln=16,r=8,p=1$base64$base64`
pub(super) fn passlib(stored: &str) -> Parsed<'_> {
    let ["", _, settings, salt, sum] = parts(stored, '$')? else { return None };
    let [exponent, block_size, lanes] = parts(settings, ',')?;

    let blocks = 1u64.checked_shl(exponent.strip_prefix("ln=")?.parse().ok()?)?;
    let cost = Cost::parse(blocks, block_size.strip_prefix("r=")?, lanes.strip_prefix("p=")?)?;
    new(cost, from_base64(salt)?, from_base64(sum)?)
}

/// `{scrypt}$e0801$base64$base64`, where the hex number has a byte each for log N, r and p.
pub(super) fn spring(stored: &str) -> Parsed<'_> {
    let [_, settings, salt, sum] = parts(stored, '$')?;
    let [0, exponent, block_size, lanes] = u32::from_str_radix(settings, 16).ok()?.to_be_bytes()
    else {
        return None;
    };

    let blocks = 1u64.checked_shl(exponent.into())?;
    let cost = Cost { blocks, block_size: block_size.into(), lanes: lanes.into() };
    new(cost, from_base64(salt)?, from_base64(sum)?)
}

fn new(cost: Cost, salt: Vec<u8>, sum: Vec<u8>) -> Parsed<'static> {
    if cost.blocks < 2 || !cost.blocks.is_power_of_two() || cost.block_size == 0 || cost.lanes == 0
    {
        return None;
    }
    Some(Box::new(Scrypt { cost, salt, sum: whole(sum)? }))
}

impl Hash for Scrypt {
    fn check_cost(&self) -> Result<()> {
        self.cost.check()
    }

    fn matches(&self, password: &[u8]) -> bool {
        let Cost { blocks, block_size, lanes } = self.cost;
        let Ok(params) = ::scrypt::Params::new(blocks.ilog2() as u8, block_size, lanes) else {
            return false;
        };

        let mut sum = vec![0; self.sum.len()];
        ::scrypt::scrypt(password, &self.salt, &params, &mut sum).is_ok() && same(&sum, &self.sum)
    }
}

impl Cost {
    fn parse(blocks: u64, block_size: &str, lanes: &str) -> Option<Self> {
        Some(Self { blocks, block_size: block_size.parse().ok()?, lanes: lanes.parse().ok()? })
    }

    pub(super) fn check(self) -> Result<()> {
        let memory = 128 * u128::from(self.block_size) * u128::from(self.blocks);
        if memory > MAX_MEMORY || self.lanes > 64 || memory * u128::from(self.lanes) > MAX_WORK {
            return Err(Error::invalid("asks for more memory or time than scrypt is allowed here"));
        }
        Ok(())
    }
}
