//! The interface to the element's data plane, and its back ends.

mod entry;

pub use entry::*;
