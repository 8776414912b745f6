//! A third-party authentication container, as a sample.
