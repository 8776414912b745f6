//! Throwaway databases and servers for the tests.
