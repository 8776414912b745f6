//! What can be told of a stored password from its looks, whether or not a scheme knows it.

/// What Spring and Nextcloud put in front of a hash that names itself anyway.
const WRAPPERS: [&str; 7] =
    ["{bcrypt}", "{argon2}", "{argon2@SpringSecurity_v5_8}", "{ldap}", "1|", "2|", "3|"];

/// No hash is shorter, apart from DES crypt.
const SHORTEST_HASH: usize = 20;

pub(super) fn unwrapped(stored: &str) -> &str {
    WRAPPERS.iter().find_map(|wrapper| stored.strip_prefix(wrapper)).unwrap_or(stored)
}

/// Whether `stored` starts as hashes do. Such a value is never read as plain text, even where its
/// scheme is unknown, or the hash itself would serve as the password.
pub(super) fn names_a_scheme(stored: &str) -> bool {
    let stored = stored.trim();
    let tagged = |open: char, close: char| {
        let tag = stored.strip_prefix(open).and_then(|rest| rest.split_once(close));
        tag.is_some_and(|(tag, rest)| {
            let word = tag.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-' || b == b'_');
            word && !tag.is_empty() && rest.len() >= 13
        })
    };
    let django = ["pbkdf2_", "sha1$", "md5$", "argon2$", "bcrypt$", "bcrypt_sha256$", "scrypt$"];

    tagged('$', '$')
        || tagged('{', '}')
        || (django.iter().any(|name| stored.starts_with(name)) && stored.matches('$').count() >= 2)
}

/// Whether `stored` is how Django and Unix say that there is no password. Old MySQL hashes start
/// with `*` too, and are long.
pub(super) fn says_no_password(stored: &str) -> bool {
    let stored = stored.trim();
    stored.starts_with('!') || (stored.starts_with('*') && stored.len() < SHORTEST_HASH)
}

/// Whether `stored`, which nothing here reads, is a hash rather than a word such as `LDAP`.
pub(super) fn looks_like_a_hash(stored: &str) -> bool {
    let stored = stored.trim();
    stored.len() >= SHORTEST_HASH
        && !stored.contains(' ')
        && stored.contains(|c: char| c.is_ascii_digit())
        && !says_no_password(stored)
}
