//! The two rtnetlink sockets: one for requests, one for the kernel's notifications.
//!
//! The kernel carries out a request within `send`, so requests simply block. We use the crates
//! beneath `rtnetlink`, whose connection would queue notifications without bound and discard the
//! text of the kernel's errors.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::os::fd::{AsFd, OwnedFd};

use netlink_packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_EXCL, NLM_F_REPLACE, NLM_F_REQUEST,
    NLMSG_DONE, NLMSG_ERROR, NetlinkBuffer, NetlinkMessage, NlasIterator, Parseable,
};
use netlink_packet_route::address::AddressHeader;
use netlink_packet_route::link::{LinkFlags, LinkHeader, LinkMessage};
use netlink_packet_route::route::{RouteLwEnCapType, RouteMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Request};
use netlink_sys::{Socket, protocols::NETLINK_ROUTE};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::message::{self, KernelRoute};
use super::route::{Slot, Target};

/// The kernel's datagrams stay below this, since it sizes them by our reads.
const DATAGRAM: usize = 64 * 1024;

// Missing from libc.
const RTNLGRP_NEXTHOP: u32 = 32;
const RTM_NEWNEXTHOP: u16 = 104;
const RTM_DELNEXTHOP: u16 = 105;
const NLMSGERR_ATTR_MSG: u16 = 1;

/// A refusal, in the kernel's words if it has any.
#[derive(Debug, thiserror::Error)]
#[error("{}", text.clone().unwrap_or_else(|| cause.to_string()))]
pub struct Error {
    cause: io::Error,
    text: Option<String>,
}

impl Error {
    pub fn is(&self, errno: i32) -> bool {
        self.cause.raw_os_error() == Some(errno)
    }
}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        Self { cause, text: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    pub index: u32,
    /// Administratively up. When that ends, the kernel deletes routes without a word.
    pub enabled: bool,
    pub carrier: bool,
}

pub struct Kernel {
    socket: Socket,
    port: u32,
    sequence: u32,
    buffer: Vec<u8>,
}

