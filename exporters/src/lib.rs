//! The formats that git-ferry writes from Git, one folder each.

pub mod bundle;
pub mod mail;
pub mod stream;

use git_ferry_core::convert::Exporter;

/// Every exporter.
pub const ALL: &[&dyn Exporter] = &[&stream::Stream, &bundle::Bundle];
