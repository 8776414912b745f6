//! Ids, passwords, the container trait and the login chain of LiveUser.
