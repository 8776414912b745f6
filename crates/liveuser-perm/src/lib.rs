//! The permission rules, stores and administration of LiveUser.
