//! Routes to and from rtnetlink messages.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    MplsLabel, RouteAddress, RouteAttribute as Attribute, RouteFlags, RouteLwEnCapType,
    RouteLwTunnelEncap, RouteMessage, RouteMplsIpTunnel, RouteNextHop, RouteNextHopFlags,
    RouteSeg6IpTunnel, RouteSeg6LocalTunnel, RouteType, RouteVia, Seg6Header, Seg6LocalAction,
    Seg6LocalSrh, Seg6Mode,
};

use super::route::{BACKSTOP_METRIC, Encap, MAIN_TABLE, METRIC, NextHop, PROTOCOL, Slot, Target};

/// A route that the kernel told us of. Of its encapsulation, only a label route's is read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KernelRoute {
    pub slot: Slot,
    /// It has our metric, or is a label route, so it cannot stand beside one of ours.
    pub takes_slot: bool,
    pub our_protocol: bool,
    /// It is our blackhole behind the slot.
    pub backstop: bool,
    /// Empty unless it is a unicast route.
    pub next_hops: Vec<NextHop>,
}

impl KernelRoute {
    pub fn is_ours(&self) -> bool {
        self.takes_slot && self.our_protocol
    }

    pub fn decode(message: &RouteMessage) -> Option<Self> {
        let header = &message.header;
        let (mut destination, mut table, mut metric, mut multipath) =
            (None, header.table.into(), 0, None);
        for attribute in &message.attributes {
            match attribute {
                Attribute::Destination(address) => destination = Some(address),
                Attribute::Table(id) => table = *id,
                Attribute::Priority(priority) => metric = *priority,
                Attribute::MultiPath(hops) => multipath = Some(hops),
                _ => {}
            }
        }
        let prefix = |address| {
            let prefix = IpNet::new(address, header.destination_prefix_length).ok()?;
            Some(Slot::Prefix { table, prefix })
        };
        let slot = match (header.address_family, destination) {
            (AddressFamily::Mpls, Some(RouteAddress::Mpls(top))) => Slot::Label(top.label),
            (AddressFamily::Inet | AddressFamily::Inet6, Some(address)) => prefix(ip(address)?)?,
            (AddressFamily::Inet, None) => prefix(Ipv4Addr::UNSPECIFIED.into())?,
            (AddressFamily::Inet6, None) => prefix(Ipv6Addr::UNSPECIFIED.into())?,
            _ => return None,
        };
        let next_hops = match (header.kind, multipath) {
            (RouteType::Unicast, Some(hops)) => {
                hops.iter().filter_map(|h| next_hop(h.interface_index, &h.attributes)).collect()
            }
            (RouteType::Unicast, None) => next_hop(0, &message.attributes).into_iter().collect(),
            _ => Vec::new(),
        };
        let plain = header.tos == 0 && header.source_prefix_length == 0;
        let our_protocol = u8::from(header.protocol) == PROTOCOL;
        Some(Self {
            slot,
            takes_slot: matches!(slot, Slot::Label(_)) || (plain && metric == METRIC),
            our_protocol,
            backstop: our_protocol && plain && metric == BACKSTOP_METRIC,
            next_hops,
        })
    }
}

fn next_hop(link: u32, attributes: &[Attribute]) -> Option<NextHop> {
    let mut hop = NextHop { link, gateway: None, encap: Encap::Labels(Vec::new()), weight: 1 };
    for attribute in attributes {
        match attribute {
            Attribute::Oif(link) => hop.link = *link,
            Attribute::Gateway(address) => hop.gateway = ip(address),
            Attribute::Via(RouteVia::Inet(address)) => hop.gateway = Some((*address).into()),
            Attribute::Via(RouteVia::Inet6(address)) => hop.gateway = Some((*address).into()),
            // An IP route cannot name a link-layer address.
            Attribute::Via(_) => return None,
            Attribute::NewDestination(stack) => {
                hop.encap = Encap::Labels(stack.iter().map(|entry| entry.label).collect());
            }
            _ => {}
        }
    }
    (hop.link != 0).then_some(hop)
}

