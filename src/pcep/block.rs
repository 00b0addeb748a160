//! The objects that concern one LSP: a state report, an update or initiate request, a path
//! request or a reply. Within a block the order does not matter.

use super::codes::class;
use super::{Association, Body, Endpoints, Lsp, Message, Object, Rp, Srp, Subobject};

#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    pub objects: &'a [Object],
}

impl Message {
    /// A block starts at each SRP or RP, and at each LSP object that has none to itself.
    pub fn blocks(&self) -> impl Iterator<Item = Block<'_>> {
        let mut rest = self.objects.as_slice();
        std::iter::from_fn(move || {
            let (mut started, mut has_lsp) = (false, false);
            let starts_next = |object: &Object| match object.body.class_and_type().0 {
                class::SRP | class::RP => std::mem::replace(&mut started, true),
                class::LSP => {
                    started = true;
                    std::mem::replace(&mut has_lsp, true)
                }
                _ => false,
            };
            let objects;
            (objects, rest) =
                rest.split_at(rest.iter().position(starts_next).unwrap_or(rest.len()));
            (!objects.is_empty()).then_some(Block { objects })
        })
    }
}

/// The contents of every object that matches.
macro_rules! each {
    ($block:expr, $pattern:pat => $value:expr) => {
        $block.bodies().filter_map(|body| match body {
            $pattern => Some($value),
            _ => None,
        })
    };
}

impl<'a> Block<'a> {
    pub fn bodies(self) -> impl Iterator<Item = &'a Body> {
        self.objects.iter().map(|object| &object.body)
    }

    pub fn srp(self) -> Option<&'a Srp> {
        each!(self, Body::Srp(srp) => srp).next()
    }

    pub fn rp(self) -> Option<&'a Rp> {
        each!(self, Body::Rp(rp) => rp).next()
    }

    pub fn lsp(self) -> Option<&'a Lsp> {
        each!(self, Body::Lsp(lsp) => lsp).next()
    }

    pub fn endpoints(self) -> Option<Endpoints> {
        each!(self, Body::Endpoints(endpoints) => *endpoints).next()
    }

    pub fn ero(self) -> Option<&'a [Subobject]> {
        each!(self, Body::Ero(route) => route.as_slice()).next()
    }

    pub fn associations(self) -> impl Iterator<Item = &'a Association> {
        each!(self, Body::Association(association) => association)
    }

    /// One of the values in Cisco's VENDOR-INFORMATION object. Its TLV of that name numbers other
    /// things alike.
    pub fn cisco_value(self, wanted: u16) -> Option<u32> {
        each!(self, Body::Vendor(vendor) => vendor).find_map(|vendor| vendor.cisco_value(wanted))
    }
}
