//! LiveUser accounts in SQLite, PostgreSQL or MySQL/MariaDB.
