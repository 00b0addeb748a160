//! Values in the types of the IETF's modules, where those differ from ours.

use std::fmt::Display;
use std::net::IpAddr;

use compact_str::ToCompactString;

use crate::datastore::{Builder, Origin};
use crate::pcc;
use crate::schema::{Type, Value};

pub trait Leaves {
    /// A leaf in the canonical form of its own type. Left out if the type cannot hold the value.
    fn fitting(&mut self, name: &str, value: Option<impl Display>) -> &mut Self;

    /// An address, which is text where the type is a union or allows a zone.
    fn address(&mut self, name: &str, address: IpAddr) -> &mut Self;

    /// Says who chose the values that follow (RFC 8342 section 5.3.4).
    fn chosen_by(&mut self, origin: pcc::Origin) -> &mut Self;
}

impl Leaves for Builder {
    fn fitting(&mut self, name: &str, value: Option<impl Display>) -> &mut Self {
        let leaf = self.child(name);
        self.optional(name, value.and_then(|it| leaf.parse(&it.to_string(), &|_| None).ok()))
    }

    fn address(&mut self, name: &str, address: IpAddr) -> &mut Self {
        match (&self.child(name).ty, address) {
            (Type::Address { .. }, _) => self.leaf(name, address),
            (_, IpAddr::V4(_)) => self.leaf(name, address.to_compact_string()),
            (_, IpAddr::V6(_)) => self.fitting(name, Some(address)),
        }
    }

    fn chosen_by(&mut self, origin: pcc::Origin) -> &mut Self {
        self.origin = match origin {
            pcc::Origin::Configuration => Origin::Intended,
            pcc::Origin::Pce => Origin::Learned,
        };
        self
    }
}

/// Reads a key that [`Leaves::address`] wrote.
pub fn address_in(key: &Value) -> Option<IpAddr> {
    key.as_address().or_else(|| key.as_str()?.parse().ok())
}
