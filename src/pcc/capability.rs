//! What the two Open messages say.

use super::config::{EntityConfig, PeerConfig};
use super::refusal::{Refusal, refuse};
use crate::pcep::codes::{association, msd, sr_policy, stateful, tlv};
use crate::pcep::{AssociationRange, ErrorCode, Open, SetupType, Tlv, Tlvs, first};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Capability {
    Stateful,
    Update,
    PceInitiated,
    Color,
    RsvpTe,
    SrMpls,
    Srv6,
    PathProtectionAssociation,
    SrPolicyAssociation,
    /// The SRPOLICY-CAPABILITY TLV. The next four are its flags.
    SrPolicyTlv,
    ComputationPriority,
    ExplicitNull,
    Invalidation,
    StatelessOperation,
}

use Capability::*;

const STATEFUL_FLAGS: [(Capability, u32); 3] =
    [(Update, stateful::UPDATE), (PceInitiated, stateful::INSTANTIATION), (Color, stateful::COLOR)];

const SR_POLICY_FLAGS: [(Capability, u32); 4] = [
    (ComputationPriority, sr_policy::PRIORITY),
    (ExplicitNull, sr_policy::EXPLICIT_NULL),
    (Invalidation, sr_policy::INVALIDATION),
    (StatelessOperation, sr_policy::STATELESS),
];

const ASSOCIATION_TYPES: [(Capability, u16); 2] = [
    (PathProtectionAssociation, association::PATH_PROTECTION),
    (SrPolicyAssociation, association::SR_POLICY),
];

impl Capability {
    const ALL: [Self; 14] = [
        Stateful,
        Update,
        PceInitiated,
        Color,
        RsvpTe,
        SrMpls,
        Srv6,
        PathProtectionAssociation,
        SrPolicyAssociation,
        SrPolicyTlv,
        ComputationPriority,
        ExplicitNull,
        Invalidation,
        StatelessOperation,
    ];
}

impl From<SetupType> for Capability {
    fn from(setup: SetupType) -> Self {
        match setup {
            SetupType::RsvpTe => RsvpTe,
            SetupType::SrMpls => SrMpls,
            SetupType::Srv6 => Srv6,
        }
    }
}

/// One side's Open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Advertisement {
    /// In seconds.
    pub keepalive: u8,
    pub dead_timer: u8,
    pub session_id: u8,
    /// Ours, if we offer SR. A PCE's means nothing (RFC 8664 section 5.1).
    pub msd: u8,
    /// Without an ASSOC-Type-List, nothing is known about associations (RFC 8697 section 4.1).
    pub(super) lists_associations: bool,
    capabilities: u16,
}

impl Advertisement {
    pub fn has(&self, capability: impl Into<Capability>) -> bool {
        self.capabilities & 1 << capability.into() as u16 != 0
    }

    pub fn capabilities(&self) -> impl Iterator<Item = Capability> {
        Capability::ALL.into_iter().filter(|capability| self.has(*capability))
    }

    pub(super) fn setup_types(&self) -> impl Iterator<Item = SetupType> {
        SetupType::ALL.into_iter().filter(|setup| self.has(*setup))
    }

    fn set(&mut self, capability: impl Into<Capability>, on: bool) {
        self.capabilities |= u16::from(on) << capability.into() as u16;
    }

    /// What we are to advertise to `peer`, with session ID 0.
    pub(super) fn configured(entity: &EntityConfig, peer: &PeerConfig) -> Self {
        let mut ours =
            Self { keepalive: entity.keepalive, dead_timer: entity.dead_timer, ..Self::default() };
        ours.set(Stateful, true);
        ours.set(Update, true);
        ours.set(PceInitiated, entity.pce_initiated);
        ours.set(Color, peer.color.unwrap_or(entity.color));
        for setup in SetupType::ALL {
            let listed = peer.setup_types.is_empty() || peer.setup_types.contains(&setup);
            ours.set(setup, listed && (setup != SetupType::Srv6 || entity.srv6));
        }
        if ours.has(SrMpls) || ours.has(Srv6) {
            ours.msd = entity.msd;
        }
        ours.set(PathProtectionAssociation, entity.path_protection_association);
        let policies = peer.sr_policy_association.unwrap_or(entity.sr_policy_association);
        ours.set(SrPolicyAssociation, policies);
        ours.set(SrPolicyTlv, policies);
        SR_POLICY_FLAGS.iter().for_each(|(flag, _)| ours.set(*flag, policies));
        ours
    }