impl Kernel {
    pub fn open() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        let port = socket.bind_auto()?.port_number();
        socket.set_cap_ack(true)?;
        socket.set_ext_ack(true)?;
        // Makes the kernel apply the filter of a dump.
        socket.set_netlink_get_strict_chk(true)?;
        Ok(Self { socket, port, sequence: 0, buffer: Vec::with_capacity(DATAGRAM) })
    }

    /// Fails with EEXIST if the slot is taken.
    pub fn create(&mut self, slot: Slot, target: &Target) -> Result<(), Error> {
        self.command(Request::NewRoute(message::install(slot, target)), NLM_F_CREATE | NLM_F_EXCL)
    }

    /// Replaces whatever is in the slot, in one step.
    pub fn replace(&mut self, slot: Slot, target: &Target) -> Result<(), Error> {
        let flags = NLM_F_CREATE | NLM_F_REPLACE;
        self.command(Request::NewRoute(message::install(slot, target)), flags)
    }

    pub fn delete(&mut self, slot: Slot, target: &Target) -> Result<(), Error> {
        self.delete_if_present(message::remove(slot, target))
    }

    pub fn create_backstop(&mut self, slot: Slot) -> Result<(), Error> {
        self.command(Request::NewRoute(message::backstop(slot)), NLM_F_CREATE | NLM_F_EXCL)
    }

    pub fn delete_backstop(&mut self, slot: Slot) -> Result<(), Error> {
        self.delete_if_present(message::backstop(slot))
    }

    /// Changes nothing, but waits for any change of a link that is under way. Fails with EPERM
    /// if we may not change routes.
    pub fn supports(&mut self, encap: RouteLwEnCapType) -> Result<bool, Error> {
        match self.command(Request::DelRoute(message::probe(encap)), 0) {
            Err(error) if error.is(libc::EOPNOTSUPP) => Ok(false),
            Err(error) if !error.is(libc::ESRCH) => Err(error),
            _ => Ok(true),
        }
    }

    /// The route that a packet to `address` takes, unless that discards it.
    pub fn lookup(&mut self, address: IpAddr) -> Option<KernelRoute> {
        let mut get = |as_held| {
            self.fetch(
                Request::GetRoute(message::lookup(address, as_held)),
                NLM_F_ACK,
                decode_route,
            )
            .ok()?
            .pop()
        };
        let mut route = get(true)?;
        if route.next_hops.is_empty() {
            // It may refer to a next-hop object.
            route.next_hops = get(false)?.next_hops;
        }
        Some(route)
    }

    pub fn routes(&mut self, family: AddressFamily, ours: bool) -> Result<Vec<KernelRoute>, Error> {
        // A kernel that lacks the family answers with all others.
        let of_family = |payload: &[u8]| {
            (payload.first() == Some(&family.into())).then(|| decode_route(payload)).flatten()
        };
        self.fetch(Request::GetRoute(message::dump(family, ours)), NLM_F_DUMP, of_family)
    }

    pub fn links(&mut self) -> Result<Vec<Link>, Error> {
        self.fetch(Request::GetLink(LinkMessage::default()), NLM_F_DUMP, decode_link)
    }

    fn delete_if_present(&mut self, route: RouteMessage) -> Result<(), Error> {
        match self.command(Request::DelRoute(route), 0) {
            Err(error) if error.is(libc::ESRCH) => Ok(()),
            result => result,
        }
    }

    fn command(&mut self, request: Request, flags: u16) -> Result<(), Error> {
        self.fetch(request, flags | NLM_F_ACK, |_| None::<()>).map(drop)
    }

    fn fetch<T>(
        &mut self,
        request: Request,
        flags: u16,
        decode: impl Fn(&[u8]) -> Option<T>,
    ) -> Result<Vec<T>, Error> {
        let mut request = NetlinkMessage::from(request);
        request.header.flags = NLM_F_REQUEST | flags;
        // An attribute has a length of 16 bits, and all next hops share one.
        if request.buffer_len() > u16::MAX.into() {
            return Err(io::Error::other("the route is too large for netlink").into());
        }
        // A dump that a change interrupted may have gaps.
        for _ in 0..10 {
            let (mut items, mut interrupted) = (Vec::new(), false);
            self.exchange(&mut request, |reply| {
                interrupted |= reply.flags() & NLM_F_DUMP_INTR != 0;
                items.extend(decode(reply.payload()));
            })?;
            if !interrupted {
                return Ok(items);
            }
        }
        Err(io::Error::other("the kernel's tables change too fast to be read").into())
    }

    fn exchange(
        &mut self,
        request: &mut NetlinkMessage<Request>,
        mut on_reply: impl FnMut(NetlinkBuffer<&[u8]>),
    ) -> Result<(), Error> {
        self.sequence = self.sequence.wrapping_add(1);
        request.header.sequence_number = self.sequence;
        request.finalize();
        self.buffer.clear();
        self.buffer.resize(request.buffer_len(), 0);
        request.serialize(&mut self.buffer);
        self.socket.send(&self.buffer, 0)?;
        loop {
            receive(&self.socket, &mut self.buffer)?;
            for reply in messages(&self.buffer).filter(|m| m.sequence_number() == self.sequence) {
                match reply.message_type() {
                    // After the code, an error repeats the request's header.
                    NLMSG_ERROR => return verdict(reply.payload(), 20),
                    NLMSG_DONE => return verdict(reply.payload(), 4),
                    _ => on_reply(reply),
                }
            }
        }
    }
}

/// A change that someone else made.
#[derive(Debug)]
pub enum Event {
    RouteAdded {
        route: KernelRoute,
        by_kernel: bool,
    },
    RouteDeleted(KernelRoute),
    Link(Link),
    /// IPv4 routes over a link go with its last address, without a word.
    AddressDeleted {
        link: u32,
    },
    /// A rule or a next-hop object changed, so any lookup may have another answer.
    LookupsChanged,
    /// The kernel had more to say than we could take.
    Overrun,
}

pub struct Monitor {
    socket: Socket,
    /// The sender of our own requests.
    own_port: u32,
    buffer: Vec<u8>,
}

