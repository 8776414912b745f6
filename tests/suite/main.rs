//! Tests that cross crates. Those of the command and its server are in `crates/liveuser-cli/tests`.
#![cfg(test)]

mod admin;
mod compatibility;
mod config;
mod delegation;
mod directory;
mod doctor;
mod existing_databases;
mod faults;
mod freshness;
mod fuzz;
mod guards;
mod hashes;
mod login;
mod model;
mod outages;
mod policy;
mod rules;
mod site;
mod throttle;
mod worlds;
