//! Conformance suites for LiveUser backends, and fixtures for apps.
