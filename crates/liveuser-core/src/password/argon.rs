use argon2::{
    Argon2, Params,
    password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash},
};

use crate::{Error, PasswordScheme, Result, Secret, Strength};

const MAX_MEMORY_KIB: u32 = 256 * 1024;
/// Memory times passes: four passes over the most memory.
const MAX_WORK: u64 = 4 * MAX_MEMORY_KIB as u64;
const MAX_LANES: u32 = 64;

pub(super) struct Argon;

impl PasswordScheme for Argon {
    fn recognises(&self, stored: &str) -> bool {
        ["$argon2id$", "$argon2i$", "$argon2d$"].iter().any(|tag| phc(stored).starts_with(tag))
    }

    fn check(&self, stored: &str) -> Result<()> {
        let params = params(stored).ok_or_else(|| Error::invalid("is a malformed Argon2 hash"))?;
        if params.m_cost() > MAX_MEMORY_KIB
            || work(&params) > MAX_WORK
            || params.p_cost() > MAX_LANES
        {
            return Err(Error::invalid("asks for more memory or time than Argon2 is allowed here"));
        }
        Ok(())
    }

    fn verify(&self, password: &[u8], stored: &str) -> bool {
        PasswordHash::new(phc(stored))
            .is_ok_and(|hash| Argon2::default().verify_password(password, &hash).is_ok())
    }

    fn strength(&self, stored: &str) -> Strength {
        let costly = params(stored).is_some_and(|params| work(&params) >= work(&Params::DEFAULT));
        if costly && stored.starts_with("$argon2id$") { Strength::Current } else { Strength::Slow }
    }
}

pub(super) fn hash(password: &[u8]) -> Result<Secret> {
    match Argon2::default().hash_password(password) {
        Ok(hash) => Ok(hash.to_string().into()),
        Err(error) => Err(Error::unavailable(format_args!("Argon2 failed: {error}"))),
    }
}

pub(super) fn decoy() -> Secret {
    let (memory, passes) = (Params::DEFAULT_M_COST, Params::DEFAULT_T_COST);
    format!("$argon2id$v=19$m={memory},t={passes},p=1${}${}", "A".repeat(22), "A".repeat(43)).into()
}

/// Django and OpenLDAP put their own tag in front of the usual string.
fn phc(stored: &str) -> &str {
    stored.strip_prefix("argon2").or_else(|| stored.strip_prefix("{ARGON2}")).unwrap_or(stored)
}

fn params(stored: &str) -> Option<Params> {
    let hash = PasswordHash::new(phc(stored)).ok().filter(|hash| hash.hash.is_some())?;
    // The crate multiplies the lanes by eight before it checks their range.
    hash.params.get_decimal("p").filter(|lanes| *lanes <= Params::MAX_P_COST)?;
    Params::try_from(&hash).ok()
}

fn work(params: &Params) -> u64 {
    u64::from(params.m_cost()) * u64::from(params.t_cost())
}
