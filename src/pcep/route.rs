//! The subobjects of ERO, RRO and IRO (RFC 3209 section 4.3.3, RFC 8664 and RFC 9603).
//!
//! ```text
//! | L | Type (7) | Length (8) | contents |
//! ```

use std::net::{IpAddr, Ipv6Addr};

use bytes::BufMut;

use super::ErrorCode;
use super::codes::subobject;
use super::wire::{Problem, Reader, Result, Writer, flag};

/// Rare and large parts are boxed: a PCC keeps millions of these.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Subobject {
    Prefix { loose: bool, address: IpAddr, length: u8 },
    Sr { loose: bool, sid: Option<Sid>, nai: Option<Box<Nai>> },
    Srv6(Box<Srv6Segment>),
    Other(Box<OtherSubobject>),
}

/// The SID of an SR-ERO subobject, by its M and C flags (RFC 8664 section 4.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sid {
    Index(u32),
    Label(u32),
    /// With TC, S and TTL.
    LabelStackEntry(u32),
}

/// RFC 9603 section 4.3.1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Srv6Segment {
    pub loose: bool,
    pub verify: bool,
    pub behavior: u16,
    pub sid: Option<Ipv6Addr>,
    pub nai: Option<Nai>,
    pub structure: Option<SidStructure>,
}

/// The bits of locator block, locator node, function and argument (RFC 9603 section 4.3.1.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SidStructure(pub [u8; 4]);

/// A node or adjacency identifier (RFC 8664 section 4.3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nai {
    Node(IpAddr),
    Adjacency {
        local: IpAddr,
        remote: IpAddr,
    },
    /// Unnumbered IPv4 or link-local IPv6: each end is a node and an interface ID.
    Interfaces {
        local: (IpAddr, u32),
        remote: (IpAddr, u32),
    },
}

/// A subobject of another type, or a segment that breaks the rules of its own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OtherSubobject {
    pub loose: bool,
    pub subobject_type: u8,
    pub contents: Vec<u8>,
    /// The PCErr that such a segment earns in an ERO. The message around it is still sound.
    pub fault: Option<ErrorCode>,
}

const SR_LABEL: u16 = 0x001;
const SR_FULL_ENTRY: u16 = 0x002;
const SR_NO_SID: u16 = 0x004;
const SR_NO_NAI: u16 = 0x008;

const SRV6_NO_SID: u16 = 0x001;
const SRV6_NO_NAI: u16 = 0x002;
const SRV6_STRUCTURE: u16 = 0x004;
const SRV6_VERIFY: u16 = 0x008;
const UNKNOWN_BEHAVIOR: u16 = 0xFFFF;

type Checked<T> = std::result::Result<T, ErrorCode>;

impl From<super::DecodeError> for ErrorCode {
    fn from(_: super::DecodeError) -> Self {
        Self::MALFORMED_OBJECT
    }
}

impl Subobject {
    pub fn hop(address: IpAddr, loose: bool) -> Self {
        Self::Prefix { loose, address, length: if address.is_ipv6() { 128 } else { 32 } }
    }

    pub fn label(label: u32) -> Self {
        Self::Sr { loose: false, sid: Some(Sid::Label(label)), nai: None }
    }

    pub fn srv6(sid: Ipv6Addr) -> Self {
        Self::Srv6(Box::new(Srv6Segment {
            loose: false,
            verify: false,
            behavior: UNKNOWN_BEHAVIOR,
            sid: Some(sid),
            nai: None,
            structure: None,
        }))
    }

    pub fn is_loose(&self) -> bool {
        match self {
            Self::Prefix { loose, .. } | Self::Sr { loose, .. } => *loose,
            Self::Srv6(segment) => segment.loose,
            Self::Other(other) => other.loose,
        }
    }

    /// The hop's address; for a segment, the node or the far end that its NAI names.
    pub fn address(&self) -> Option<IpAddr> {
        match self {
            Self::Prefix { address, .. } => Some(*address),
            Self::Sr { nai, .. } => nai.as_deref().map(Nai::far_end),
            Self::Srv6(segment) => segment.nai.as_ref().map(Nai::far_end),
            Self::Other(_) => None,
        }
    }

