//! What the agent asks of a data plane, and what it hears back.

use std::net::{IpAddr, Ipv6Addr};

/// One step towards the wanted forwarding state. Changes to one key may be merged.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    /// Installs the entry, or replaces the one with the same key.
    Set(Entry),
    Remove(Key),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Key {
    Tunnel { name: String },
    Policy { color: u32, endpoint: IpAddr },
}

/// A tunnel or an SR policy. It is replaced whole, so a switchover leaves no gap.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Entry {
    pub key: Key,
    pub color: Option<u32>,
    pub source: Option<IpAddr>,
    pub endpoint: IpAddr,
    /// Every path that has hops and is administratively up, best first. Failed paths stay
    /// listed, so that the data plane can say when they work again.
    pub paths: Vec<Path>,
    /// The path that is to carry the traffic.
    pub active: Option<PathId>,
    /// No path is valid, and the traffic is to be discarded (RFC 9256 section 8.2).
    pub drop: bool,
    /// `drop` would be set if every path failed, so traffic must never take the ordinary routes.
    pub drop_upon_invalid: bool,
    pub binding_label: Option<u32>,
    pub binding_srv6_sid: Option<Ipv6Addr>,
    pub explicit_null: ExplicitNull,
}

/// Names one version of one path. A path whose route changes gets a new id, so a late answer
/// about the old route is never taken for one about the new.
pub type PathId = u64;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Path {
    pub id: PathId,
    /// The symbolic name.
    pub name: String,
    pub route: Route,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Route {
    RsvpTe {
        hops: Vec<Hop>,
        /// Bits per second.
        bandwidth: Option<u64>,
        setup_priority: u8,
        hold_priority: u8,
    },
    SrMpls(Vec<SegmentList<u32>>),
    Srv6(Vec<SegmentList<Ipv6Addr>>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Hop {
    pub address: IpAddr,
    pub loose: bool,
}

/// Never empty, and never of weight 0. The first segment is visited first.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SegmentList<Sid> {
    pub weight: u32,
    pub segments: Vec<Sid>,
}

/// The families of unlabelled packets that get an explicit null label (RFC 9256 section 4.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ExplicitNull {
    pub ipv4: bool,
    pub ipv6: bool,
}

/// What the data plane says about a path, at first and whenever that changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PathStatus {
    Up,
    Down { reason: String },
}
