//! Configuration and messages for the tests.

use super::*;
use crate::forwarding::Hop;
use crate::pcep::{
    Association, BindingValue, CandidatePathId, Endpoints, Open, PathProtection, SetupType, Srp,
};

pub const HEADEND: &str = "192.0.2.1";
pub const TAIL: &str = "192.0.2.9";
/// Of the TCP connection.
pub const OUR_END: &str = "198.51.100.100";

/// The SRP-ID of a request, unless a test sets another.
pub const SRP_ID: u32 = 7;

pub fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

pub fn path(name: &str, role: Role) -> PathConfig {
    let hops = ["192.0.2.2", "192.0.2.3", TAIL].map(|hop| Hop { address: ip(hop), loose: false });
    PathConfig { name: name.into(), role, hops: hops.into() }
}

/// Delegated, with the one path `name/p`.
pub fn tunnel(name: &str, color: Option<u32>) -> TunnelConfig {
    let paths = vec![path("p", Role::Working)];
    TunnelConfig { color, delegate: Some(true), paths, ..TunnelConfig::new(name, ip(TAIL)) }
}

/// With the paths `name/w` and `name/p`.
pub fn protected(name: &str, color: u32) -> TunnelConfig {
    let paths = vec![path("w", Role::Working), path("p", Role::Protection)];
    TunnelConfig { paths, ..tunnel(name, Some(color)) }
}

pub fn dynamic(name: &str) -> TunnelConfig {
    TunnelConfig::new(name, ip(TAIL))
}

pub fn key(color: u32) -> PolicyKey {
    PolicyKey { color, endpoint: ip(TAIL) }
}

pub fn explicit(discriminator: u32, preference: u32, lists: &[(&str, u32)]) -> CandidatePathConfig {
    let segment_lists = lists.iter().map(|(name, weight)| ((*name).into(), *weight)).collect();
    let kind = CandidateKind::Explicit { segment_lists, delegate: true };
    CandidatePathConfig { discriminator, name: None, preference, kind }
}

/// With one delegated candidate path, [`configured_path`].
pub fn policy(color: u32) -> PolicyConfig {
    let candidate_paths = vec![explicit(1, 100, &[("list", 1)])];
    PolicyConfig { candidate_paths, ..PolicyConfig::new(key(color)) }
}

pub fn configured_path(color: u32) -> String {
    format!("sr/{color}/{TAIL}/1")
}

/// Every capability but the L flag, and no Keepalives, so that time can pass.
pub fn pce_open() -> Open {
    let sub_tlvs = Tlvs(vec![
        Tlv::SrCapability { flags: 1, msd: 0 },
        Tlv::Srv6Capability { flags: 0, msds: Vec::new() },
    ]);
    let tlvs = Tlvs(vec![
        Tlv::StatefulCapability(0x805),
        Tlv::SetupTypeCapability { types: vec![0, 1, 3], sub_tlvs },
        Tlv::AssociationTypes(vec![1, 6]),
        Tlv::SrPolicyCapability(0x7),
    ]);
    Open { tlvs, ..Open::default() }
}

/// [`pce_open`] with these TLVs in place of those of their types, and without those of `dropped`.
pub fn open_with(replacements: &[Tlv], dropped: &[u16]) -> Open {
    let mut open = pce_open();
    let replaced = |tlv_type| replacements.iter().any(|new| new.tlv_type() == tlv_type);
    open.tlvs.0.retain(|tlv| !replaced(tlv.tlv_type()) && !dropped.contains(&tlv.tlv_type()));
    open.tlvs.0.extend_from_slice(replacements);
    open
}

pub fn without_c_bit() -> Open {
    open_with(&[Tlv::StatefulCapability(0x5)], &[])
}

pub fn without_association() -> Open {
    open_with(&[Tlv::AssociationTypes(vec![1])], &[71])
}

pub fn keepalive() -> Message {
    Message::new(Keepalive, [])
}

pub fn notification(kind: (u8, u8), tlvs: &[Tlv]) -> Message {
    Message::new(PcNtf, [Body::Notification(kind, Tlvs(tlvs.into()))])
}

pub fn hops(addresses: &[&str]) -> Body {
    Body::Ero(addresses.iter().map(|address| Subobject::hop(ip(address), false)).collect())
}

pub fn labels(labels: &[u32]) -> Body {
    Body::Ero(labels.iter().copied().map(Subobject::label).collect())
}

pub fn binding(label: u32) -> Tlv {
    Tlv::Binding { remove: false, value: BindingValue::Label(label) }
}

pub fn candidate_id(discriminator: u32) -> CandidatePathId {
    let originator_address = ip("198.51.100.1");
    CandidatePathId {
        protocol_origin: 10,
        originator_asn: 64500,
        originator_address,
        discriminator,
    }
}