fn ip(address: &RouteAddress) -> Option<IpAddr> {
    match *address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}

/// The request that creates or replaces our route.
pub fn install(slot: Slot, target: &Target) -> RouteMessage {
    let mut message = ours(slot, METRIC);
    message.header.kind = match target {
        Target::Forward(_) => RouteType::Unicast,
        Target::Blackhole => RouteType::BlackHole,
        Target::Throw => RouteType::Throw,
    };
    let Target::Forward(hops) = target else { return message };
    let family = message.header.address_family;
    // The gateway comes from a route that works, though perhaps on an unnumbered link.
    let onlink = |hop: &NextHop| hop.gateway.is_some() && family != AddressFamily::Mpls;
    let attributes = |hop| gateway(family, hop).into_iter().chain(encapsulation(family, hop));
    if let [hop] = hops.as_slice() {
        message.header.flags.set(RouteFlags::Onlink, onlink(hop));
        message.attributes.push(Attribute::Oif(hop.link));
        message.attributes.extend(attributes(hop));
    } else {
        let hops = hops.iter().map(|hop| {
            let mut next = multipath_hop(hop, attributes(hop));
            next.flags.set(RouteNextHopFlags::Onlink, onlink(hop));
            next
        });
        message.attributes.push(Attribute::MultiPath(hops.collect()));
    }
    message
}

/// The request that deletes our route. The kernel matches the protocol, except of a label.
pub fn remove(slot: Slot, target: &Target) -> RouteMessage {
    let mut message = ours(slot, METRIC);
    match (message.header.address_family, target) {
        (AddressFamily::Mpls, _) => message.header.kind = RouteType::Unicast,
        // Unless we name our gateways, those that others appended to the route go with them.
        (family @ AddressFamily::Inet6, Target::Forward(hops)) => {
            let hops = hops.iter().map(|hop| multipath_hop(hop, gateway(family, hop)));
            message.attributes.push(Attribute::MultiPath(hops.collect()));
        }
        _ => {}
    }
    message
}

/// The request that creates or deletes the blackhole behind our route.
pub fn backstop(slot: Slot) -> RouteMessage {
    let mut message = ours(slot, BACKSTOP_METRIC);
    message.header.kind = RouteType::BlackHole;
    message
}

/// The request for the route that a packet to `address` takes: as the table holds it, or else
/// narrowed to the one next hop that the kernel picks.
pub fn lookup(address: IpAddr, as_held: bool) -> RouteMessage {
    let mut message = to_prefix(address.into());
    message.header.flags.set(RouteFlags::FibMatch, as_held);
    // IPv4 names the table only on request, and IPv6 refuses the request.
    message.header.flags.set(RouteFlags::LookupTable, address.is_ipv4());
    message
}

/// The request for all routes of a family, or only for ours.
pub fn dump(family: AddressFamily, only_ours: bool) -> RouteMessage {
    let mut message = RouteMessage::default();
    message.header.address_family = family;
    if only_ours {
        message.header.protocol = PROTOCOL.into();
    }
    message
}

/// A deletion that matches no route. Before the kernel finds that out, it checks our privilege
/// and that it knows the encapsulation, loading its module if need be.
pub fn probe(encap: RouteLwEnCapType) -> RouteMessage {
    let mut message = to_prefix(IpAddr::from(Ipv4Addr::BROADCAST).into());
    message.header.protocol = PROTOCOL.into();
    message.attributes.extend([Attribute::Priority(u32::MAX), Attribute::EncapType(encap)]);
    message
}

