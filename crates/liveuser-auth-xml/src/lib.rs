//! LiveUser accounts in PEAR's XML format.