pub fn in_policy(color: u32, discriminator: u32) -> Association {
    let id = Tlv::CandidatePathId(candidate_id(discriminator));
    let tlvs = Tlvs(vec![Tlv::policy_id(color, ip(TAIL)), id]);
    Association { remove: false, association_type: 6, id: 1, source: ip(HEADEND), tlvs }
}

pub fn in_group(id: u16, protection_type: u8, protecting: bool) -> Association {
    let role =
        Tlv::PathProtection(PathProtection { protection_type, secondary: false, protecting });
    let source = ip("198.51.100.1");
    Association { remove: false, association_type: 1, id, source, tlvs: Tlvs(vec![role]) }
}

fn request(kind: pcep::MessageType, setup: SetupType, plsp_id: PlspId) -> Message {
    let srp = Srp { id: SRP_ID, remove: false, tlvs: Tlvs::for_setup_type(setup) };
    let lsp = pcep::Lsp { plsp_id, delegate: true, administrative: true, ..Default::default() };
    Message::new(kind, [Body::Srp(srp), Body::Lsp(lsp)])
}

/// An update that changes nothing.
pub fn update(lsp: &Seen) -> Message {
    let setup = lsp.block().srp().map_or(0, |srp| srp.tlvs.setup_type());
    request(PcUpd, SetupType::from_code(setup).unwrap(), lsp.id()).with(lsp.ero())
}

pub fn initiate(name: impl AsRef<[u8]>, setup: SetupType) -> Message {
    let route = match setup {
        RsvpTe => hops(&[TAIL]),
        SrMpls => labels(&[16009]),
        Srv6 => Body::Ero(vec![Subobject::srv6("2001:db8:9::1".parse().unwrap())]),
    };
    request(PcInitiate, setup, 0)
        .tlv(Tlv::SymbolicName(name.as_ref().into()))
        .with(Body::Endpoints(Endpoints { source: ip(HEADEND), destination: ip(TAIL) }))
        .with(route)
}

pub fn candidate(name: &str, color: u32, discriminator: u32) -> Message {
    initiate(name, SrMpls).join(in_policy(color, discriminator))
}

pub fn delete(plsp_id: PlspId) -> Message {
    request(PcInitiate, RsvpTe, plsp_id).srp(|srp| srp.remove = true)
}

pub fn adopt(plsp_id: PlspId) -> Message {
    request(PcInitiate, RsvpTe, plsp_id)
}

/// Each of these changes the last request of a message.
pub trait Request: Sized {
    fn last<T>(self, change: impl Fn(&mut T), pick: fn(&mut Body) -> Option<&mut T>) -> Self;
    /// Adds an object, or replaces the ERO or END-POINTS.
    fn with(self, body: Body) -> Self;
    fn without(self, class: u8) -> Self;
    /// Appends the requests of `other`, with the next SRP-ID.
    fn and(self, other: Self) -> Self;

    fn lsp(self, change: impl Fn(&mut pcep::Lsp)) -> Self {
        self.last(change, |body| match body {
            Body::Lsp(lsp) => Some(lsp),
            _ => None,
        })
    }

    fn srp(self, change: impl Fn(&mut Srp)) -> Self {
        self.last(change, |body| match body {
            Body::Srp(srp) => Some(srp),
            _ => None,
        })
    }

    fn group(self, change: impl Fn(&mut Association)) -> Self {
        self.last(change, |body| match body {
            Body::Association(it) => Some(it),
            _ => None,
        })
    }

    fn tlv(self, tlv: Tlv) -> Self {
        self.lsp(|lsp| lsp.tlvs.0.push(tlv.clone()))
    }

    fn color(self, color: u32) -> Self {
        self.tlv(Tlv::Color(color))
    }

    fn join(self, group: Association) -> Self {
        self.with(Body::Association(group))
    }

    fn group_tlv(self, tlv: Tlv) -> Self {
        self.group(|group| group.tlvs.0.push(tlv.clone()))
    }

    fn returned(self) -> Self {
        self.lsp(|lsp| lsp.delegate = false)
    }
}

impl Request for Message {
    fn last<T>(mut self, change: impl Fn(&mut T), pick: fn(&mut Body) -> Option<&mut T>) -> Self {
        change(self.objects.iter_mut().rev().find_map(|object| pick(&mut object.body)).unwrap());
        self
    }

    fn with(mut self, body: Body) -> Self {
        if matches!(body, Body::Ero(_) | Body::Endpoints(_)) {
            self = self.without(body.class_and_type().0);
        }
        self.objects.push(body.into());
        self
    }

    fn without(mut self, class: u8) -> Self {
        self.objects.retain(|object| object.body.class_and_type().0 != class);
        self
    }

    fn and(mut self, other: Self) -> Self {
        let id = SRP_ID + self.blocks().count() as u32;
        self.objects.extend(other.srp(|srp| srp.id = id).objects);
        self
    }
}
