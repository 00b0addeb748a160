//! XML as NETCONF needs it: a checked, compact document, and escaping.

mod document;
mod escape;
mod parser;

pub use document::{Attribute, Document, Element};
pub use escape::{Quoted, Text};
pub use parser::{Error, Limits};

/// The namespace of NETCONF's own elements and of the `operation` attribute.
pub const NETCONF: &str = "urn:ietf:params:xml:ns:netconf:base:1.0";

/// Strips XML's white space, which is narrower than Unicode's.
pub fn trim(text: &str) -> &str {
    text.trim_matches([' ', '\t', '\r', '\n'])
}

/// Whether an XML 1.0 document can hold this character at all.
pub fn is_legal(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}
