//! The `liveuser` binary, as a user runs it.
#![cfg(test)]

mod commands;
mod console;
mod crashes;
mod errors;
mod forward_auth;
mod import;
mod nodes;
mod pages;
mod proxies;
mod reference;
mod shell;
