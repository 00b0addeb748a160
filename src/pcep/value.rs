//! The values of TLVs that have a structure of their own.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::BufMut;

use super::SidStructure;
use super::codes::{binding, cisco};
use super::wire::{Reader, Result, Writer};

/// The body of the VENDOR-INFORMATION object and TLV (RFC 7470).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Vendor {
    pub enterprise: u32,
    pub data: Vec<u8>,
}

/// RFC 8231 section 7.3.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LspIdentifiers {
    pub sender: IpAddr,
    pub lsp_id: u16,
    pub tunnel_id: u16,
    pub extended_tunnel_id: IpAddr,
    pub endpoint: IpAddr,
}

/// RFC 8697 section 5.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AssociationRange {
    pub association_type: u16,
    pub start: u16,
    pub count: u16,
}

/// RFC 8745 section 3.2.
///
/// ```text
/// | PT (6) | Unassigned (24) | S | P |
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PathProtection {
    pub protection_type: u8,
    pub secondary: bool,
    pub protecting: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BindingValue {
    /// The PCC is to choose a value of this binding type.
    Empty(u8),
    Label(u32),
    LabelStackEntry(u32),
    Srv6Sid(Ipv6Addr),
    StructuredSrv6Sid {
        sid: Ipv6Addr,
        behavior: u16,
        structure: SidStructure,
    },
    Unknown(u8, Vec<u8>),
}

/// RFC 9862 section 4.5.2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CandidatePathId {
    pub protocol_origin: u8,
    pub originator_asn: u32,
    pub originator_address: IpAddr,
    pub discriminator: u32,
}

impl Vendor {
    /// Cisco's form of a color and a candidate path's preference.
    pub fn cisco(color: u32, preference: Option<u32>) -> Self {
        let mut data = Vec::new();
        for (tlv_type, value) in [(cisco::COLOR, Some(color)), (cisco::PREFERENCE, preference)] {
            if let Some(value) = value {
                data.put_u16(tlv_type);
                data.put_u16(4);
                data.put_u32(value);
            }
        }
        Self { enterprise: cisco::ENTERPRISE, data }
    }

    /// The 32-bit value of one of the TLVs that Cisco nests here.
    pub fn cisco_value(&self, wanted: u16) -> Option<u32> {
        if self.enterprise != cisco::ENTERPRISE {
            return None;
        }
        let mut r = Reader::new(&self.data);
        loop {
            let (tlv_type, length) = (r.u16().ok()?, usize::from(r.u16().ok()?));
            if (tlv_type, length) == (wanted, 4) {
                return r.u32().ok();
            }
            r.skip(length.next_multiple_of(4)).ok()?;
        }
    }

    pub(super) fn decode(r: &mut Reader) -> Result<Self> {
        Ok(Self { enterprise: r.u32()?, data: r.rest().to_vec() })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_u32(self.enterprise);
        out.put_slice(&self.data);
    }
}

impl LspIdentifiers {
    /// What the end of synchronization carries (RFC 8231 section 5.6).
    pub const ZERO: Self = {
        let zero = IpAddr::V4(Ipv4Addr::UNSPECIFIED);
        Self { sender: zero, lsp_id: 0, tunnel_id: 0, extended_tunnel_id: zero, endpoint: zero }
    };

    pub(super) fn is_ipv6(&self) -> bool {
        [self.sender, self.extended_tunnel_id, self.endpoint].iter().any(IpAddr::is_ipv6)
    }

    pub(super) fn decode(r: &mut Reader, ipv6: bool) -> Result<Self> {
        Ok(Self {
            sender: r.ip(ipv6)?,
            lsp_id: r.u16()?,
            tunnel_id: r.u16()?,
            extended_tunnel_id: r.ip(ipv6)?,
            endpoint: r.ip(ipv6)?,
        })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_ip_as(self.sender, self.is_ipv6());
        out.put_u16(self.lsp_id);
        out.put_u16(self.tunnel_id);
        out.put_ip_as(self.extended_tunnel_id, self.is_ipv6());
        out.put_ip_as(self.endpoint, self.is_ipv6());
    }
}

impl BindingValue {
    pub(super) fn decode(binding_type: u8, r: &mut Reader) -> Result<Self> {
        Ok(match binding_type {
            _ if r.is_empty() => Self::Empty(binding_type),
            binding::LABEL => {
                let [a, b, c] = r.array()?;
                // The length is 7, but some speakers count the padding.
                r.skip_padding(3)?;
                Self::Label(u32::from_be_bytes([a, b, c, 0]) >> 12)
            }
            binding::LABEL_STACK_ENTRY => Self::LabelStackEntry(r.u32()?),
            binding::SRV6_SID => Self::Srv6Sid(r.ipv6()?),
            binding::SRV6_SID_WITH_STRUCTURE => {
                let (sid, _, behavior) = (r.ipv6()?, r.u16()?, r.u16()?);
                Self::StructuredSrv6Sid { sid, behavior, structure: SidStructure(r.array()?) }
            }
            _ => Self::Unknown(binding_type, r.rest().to_vec()),
        })
    }

    pub fn binding_type(&self) -> u8 {
        match self {
            Self::Empty(binding_type) | Self::Unknown(binding_type, _) => *binding_type,
            Self::Label(_) => binding::LABEL,
            Self::LabelStackEntry(_) => binding::LABEL_STACK_ENTRY,
            Self::Srv6Sid(_) => binding::SRV6_SID,
            Self::StructuredSrv6Sid { .. } => binding::SRV6_SID_WITH_STRUCTURE,
        }
    }

    pub(super) fn encode(&self, flags: u8, out: &mut Vec<u8>) {
        out.put_slice(&[self.binding_type(), flags, 0, 0]);
        match self {
            Self::Empty(_) => {}
            Self::Label(label) => out.put_slice(&(label << 12).to_be_bytes()[..3]),
            Self::LabelStackEntry(entry) => out.put_u32(*entry),
            Self::Srv6Sid(sid) => out.put_slice(&sid.octets()),
            Self::StructuredSrv6Sid { sid, behavior, structure } => {
                out.put_slice(&sid.octets());
                out.put_u32((*behavior).into());
                out.put_slice(&structure.0);
            }
            Self::Unknown(_, value) => out.put_slice(value),
        }
    }
}

impl CandidatePathId {
    /// The address as the 128 bits that are sent and compared: IPv4 takes the lowest 32
    /// (RFC 9256 section 2.4).
    pub fn originator_bits(&self) -> u128 {
        match self.originator_address {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => address.to_bits(),
        }
    }

    pub(super) fn decode(r: &mut Reader) -> Result<Self> {
        let (protocol_origin, originator_asn, address) = (r.array::<4>()?[0], r.u32()?, r.ipv6()?);
        let originator_address = match u32::try_from(address.to_bits()) {
            Ok(bits) => Ipv4Addr::from_bits(bits).into(),
            Err(_) => address.into(),
        };
        Ok(Self { protocol_origin, originator_asn, originator_address, discriminator: r.u32()? })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_slice(&[self.protocol_origin, 0, 0, 0]);
        out.put_u32(self.originator_asn);
        out.put_u128(self.originator_bits());
        out.put_u32(self.discriminator);
    }
}
