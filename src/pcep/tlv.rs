//! TLVs (RFC 5440 section 7.1). The length counts the value, without its padding.
//!
//! ```text
//! | Type (16) | Length (16) | Value, padded to 4 bytes |
//! ```

use std::net::IpAddr;

use bytes::BufMut;

use super::codes::{LspErrorCode, tlv};
use super::wire::{Problem, Reader, Result, Writer, flag};
use super::{
    AssociationRange, BindingValue, CandidatePathId, DecodeError, LspIdentifiers, PathProtection,
    SetupType, Vendor,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Tlv {
    /// In seconds (RFC 5440 section 7.14).
    OverloadDuration(u32),
    Vendor(Vendor),
    StatefulCapability(u32),
    SymbolicName(Vec<u8>),
    LspIdentifiers(LspIdentifiers),
    LspError(LspErrorCode),
    /// RFC 8664 section 4.1.2. Outside PATH-SETUP-TYPE-CAPABILITY it is the form of the drafts.
    SrCapability {
        flags: u8,
        msd: u8,
    },
    /// With pairs of MSD type and value (RFC 9603 section 4.1.1).
    Srv6Capability {
        flags: u16,
        msds: Vec<[u8; 2]>,
    },
    SetupType(u8),
    AssociationRanges(Vec<AssociationRange>),
    GlobalAssociationSource(u32),
    /// Its layout depends on the association type; see [`Tlv::policy_id`].
    ExtendedAssociationId(Vec<u8>),
    SetupTypeCapability {
        types: Vec<u8>,
        sub_tlvs: Tlvs,
    },
    AssociationTypes(Vec<u16>),
    PathProtection(PathProtection),
    /// RFC 9604 section 4.
    Binding {
        remove: bool,
        value: BindingValue,
    },
    PolicyName(Vec<u8>),
    CandidatePathId(CandidatePathId),
    CandidatePathName(Vec<u8>),
    Preference(u32),
    Color(u32),
    ComputationPriority(u8),
    ExplicitNull(u8),
    /// The D flags of Oper and Config (RFC 9862 section 5.2.3).
    Invalidation {
        dropping: bool,
        drop_enabled: bool,
    },
    SrPolicyCapability(u32),
    /// A label in TLV 65505.
    LegacyBinding(u32),
    Unknown {
        tlv_type: u16,
        value: Vec<u8>,
    },
}

/// The TLVs of one object, in their order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tlvs(pub Vec<Tlv>);

/// The value of the first TLV that matches: `first!(lsp.tlvs, Tlv::Color(color) => *color)`.
macro_rules! first {
    ($tlvs:expr, $pattern:pat => $value:expr) => {
        $tlvs.0.iter().find_map(|tlv| match tlv {
            $pattern => Some($value),
            _ => None,
        })
    };
}
pub(crate) use first;

impl Tlvs {
    /// What SRP and RP carry for a path setup type: nothing for RSVP-TE (RFC 8408 section 4).
    pub fn for_setup_type(setup: SetupType) -> Self {
        Self(Vec::from_iter(setup.is_sr().then_some(Tlv::SetupType(setup as u8))))
    }

    pub fn setup_type(&self) -> u8 {
        first!(self, Tlv::SetupType(code) => *code).unwrap_or(SetupType::RsvpTe as u8)
    }

    pub fn color(&self) -> Option<u32> {
        first!(self, Tlv::Color(color) => *color)
    }

    pub fn symbolic_name(&self) -> Option<&[u8]> {
        first!(self, Tlv::SymbolicName(name) => name.as_slice())
    }

    /// The color and endpoint of an SR Policy Association (RFC 9862 section 4.4).
    pub fn policy_id(&self) -> Option<(u32, IpAddr)> {
        let mut r = Reader::new(first!(self, Tlv::ExtendedAssociationId(id) => id)?);
        let id = (r.u32().ok()?, r.ip(r.len() == 16).ok()?);
        r.is_empty().then_some(id)
    }

    pub(super) fn decode(r: &mut Reader) -> Result<Self> {
        Self::decode_nested(r, false)
    }

    fn decode_nested(r: &mut Reader, nested: bool) -> Result<Self> {
        let mut tlvs: Vec<Tlv> = Vec::new();
        while !r.is_empty() {
            let (tlv_type, length) = (r.u16()?, usize::from(r.u16()?));
            let locate = |error| DecodeError { tlv: Some(tlv_type), ..error };
            let mut value = r.cut(length).map_err(locate)?;
            r.skip_padding(length)?;
            // Only the first copy is processed (RFC 9863 section 2, RFC 9862 section 4.5), so a
            // fault in a later one is no fault of the message. Looking back from the end keeps a
            // run of such copies linear.
            let is_copy = || {
                tlv_type != tlv::BINDING && tlvs.iter().rev().any(|tlv| tlv.tlv_type() == tlv_type)
            };
            let tlv = match Tlv::decode(tlv_type, &mut value.clone(), nested) {
                Ok(tlv) => tlv,
                Err(_) if tlv_type == tlv::LEGACY_BINDING || is_copy() => {
                    Tlv::Unknown { tlv_type, value: value.rest().to_vec() }
                }
                Err(error) => return Err(locate(error)),
            };
            tlvs.push(tlv);
        }
        Ok(Self(tlvs))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        for tlv in &self.0 {
            out.pad_from(start);
            let header = out.len();
            out.put_u16(tlv.tlv_type());
            out.put_u16(0);
            tlv.encode_value(out);
            out.set_length(header, out.len() - header - 4);
        }
    }
}

impl Tlv {
    /// The Extended Association ID of an SR Policy Association.
    pub fn policy_id(color: u32, endpoint: IpAddr) -> Self {
        let mut id = Vec::with_capacity(20);
        id.put_u32(color);
        id.put_ip(endpoint);
        Self::ExtendedAssociationId(id)
    }

    pub fn tlv_type(&self) -> u16 {
        match self {
            Self::OverloadDuration(_) => tlv::OVERLOAD_DURATION,
            Self::Vendor(_) => tlv::VENDOR_INFORMATION,
            Self::StatefulCapability(_) => tlv::STATEFUL_CAPABILITY,
            Self::SymbolicName(_) => tlv::SYMBOLIC_NAME,
            Self::LspIdentifiers(ids) if ids.is_ipv6() => tlv::IPV6_LSP_IDENTIFIERS,
            Self::LspIdentifiers(_) => tlv::IPV4_LSP_IDENTIFIERS,
            Self::LspError(_) => tlv::LSP_ERROR_CODE,
            Self::SrCapability { .. } => tlv::SR_CAPABILITY,
            Self::Srv6Capability { .. } => tlv::SRV6_CAPABILITY,
            Self::SetupType(_) => tlv::SETUP_TYPE,
            Self::AssociationRanges(_) => tlv::ASSOCIATION_RANGE,
            Self::GlobalAssociationSource(_) => tlv::GLOBAL_ASSOCIATION_SOURCE,
            Self::ExtendedAssociationId(_) => tlv::EXTENDED_ASSOCIATION_ID,
            Self::SetupTypeCapability { .. } => tlv::SETUP_TYPE_CAPABILITY,
            Self::AssociationTypes(_) => tlv::ASSOCIATION_TYPES,
            Self::PathProtection(_) => tlv::PATH_PROTECTION,
            Self::Binding { .. } => tlv::BINDING,
            Self::PolicyName(_) => tlv::POLICY_NAME,
            Self::CandidatePathId(_) => tlv::CANDIDATE_PATH_ID,
            Self::CandidatePathName(_) => tlv::CANDIDATE_PATH_NAME,
            Self::Preference(_) => tlv::PREFERENCE,
            Self::Color(_) => tlv::COLOR,
            Self::ComputationPriority(_) => tlv::COMPUTATION_PRIORITY,
            Self::ExplicitNull(_) => tlv::EXPLICIT_NULL,
            Self::Invalidation { .. } => tlv::INVALIDATION,
            Self::SrPolicyCapability(_) => tlv::SR_POLICY_CAPABILITY,
            Self::LegacyBinding(_) => tlv::LEGACY_BINDING,
            Self::Unknown { tlv_type, .. } => *tlv_type,
        }
    }

    fn decode(tlv_type: u16, r: &mut Reader, nested: bool) -> Result<Self> {
        let tlv = match tlv_type {
            tlv::OVERLOAD_DURATION => Self::OverloadDuration(r.u32()?),
            tlv::VENDOR_INFORMATION => Self::Vendor(Vendor::decode(r)?),
            tlv::STATEFUL_CAPABILITY => Self::StatefulCapability(r.u32()?),
            tlv::SYMBOLIC_NAME => Self::SymbolicName(r.rest().to_vec()),
            tlv::IPV4_LSP_IDENTIFIERS => Self::LspIdentifiers(LspIdentifiers::decode(r, false)?),
            tlv::IPV6_LSP_IDENTIFIERS => Self::LspIdentifiers(LspIdentifiers::decode(r, true)?),
            tlv::LSP_ERROR_CODE => Self::LspError(LspErrorCode(r.u32()?)),
            tlv::SR_CAPABILITY => {
                let [_, _, flags, msd] = r.array()?;
                Self::SrCapability { flags, msd }
            }
            tlv::SRV6_CAPABILITY => {
                r.skip(2)?;
                Self::Srv6Capability { flags: r.u16()?, msds: r.repeat(Reader::array)? }
            }
            tlv::SETUP_TYPE => Self::SetupType(r.array::<4>()?[3]),
            tlv::ASSOCIATION_RANGE => Self::AssociationRanges(r.repeat(|r| {
                r.skip(2)?;
                Ok(AssociationRange {
                    association_type: r.u16()?,
                    start: r.u16()?,
                    count: r.u16()?,
                })
            })?),
            tlv::GLOBAL_ASSOCIATION_SOURCE => Self::GlobalAssociationSource(r.u32()?),
            tlv::EXTENDED_ASSOCIATION_ID => Self::ExtendedAssociationId(r.rest().to_vec()),
            // Not within itself: a peer does not get to choose how deep we recurse.
            tlv::SETUP_TYPE_CAPABILITY if !nested => {
                let count = usize::from(r.array::<4>()?[3]);
                if count == 0 {
                    return Err(r.error(Problem::Length(0)));
                }
                let types = r.cut(count)?.rest().to_vec();
                r.skip_padding(count)?;
                Self::SetupTypeCapability { types, sub_tlvs: Tlvs::decode_nested(r, true)? }
            }
            tlv::ASSOCIATION_TYPES => Self::AssociationTypes(r.repeat(Reader::u16)?),
            tlv::PATH_PROTECTION => {
                let [high, _, _, low] = r.array()?;
                let (secondary, protecting) = (low & 0x02 != 0, low & 0x01 != 0);
                Self::PathProtection(PathProtection {
                    protection_type: high >> 2,
                    secondary,
                    protecting,
                })
            }
            tlv::BINDING => {
                let [binding_type, flags, _, _] = r.array()?;
                let value = BindingValue::decode(binding_type, r)?;
                Self::Binding { remove: flags & 0x80 != 0, value }
            }
            tlv::POLICY_NAME => Self::PolicyName(r.rest().to_vec()),
            tlv::CANDIDATE_PATH_ID => Self::CandidatePathId(CandidatePathId::decode(r)?),
            tlv::CANDIDATE_PATH_NAME => Self::CandidatePathName(r.rest().to_vec()),
            tlv::PREFERENCE => Self::Preference(r.u32()?),
            tlv::COLOR => Self::Color(r.u32()?),
            tlv::COMPUTATION_PRIORITY => Self::ComputationPriority(r.array::<4>()?[0]),
            tlv::EXPLICIT_NULL => Self::ExplicitNull(r.array::<4>()?[0]),
            tlv::INVALIDATION => {
                let [oper, config, _, _] = r.array()?;
                Self::Invalidation { dropping: oper & 1 != 0, drop_enabled: config & 1 != 0 }
            }
            tlv::SR_POLICY_CAPABILITY => Self::SrPolicyCapability(r.u32()?),
            tlv::LEGACY_BINDING => {
                r.skip(2)?;
                Self::LegacyBinding(r.u32()? >> 12)
            }
            _ => Self::Unknown { tlv_type, value: r.rest().to_vec() },
        };
        r.finish().map(|()| tlv)
    }

    fn encode_value(&self, out: &mut Vec<u8>) {
        match self {
            Self::OverloadDuration(word)
            | Self::StatefulCapability(word)
            | Self::LspError(LspErrorCode(word))
            | Self::GlobalAssociationSource(word)
            | Self::Preference(word)
            | Self::Color(word)
            | Self::SrPolicyCapability(word) => out.put_u32(*word),
            Self::SymbolicName(value)
            | Self::ExtendedAssociationId(value)
            | Self::PolicyName(value)
            | Self::CandidatePathName(value)
            | Self::Unknown { value, .. } => out.put_slice(value),
            Self::ComputationPriority(byte) | Self::ExplicitNull(byte) => {
                out.put_slice(&[*byte, 0, 0, 0]);
            }
            Self::Vendor(vendor) => vendor.encode(out),
            Self::LspIdentifiers(ids) => ids.encode(out),
            Self::SrCapability { flags, msd } => out.put_slice(&[0, 0, *flags, *msd]),
            Self::Srv6Capability { flags, msds } => {
                out.put_u32((*flags).into());
                out.put_slice(msds.as_flattened());
            }
            Self::SetupType(code) => out.put_u32((*code).into()),
            Self::AssociationRanges(ranges) => {
                for range in ranges {
                    out.put_u32(range.association_type.into());
                    out.put_u16(range.start);
                    out.put_u16(range.count);
                }
            }
            Self::SetupTypeCapability { types, sub_tlvs } => {
                let start = out.len();
                out.put_slice(&[0, 0, 0, types.len() as u8]);
                out.put_slice(types);
                if !sub_tlvs.0.is_empty() {
                    out.pad_from(start);
                    sub_tlvs.encode(out);
                }
            }
            Self::AssociationTypes(types) => types.iter().for_each(|kind| out.put_u16(*kind)),
            Self::PathProtection(role) => {
                let low = flag(role.secondary, 0x02) | flag(role.protecting, 0x01);
                out.put_slice(&[role.protection_type << 2, 0, 0, low]);
            }
            Self::Binding { remove, value } => value.encode(flag(*remove, 0x80), out),
            Self::CandidatePathId(id) => id.encode(out),
            Self::Invalidation { dropping, drop_enabled } => {
                out.put_slice(&[(*dropping).into(), (*drop_enabled).into(), 0, 0]);
            }
            Self::LegacyBinding(label) => {
                out.put_u16(0);
                out.put_u32(label << 12);
            }
        }
    }
}
