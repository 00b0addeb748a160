//! Reads valid configuration into Rust types, with the modules' defaults.

use std::net::{IpAddr, Ipv6Addr};
use std::path::PathBuf;
use std::time::Duration;

use compact_str::CompactString;

use crate::datastore::{Item, Node};
use crate::schema::{SchemaNode, Value};

/// A container or a list entry that has passed validation.
///
/// Names are fixed in the code, so an unknown one panics, as does a value of another type.
pub struct Config {
    schema: &'static SchemaNode,
    node: Node,
}

pub trait FromValue: Sized {
    fn from_value(value: &Value) -> Option<Self>;
}

impl Config {
    pub fn new(schema: &'static SchemaNode, node: Node) -> Self {
        Self { schema, node }
    }

    pub fn name(&self) -> CompactString {
        self.get("name")
    }

    /// A leaf that is mandatory or has a default.
    pub fn get<T: FromValue>(&self, name: &str) -> T {
        self.optional(name).unwrap_or_else(|| panic!("{name} has no value"))
    }

    pub fn optional<T: FromValue>(&self, name: &str) -> Option<T> {
        let leaf = self.child(name);
        self.node.item(leaf).and_then(Item::value).or(leaf.default.as_ref()).map(convert)
    }

    pub fn values<T: FromValue>(&self, name: &str) -> Vec<T> {
        self.node.values(self.child(name).name).map(|value| convert(&value)).collect()
    }

    /// A container without presence, which is there even when nothing in it is set.
    pub fn container(&self, name: &str) -> Self {
        self.present(name).unwrap_or_else(|| Self::new(self.child(name), Node::default()))
    }

    pub fn present(&self, name: &str) -> Option<Self> {
        let container = self.child(name);
        Some(Self::new(container, self.node.item(container)?.node()?))
    }

    /// What `read` makes of each entry of a list.
    pub fn list<T>(&self, name: &str, read: impl Fn(&Self) -> T) -> Vec<T> {
        let list = self.child(name);
        self.node.entries(name).map(|entry| read(&Self::new(list, entry))).collect()
    }

    fn child(&self, name: &str) -> &'static SchemaNode {
        let child =
            self.schema.child(name).unwrap_or_else(|| panic!("{} has no {name}", self.schema.name));
        #[cfg(test)]
        super::tests::note_read(child);
        child
    }
}

fn convert<T: FromValue>(value: &Value) -> T {
    T::from_value(value).expect("a value of the type that the module gives it")
}

macro_rules! from_value {
    ($($($target:ty),+: $convert:expr;)+) => {$($(
        impl FromValue for $target {
            fn from_value(value: &Value) -> Option<Self> {
                let convert: fn(&Value) -> Option<Self> = $convert;
                convert(value)
            }
        }
    )+)+};
}

from_value! {
    bool: Value::as_bool;
    u8, u16, u32, u64: Value::as_number;
    IpAddr: Value::as_address;
    String, CompactString, PathBuf: |value| value.as_str().map(Into::into);
    Duration: |seconds| seconds.as_number().map(Duration::from_secs);
    Ipv6Addr: |value| if let IpAddr::V6(address) = value.as_address()? { Some(address) } else { None };
}
