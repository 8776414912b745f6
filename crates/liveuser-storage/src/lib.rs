//! Database, file and cache plumbing shared by the LiveUser backends.
