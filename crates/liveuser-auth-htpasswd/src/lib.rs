//! LiveUser accounts in an Apache htpasswd file.
