//! Tests of the datastores as a whole, on the real modules.

mod edits;
mod filters;
mod properties;
mod reference;
mod transactions;
mod xpath;
