//! Login pages, forward auth, a JSON API and an admin console for LiveUser.
