//! LiveUser accounts in an LDAP directory or Active Directory.
