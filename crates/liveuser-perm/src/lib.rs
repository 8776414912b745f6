//! The permission container of LiveUser: the rules, their stores and their administration.
//!
//! A [`PermStore`](store::PermStore) holds [`Row`](store::Row)s. [`Permissions`] compiles the small part of
//! them into a [`Scheme`], resolves each user on demand into [`Rights`], and keeps both fresh.
//! [`PermAdmin`] makes changes. Apps reach all of it through the `liveuser` crate.

mod admin;
mod audit;
mod cycles;
mod deployment;
mod doctor;
mod explain;
mod level;
mod permissions;
mod policy;
mod profile;
mod rights;
mod rules;
mod scheme;
pub mod store;
mod user;

pub use admin::{Authority, PermAdmin, Section, Translation};
pub use audit::{AuditChange, AuditEntry};
pub use deployment::{Deployment, NameInUse};
pub use explain::{Explanation, Reason, Source, Step};
pub use level::{Grant, Level, Mode, PermType};
pub use permissions::{PermOptions, Permissions, Scan};
pub use policy::{Action, Effect, Plan, PlannedChange, Policy};
pub use rights::{Owners, Right, Rights};
pub use scheme::{ApplicationInfo, AreaInfo, GroupInfo, RightInfo, Scheme};
pub use user::{PermUser, UserKey};
