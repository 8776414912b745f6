use std::{io, path::Path, time::Duration};

use liveuser_core::{Error, Result};
use sqlx::{
    ConnectOptions, Row,
    sqlite::{SqliteJournalMode, SqliteRow},
};
pub(super) use sqlx::{Sqlite as Db, sqlite::SqliteConnectOptions as Options};

use super::{
    Access, Dialect, MissingFile, Pooled,
    failure::{bad_url, has_code},
    pool_options,
};

pub(super) const DIALECT: Dialect = Dialect::Sqlite;
pub(super) const POOLED: fn(sqlx::pool::PoolConnection<Db>) -> Pooled = Pooled::Sqlite;

const CANNOT_OPEN: &str = "14";
/// `SQLITE_READONLY`, and its forms for a lock, a shared-memory file and a folder.
const READ_ONLY: [&str; 4] = ["8", "520", "1288", "1544"];

pub(super) fn pool(url: &str, folder: &Path, missing: MissingFile) -> Result<sqlx::SqlitePool> {
    if url.contains(":memory:") || url.contains("mode=memory") {
        return Err(Error::config("an in-memory SQLite database would be empty; name a file"));
    }

    let options: Options = url.parse().map_err(bad_url)?;
    let path = folder.join(options.get_filename());
    let is_new = missing == MissingFile::Create && !path.exists();
    // Shorter than any timeout around it, so that the error can say "locked".
    let mut options =
        options.filename(&path).create_if_missing(is_new).busy_timeout(Duration::from_secs(4));

    if is_new {
        // It will hold password hashes. An empty file is an empty database.
        crate::file::create(&path, "")?;
        // So that checks go on during a change. An existing file keeps its journal mode.
        options = options.journal_mode(SqliteJournalMode::Wal);
    } else if crate::file::is_read_only(&path) {
        options = options.read_only(true);
    }
    Ok(pool_options().connect_lazy_with(options.disable_statement_logging()))
}

/// The cause behind SQLite's "unable to open" and "readonly", which name none.
///
/// It must not open the file: closing it would release the locks that this process holds on it.
pub(super) fn advice(
    options: &Options,
    error: &sqlx::Error,
    access: Access,
) -> Option<&'static str> {
    let cannot_open = has_code(error, &[CANNOT_OPEN]);
    match access {
        Access::Connect if cannot_open => Some(match options.get_filename().metadata() {
            Ok(metadata) if metadata.is_dir() => "that is a folder, not a file",
            Ok(_) => "this user has no permission to read the file; check its owner and mode",
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                "this user has no permission to enter the file's folder"
            }
            Err(_) => "the file is missing; check the path, or create it with `liveuser init`",
        }),
        Access::Connect | Access::Read if cannot_open || has_code(error, &READ_ONLY) => Some(
            "to read a database in WAL mode, this user needs permission to create or read its -wal and \
             -shm files; run `PRAGMA journal_mode = DELETE` once, or give all its users one group that \
             may write to the file and its folder",
        ),
        Access::Write
            if has_code(error, &READ_ONLY) && has_anothers_wal(options.get_filename()) =>
        {
            Some(
                "this user has no permission to write its -wal and -shm files, which another user has \
             left; give them the owner of the database, and run `PRAGMA journal_mode = DELETE` if \
             others are only to read it",
            )
        }
        _ => None,
    }
}

#[cfg(unix)]
fn has_anothers_wal(database: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;

    let owner = |suffix: &str| {
        let mut name = database.as_os_str().to_owned();
        name.push(suffix);
        Path::new(&name).metadata().ok().map(|metadata| metadata.uid())
    };
    ["-wal", "-shm"].into_iter().filter_map(owner).any(|other| Some(other) != owner(""))
}

#[cfg(not(unix))]
fn has_anothers_wal(_database: &Path) -> bool {
    false
}

pub(super) fn describe(options: &Options) -> String {
    format!("SQLite database {}", options.get_filename().display())
}

pub(super) fn bytes(row: &SqliteRow, index: usize) -> sqlx::Result<Option<&[u8]>> {
    row.try_get_unchecked(index)
}