fn ours(slot: Slot, metric: u32) -> RouteMessage {
    let mut message = RouteMessage::default();
    match slot {
        Slot::Prefix { table, prefix } => {
            message = to_prefix(prefix);
            message.attributes.extend([Attribute::Table(table), Attribute::Priority(metric)]);
        }
        Slot::Label(label) => {
            message.header.address_family = AddressFamily::Mpls;
            message.header.destination_prefix_length = 20;
            message.header.table = MAIN_TABLE as u8;
            message.attributes.push(Attribute::Destination(RouteAddress::Mpls(stack(&[label])[0])));
        }
    }
    message.header.protocol = PROTOCOL.into();
    message
}

fn to_prefix(prefix: IpNet) -> RouteMessage {
    let mut message = RouteMessage::default();
    message.header.address_family = match prefix {
        IpNet::V4(_) => AddressFamily::Inet,
        IpNet::V6(_) => AddressFamily::Inet6,
    };
    message.header.destination_prefix_length = prefix.prefix_len();
    message.attributes.push(Attribute::Destination(prefix.addr().into()));
    message
}

fn multipath_hop(hop: &NextHop, attributes: impl IntoIterator<Item = Attribute>) -> RouteNextHop {
    let mut next = RouteNextHop::default();
    next.interface_index = hop.link;
    next.hops = u8::try_from(hop.weight - 1).unwrap_or(u8::MAX);
    next.attributes.extend(attributes);
    next
}

fn gateway(family: AddressFamily, hop: &NextHop) -> Option<Attribute> {
    Some(match (family, hop.gateway?) {
        (AddressFamily::Mpls, IpAddr::V4(address)) => Attribute::Via(RouteVia::Inet(address)),
        (AddressFamily::Mpls | AddressFamily::Inet, IpAddr::V6(address)) => {
            Attribute::Via(RouteVia::Inet6(address))
        }
        // The kernel's form of 6PE (RFC 4798).
        (AddressFamily::Inet6, IpAddr::V4(address)) => {
            Attribute::Gateway(RouteAddress::Inet6(address.to_ipv6_mapped()))
        }
        (_, address) => Attribute::Gateway(address.into()),
    })
}

fn encapsulation(family: AddressFamily, hop: &NextHop) -> Vec<Attribute> {
    let (kind, parameters) = match &hop.encap {
        Encap::Labels(labels) if labels.is_empty() => return Vec::new(),
        Encap::Labels(labels) if family == AddressFamily::Mpls => {
            return vec![Attribute::NewDestination(stack(labels))];
        }
        Encap::Labels(labels) => {
            let labels = RouteMplsIpTunnel::Destination(stack(labels));
            (RouteLwEnCapType::Mpls, vec![RouteLwTunnelEncap::Mpls(labels)])
        }
        Encap::Segments(segments) => {
            let mut header = Seg6Header::default();
            header.mode = Seg6Mode::Encap;
            header.segments.clone_from(segments);
            let header = RouteLwTunnelEncap::Seg6(RouteSeg6IpTunnel::Seg6(header));
            (RouteLwEnCapType::Seg6, vec![header])
        }
        Encap::Binding(segments) => {
            // RFC 8754 section 2: routing type 4, and the last segment comes first.
            let mut header = Seg6LocalSrh::default();
            header.routing_type = 4;
            header.segments = segments.iter().rev().copied().collect();
            header.first_segment = (segments.len() - 1) as u8;
            header.segments_left = header.first_segment;
            let action = RouteSeg6LocalTunnel::Action(Seg6LocalAction::EndB6Encap);
            let parameters = [action, RouteSeg6LocalTunnel::Srh(header)];
            (RouteLwEnCapType::Seg6Local, parameters.map(RouteLwTunnelEncap::Seg6Local).into())
        }
    };
    vec![Attribute::EncapType(kind), Attribute::Encap(parameters)]
}

fn stack(labels: &[u32]) -> Vec<MplsLabel> {
    let entry = |(depth, &label)| MplsLabel {
        label,
        traffic_class: 0,
        bottom_of_stack: depth == labels.len(),
        ttl: 0,
    };
    (1..).zip(labels).map(entry).collect()
}
