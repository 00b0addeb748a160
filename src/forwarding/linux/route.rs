//! A kernel route, as far as we install or read one.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;

/// Marks our routes: `ip route show table all proto 163`.
pub const PROTOCOL: u8 = 163;

/// Better than that of routing daemons (FRR 20, BIRD 32), and unlike anyone's default, so that
/// our route stands beside theirs.
pub const METRIC: u32 = 10;

/// Of the blackhole behind a route under drop-upon-invalid. The kernel deletes a route along with
/// its link, and the traffic must not take the ordinary routes until we have noticed.
pub const BACKSTOP_METRIC: u32 = METRIC + 1;

pub const MAIN_TABLE: u32 = 254;

/// The place of one route in the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Slot {
    Prefix { table: u32, prefix: IpNet },
    Label(u32),
}

/// What a route does with a packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    /// Never empty.
    Forward(Vec<NextHop>),
    Blackhole,
    /// Leaves the packet to the tables of later rules.
    Throw,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NextHop {
    /// The interface index.
    pub link: u32,
    pub gateway: Option<IpAddr>,
    pub encap: Encap,
    pub weight: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Encap {
    /// Outermost first; empty for none.
    Labels(Vec<u32>),
    /// H.Encaps (RFC 8986 section 5.1).
    Segments(Vec<Ipv6Addr>),
    /// End.B6.Encaps (RFC 8986 section 4.13).
    Binding(Vec<Ipv6Addr>),
}

impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Prefix { table, prefix } => write!(f, "{prefix} in table {table}"),
            Self::Label(label) => write!(f, "label {label}"),
        }
    }
}

/// Scales the weights to at most 256, the kernel's limit.
pub fn fit_weights(hops: &mut [NextHop]) {
    reduce(hops);
    let heaviest = hops.iter().map(|hop| hop.weight).max().unwrap_or(0);
    shrink(hops, heaviest, 256);
}

/// A label route has no weights, so a next hop is listed as often as its share asks.
pub fn repeat_by_weight(mut hops: Vec<NextHop>) -> Vec<NextHop> {
    // The kernel gives a label route 4096 bytes, and a next hop takes up to 152.
    const COPIES: u64 = 24;
    reduce(&mut hops);
    let total = hops.iter().map(|hop| hop.weight).sum();
    shrink(&mut hops, total, COPIES);
    reduce(&mut hops);
    let copies = |hop: NextHop| {
        let count = hop.weight as usize;
        std::iter::repeat_n(NextHop { weight: 1, ..hop }, count)
    };
    hops.into_iter().flat_map(copies).collect()
}

fn shrink(hops: &mut [NextHop], from: u64, to: u64) {
    let scaled = |weight| (weight as f64 * to as f64 / from as f64).round() as u64;
    if from > to {
        hops.iter_mut().for_each(|hop| hop.weight = scaled(hop.weight).max(1));
    }
}

fn reduce(hops: &mut [NextHop]) {
    fn gcd(a: u64, b: u64) -> u64 {
        if b == 0 { a } else { gcd(b, a % b) }
    }
    let divisor = hops.iter().map(|hop| hop.weight).fold(0, gcd).max(1);
    hops.iter_mut().for_each(|hop| hop.weight /= divisor);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hops(weights: &[u64]) -> Vec<NextHop> {
        let hop =
            |(link, &weight)| NextHop { link, gateway: None, encap: Encap::Labels(vec![]), weight };
        (0..).zip(weights).map(hop).collect()
    }

    #[test]
    fn weights_keep_their_ratio_within_the_kernels_range() {
        for (given, fitted) in
            [([300, 100], [3, 1]), ([1001, 500], [256, 128]), ([u32::MAX.into(), 1], [256, 1])]
        {
            let mut given = hops(&given);
            fit_weights(&mut given);
            assert_eq!(given, hops(&fitted));
        }
    }

    #[test]
    fn a_label_route_repeats_its_heavier_next_hops() {
        let links =
            |weights| Vec::from_iter(repeat_by_weight(hops(weights)).iter().map(|h| h.link));
        assert_eq!(links(&[30, 10]), [0, 0, 0, 1]);
        assert_eq!(links(&[1001, 500]), [0, 0, 1]);
        assert_eq!(links(&[1_000_000, 1]).len(), 25);
    }
}
