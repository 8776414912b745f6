//! The liveuser command: log in, check, explain, administer and serve.

fn main() {}