    pub(super) fn to_open(self) -> Open {
        let flags = |table: &[(Capability, u32)]| {
            table.iter().filter(|(flag, _)| self.has(*flag)).map(|(_, mask)| mask).sum()
        };
        let sr = self.has(SrMpls).then_some(Tlv::SrCapability { flags: 0, msd: self.msd });
        let srv6 = self.has(Srv6).then(|| Tlv::Srv6Capability {
            flags: 0,
            msds: vec![[msd::SEGMENTS_LEFT, self.msd], [msd::H_ENCAPS, self.msd]],
        });
        let mut tlvs = vec![
            Tlv::StatefulCapability(flags(&STATEFUL_FLAGS)),
            Tlv::SetupTypeCapability {
                types: self.setup_types().map(|setup| setup as u8).collect(),
                sub_tlvs: Tlvs(sr.into_iter().chain(srv6).collect()),
            },
        ];
        let types = ASSOCIATION_TYPES.iter().filter(|(capability, _)| self.has(*capability));
        let types: Vec<u16> = types.map(|(_, code)| *code).collect();
        tlvs.extend((!types.is_empty()).then_some(Tlv::AssociationTypes(types)));
        tlvs.extend(
            self.has(SrPolicyTlv).then(|| Tlv::SrPolicyCapability(flags(&SR_POLICY_FLAGS))),
        );
        let Self { keepalive, dead_timer, session_id, .. } = self;
        Open { keepalive, dead_timer, session_id, tlvs: Tlvs(tlvs) }
    }

    /// Reads a PCE's Open in answer to ours.
    pub(super) fn receive(&self, open: &Open) -> Result<Self, Refusal> {
        let Open { keepalive, dead_timer, session_id, ref tlvs } = *open;
        let mut theirs = Self { keepalive, dead_timer, session_id, ..Self::default() };
        if let Some(flags) = first!(tlvs, Tlv::StatefulCapability(flags) => flags) {
            theirs.set(Stateful, true);
            STATEFUL_FLAGS.iter().for_each(|(flag, mask)| theirs.set(*flag, flags & mask != 0));
        }
        if let Some(flags) = first!(tlvs, Tlv::SrPolicyCapability(flags) => flags) {
            theirs.set(SrPolicyTlv, true);
            SR_POLICY_FLAGS.iter().for_each(|(flag, mask)| theirs.set(*flag, flags & mask != 0));
        }
        if let Some(types) = first!(tlvs, Tlv::AssociationTypes(types) => types) {
            theirs.lists_associations = true;
            ASSOCIATION_TYPES
                .iter()
                .for_each(|(kind, code)| theirs.set(*kind, types.contains(code)));
        }
        // RFC 8697 sections 4.1.1 and 5.1.
        for once in [tlv::ASSOCIATION_TYPES, tlv::ASSOCIATION_RANGE] {
            if tlvs.0.iter().filter(|tlv| tlv.tlv_type() == once).count() > 1 {
                refuse!(INVALID_OPEN, "the Open has TLV {once} more than once");
            }
        }
        // The drafts of RFC 9862, whose PCEs send no SRPOLICY-CAPABILITY, have ranges disregarded.
        if let Some(ranges) = first!(tlvs, Tlv::AssociationRanges(ranges) => ranges)
            && self.has(SrPolicyAssociation)
            && theirs.has(SrPolicyTlv)
        {
            check_ranges(ranges)?;
        }
        self.receive_setup_types(tlvs, &mut theirs)?;
        Ok(theirs)
    }

    fn receive_setup_types(&self, tlvs: &Tlvs, theirs: &mut Self) -> Result<(), Refusal> {
        let holds = |tlvs: &Tlvs, wanted| tlvs.0.iter().any(|tlv| tlv.tlv_type() == wanted);
        match first!(tlvs, Tlv::SetupTypeCapability { types, sub_tlvs } => (types, sub_tlvs)) {
            Some((types, sub_tlvs)) => {
                let listed = types.iter().filter_map(|code| SetupType::from_code(*code));
                listed.for_each(|setup| theirs.set(setup, true));
                for (setup, sub_tlv, code) in [
                    (SrMpls, tlv::SR_CAPABILITY, ErrorCode::MISSING_SR_CAPABILITY),
                    (Srv6, tlv::SRV6_CAPABILITY, ErrorCode::MISSING_SRV6_CAPABILITY),
                ] {
                    if self.has(setup) && theirs.has(setup) && !holds(sub_tlvs, sub_tlv) {
                        let message = format!("the Open lists {setup:?} without sub-TLV {sub_tlv}");
                        return Err(Refusal { code, message });
                    }
                }
            }
            // RFC 8408 section 5, and RFC 8664 appendix A for the form of the drafts.
            None => {
                theirs.set(RsvpTe, true);
                theirs.set(SrMpls, holds(tlvs, tlv::SR_CAPABILITY));
            }
        }
        if !self.setup_types().any(|setup| theirs.has(setup)) {
            refuse!(MISMATCHED_SETUP_TYPE, "the PCE has none of our path setup types");
        }
        Ok(())
    }
}

/// We use no range, and one for protection groups is not even looked at (RFC 8745 section 3.1).
fn check_ranges(ranges: &[AssociationRange]) -> Result<(), Refusal> {
    let ours = ranges.iter().filter(|range| range.association_type == association::SR_POLICY);
    let mut ranges: Vec<_> = ours.map(|it| (u32::from(it.start), u32::from(it.count))).collect();
    ranges.sort_unstable();
    let mut next_free = 1;
    for (start, count) in ranges {
        if !(next_free..0xFFFF).contains(&start) || count == 0 || start + count > 0xFFFF {
            refuse!(
                INVALID_OPEN,
                "{count} association IDs from {start} on are no range, or overlap another"
            );
        }
        next_free = start + count;
    }
    Ok(())
}
