//! A small axum app on LiveUser, as a sample.