impl Monitor {
    pub fn open(kernel: &Kernel) -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind_auto()?;
        socket.set_non_blocking(true)?;
        // The kernel grants up to net.core.rmem_max. An overrun costs only a rescan.
        socket.set_rx_buf_sz(8 << 20)?;
        for group in [
            libc::RTNLGRP_LINK,
            libc::RTNLGRP_IPV4_IFADDR,
            libc::RTNLGRP_IPV4_ROUTE,
            libc::RTNLGRP_IPV6_ROUTE,
            libc::RTNLGRP_IPV6_RULE,
            libc::RTNLGRP_MPLS_ROUTE,
            RTNLGRP_NEXTHOP,
        ] {
            socket.add_membership(group)?;
        }
        Ok(Self { socket, own_port: kernel.port, buffer: Vec::with_capacity(DATAGRAM) })
    }

    /// Tells the current runtime when events arrive.
    pub fn readiness(&self) -> io::Result<AsyncFd<OwnedFd>> {
        let descriptor = self.socket.as_fd().try_clone_to_owned()?;
        // SAFETY: an `OwnedFd` is open, and the same descriptor, for as long as it lives.
        Ok(unsafe { AsyncFd::register_with_interest(descriptor, Interest::READABLE) }?)
    }

    /// The events that are waiting; about `limit` of them at most.
    pub fn take_events(&mut self, limit: usize) -> Vec<Event> {
        let mut events = Vec::new();
        let mut overrun = false;
        while events.len() < limit {
            match receive(&self.socket, &mut self.buffer) {
                // What is still queued predates the rescan, and must not be applied after it.
                Ok(()) if overrun => {}
                Ok(()) => {
                    let foreign =
                        messages(&self.buffer).filter(|m| m.port_number() != self.own_port);
                    events.extend(foreign.filter_map(decode_event));
                }
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => overrun = true,
                Err(_) => break,
            }
        }
        events.extend(overrun.then_some(Event::Overrun));
        events
    }
}

/// Reads the next datagram that comes from the kernel.
fn receive(socket: &Socket, buffer: &mut Vec<u8>) -> io::Result<()> {
    loop {
        buffer.clear();
        match socket.recv_from(buffer, 0) {
            Ok((_, sender)) if sender.port_number() == 0 => return Ok(()),
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
    }
}

fn messages(mut datagram: &[u8]) -> impl Iterator<Item = NetlinkBuffer<&[u8]>> {
    std::iter::from_fn(move || {
        let message = NetlinkBuffer::new_checked(datagram).ok()?;
        let padded = (message.length() as usize).next_multiple_of(4);
        datagram = datagram.get(padded..).unwrap_or_default();
        Some(message)
    })
}

fn verdict(payload: &[u8], attributes_at: usize) -> Result<(), Error> {
    let code = payload.first_chunk().map_or(0, |code| i32::from_ne_bytes(*code));
    if code >= 0 {
        return Ok(());
    }
    let text = NlasIterator::new(payload.get(attributes_at..).unwrap_or_default())
        .map_while(Result::ok)
        .find(|attribute| attribute.kind() == NLMSGERR_ATTR_MSG)
        .map(|text| String::from_utf8_lossy(text.value()).trim_end_matches('\0').to_owned());
    Err(Error { cause: io::Error::from_raw_os_error(-code), text })
}

fn decode_event(message: NetlinkBuffer<&[u8]>) -> Option<Event> {
    let payload = message.payload();
    Some(match message.message_type() {
        libc::RTM_NEWROUTE => Event::RouteAdded {
            route: decode_route(payload)?,
            by_kernel: message.port_number() == 0,
        },
        libc::RTM_DELROUTE => Event::RouteDeleted(decode_route(payload)?),
        libc::RTM_NEWLINK => Event::Link(decode_link(payload)?),
        libc::RTM_DELLINK => {
            Event::Link(Link { enabled: false, carrier: false, ..decode_link(payload)? })
        }
        libc::RTM_DELADDR => {
            Event::AddressDeleted { link: AddressHeader::parse(payload).ok()?.index }
        }
        libc::RTM_NEWRULE | libc::RTM_DELRULE | RTM_NEWNEXTHOP | RTM_DELNEXTHOP => {
            Event::LookupsChanged
        }
        _ => return None,
    })
}

fn decode_route(payload: &[u8]) -> Option<KernelRoute> {
    KernelRoute::decode(&RouteMessage::parse(payload).ok()?)
}

fn decode_link(payload: &[u8]) -> Option<Link> {
    let header = LinkHeader::parse(payload).ok()?;
    // A bridge speaks of its ports in messages of its own family.
    (header.interface_family == AddressFamily::Unspec).then_some(Link {
        index: header.index,
        enabled: header.flags.contains(LinkFlags::Up),
        carrier: header.flags.contains(LinkFlags::LowerUp),
    })
}
