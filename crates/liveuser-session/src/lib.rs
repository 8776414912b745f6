//! Sessions, remember-me tokens and login throttling for LiveUser.
