//! Sessions, extractors and route guards for axum, on LiveUser.