    pub fn mpls_label(&self) -> Option<u32> {
        match self {
            Self::Sr { sid: Some(Sid::Label(label)), .. } => Some(*label),
            Self::Sr { sid: Some(Sid::LabelStackEntry(entry)), .. } => Some(entry >> 12),
            _ => None,
        }
    }

    pub fn srv6_sid(&self) -> Option<Ipv6Addr> {
        match self {
            Self::Srv6(segment) => segment.sid,
            _ => None,
        }
    }

    pub(super) fn decode(reader: &mut Reader) -> Result<Self> {
        let start = reader.clone();
        let (first, length) = (reader.u8()?, usize::from(reader.u8()?));
        if length < 4 || length % 4 != 0 {
            return Err(start.error(Problem::Length(length)));
        }
        let (loose, subobject_type) = (first & 0x80 != 0, first & 0x7F);
        let mut r = reader.cut(length - 2)?;
        let contents = r.clone().rest();
        let segment = match subobject_type {
            subobject::IPV4 | subobject::IPV6 => {
                let address = r.ip(subobject_type == subobject::IPV6)?;
                let [length, _] = r.array()?;
                return r.finish().map(|()| Self::Prefix { loose, address, length });
            }
            subobject::SR => decode_sr(loose, &mut r).map_err(Some),
            // The type now means a 4-byte AS number, which never passes for a segment.
            subobject::DRAFT_SR => decode_sr(loose, &mut r).map_err(|_| None),
            subobject::SRV6 => decode_srv6(loose, &mut r).map_err(Some),
            _ => Err(None),
        };
        Ok(segment.unwrap_or_else(|fault| {
            let contents = contents.to_vec();
            Self::Other(Box::new(OtherSubobject { loose, subobject_type, contents, fault }))
        }))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.put_u16(0);
        let subobject_type = match self {
            Self::Prefix { address, length, .. } => {
                out.put_ip(*address);
                out.put_slice(&[*length, 0]);
                if address.is_ipv6() { subobject::IPV6 } else { subobject::IPV4 }
            }
            Self::Sr { sid, nai, .. } => {
                encode_sr(*sid, nai.as_deref(), out);
                subobject::SR
            }
            Self::Srv6(segment) => {
                encode_srv6(segment, out);
                subobject::SRV6
            }
            Self::Other(other) => {
                out.put_slice(&other.contents);
                other.subobject_type
            }
        };
        out[start] = flag(self.is_loose(), 0x80) | subobject_type;
        out[start + 1] = (out.len() - start) as u8;
    }
}

/// With the checks of RFC 8664 section 5.2.1 that concern one subobject.
fn decode_sr(loose: bool, r: &mut Reader) -> Checked<Subobject> {
    let word = r.u16()?;
    let (nai_type, has) = (word >> 12, |mask| word & mask != 0);
    if has(SR_NO_SID) && has(SR_NO_NAI) {
        return Err(ErrorCode::SR_EMPTY);
    }
    if nai_type > 6 {
        return Err(ErrorCode::SR_UNKNOWN_NAI);
    }
    let sid = match (has(SR_NO_SID), has(SR_LABEL), has(SR_FULL_ENTRY)) {
        (true, false, false) => None,
        (false, false, false) => Some(Sid::Index(r.u32()?)),
        (false, true, false) => Some(Sid::Label(r.u32()? >> 12)),
        (false, true, true) => Some(Sid::LabelStackEntry(r.u32()?)),
        _ => return Err(ErrorCode::MALFORMED_OBJECT),
    };
    let nai = Nai::decode(nai_type, has(SR_NO_NAI), r)?;
    r.finish()?;
    if loose && matches!(sid, Some(Sid::Index(_))) && nai.is_some_and(|nai| nai.is_adjacency()) {
        return Err(ErrorCode::MALFORMED_OBJECT);
    }
    Ok(Subobject::Sr { loose, sid, nai: nai.map(Box::new) })
}

fn encode_sr(sid: Option<Sid>, nai: Option<&Nai>, out: &mut Vec<u8>) {
    let (flags, word) = match sid {
        None => (SR_NO_SID, None),
        Some(Sid::Index(index)) => (0, Some(index)),
        Some(Sid::Label(label)) => (SR_LABEL, Some(label << 12)),
        Some(Sid::LabelStackEntry(entry)) => (SR_LABEL | SR_FULL_ENTRY, Some(entry)),
    };
    out.put_u16(nai.map_or(SR_NO_NAI, |nai| nai.nai_type() << 12) | flags);
    if let Some(word) = word {
        out.put_u32(word);
    }
    if let Some(nai) = nai {
        nai.encode(out);
    }
}

/// With the checks of RFC 9603 section 5.2.1 that concern one subobject.
fn decode_srv6(loose: bool, r: &mut Reader) -> Checked<Subobject> {
    let word = r.u16()?;
    let (nai_type, has) = (word >> 12, |mask| word & mask != 0);
    if has(SRV6_NO_SID) && has(SRV6_NO_NAI) {
        return Err(ErrorCode::SRV6_EMPTY);
    }
    if !matches!(nai_type, 0 | 2 | 4 | 6) {
        return Err(ErrorCode::SRV6_UNKNOWN_NAI);
    }
    let (_, behavior) = (r.u16()?, r.u16()?);
    let sid = if has(SRV6_NO_SID) { None } else { Some(r.ipv6()?) };
    let nai = Nai::decode(nai_type, has(SRV6_NO_NAI), r)?;
    let mut structure = None;
    if has(SRV6_STRUCTURE) && sid.is_some() {
        structure = Some(SidStructure(r.array()?));
        r.skip(4)?;
    }
    r.finish()?;
    if structure.is_some_and(|structure| !structure.is_valid()) {
        return Err(ErrorCode::BAD_SID_STRUCTURE);
    }
    let verify = has(SRV6_VERIFY);
    Ok(Subobject::Srv6(Box::new(Srv6Segment { loose, verify, behavior, sid, nai, structure })))
}

fn encode_srv6(segment: &Srv6Segment, out: &mut Vec<u8>) {
    out.put_u16(
        segment.nai.map_or(SRV6_NO_NAI, |nai| nai.nai_type() << 12)
            | flag(segment.sid.is_none(), SRV6_NO_SID)
            | flag(segment.structure.is_some(), SRV6_STRUCTURE)
            | flag(segment.verify, SRV6_VERIFY),
    );
    out.put_u32(segment.behavior.into());
    if let Some(sid) = segment.sid {
        out.put_slice(&sid.octets());
    }
    if let Some(nai) = segment.nai {
        nai.encode(out);
    }
    if let Some(structure) = segment.structure {
        out.put_slice(&structure.0);
        out.put_u32(0);
    }
}

impl SidStructure {
    pub fn is_valid(self) -> bool {
        self.0.into_iter().map(u32::from).sum::<u32>() <= 128
    }
}

impl Nai {
    pub fn is_adjacency(&self) -> bool {
        !matches!(self, Self::Node(_))
    }

    fn far_end(&self) -> IpAddr {
        match *self {
            Self::Node(address)
            | Self::Adjacency { remote: address, .. }
            | Self::Interfaces { remote: (address, _), .. } => address,
        }
    }

    /// Odd types are IPv4, and each is followed by its IPv6 twin.
    pub fn nai_type(&self) -> u16 {
        let ipv4_type = match self {
            Self::Node(_) => 1,
            Self::Adjacency { .. } => 3,
            Self::Interfaces { .. } => 5,
        };
        ipv4_type + u16::from(self.far_end().is_ipv6())
    }

    fn decode(nai_type: u16, absent: bool, r: &mut Reader) -> Checked<Option<Self>> {
        let ipv6 = nai_type.is_multiple_of(2);
        Ok(Some(match (nai_type, absent) {
            (0, true) => return Ok(None),
            (1 | 2, false) => Self::Node(r.ip(ipv6)?),
            (3 | 4, false) => Self::Adjacency { local: r.ip(ipv6)?, remote: r.ip(ipv6)? },
            (5 | 6, false) => {
                Self::Interfaces { local: (r.ip(ipv6)?, r.u32()?), remote: (r.ip(ipv6)?, r.u32()?) }
            }
            _ => return Err(ErrorCode::MALFORMED_OBJECT),
        }))
    }

    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Node(address) => out.put_ip(address),
            Self::Adjacency { local, remote } => {
                out.put_ip(local);
                out.put_ip(remote);
            }
            Self::Interfaces { local, remote } => {
                for (address, interface) in [local, remote] {
                    out.put_ip(address);
                    out.put_u32(interface);
                }
            }
        }
    }
}
