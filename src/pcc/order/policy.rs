//! The SR Policy Association and the TLVs that go with it (RFC 9862).

use std::net::IpAddr;
use std::sync::Arc;

use compact_str::CompactString;

use super::Request;
use crate::pcc::Pcc;
use crate::pcc::capability::Capability;
use crate::pcc::config::{DEFAULT_PREFERENCE, EntityConfig, ExplicitNull, PolicyKey};
use crate::pcc::intent::unless_default;
use crate::pcc::lsp::{Lsp, Owner};
use crate::pcc::refusal::{Refusal, refuse};
use crate::pcc::snapshot::Policy;
use crate::pcep::codes::{association, cisco, origin};
use crate::pcep::{CandidatePathId, Tlv, Tlvs, first};

/// Selection looks at every path of a policy, so this bounds what one request can cost.
const MAX_CANDIDATE_PATHS: usize = 4096;

/// In bytes. RFC 9862 section 4.5.1 recommends 255 at most.
const MAX_NAME: usize = 1024;

pub(super) struct PolicyAssociation<'a> {
    pub key: PolicyKey,
    pub id: CandidatePathId,
    tlvs: &'a Tlvs,
}

impl PolicyAssociation<'_> {
    /// Sections 4.1 and 4.2: neither identifier changes while the session lasts.
    pub fn check_same_path(&self, lsp: &Lsp, entity: &EntityConfig) -> Result<(), Refusal> {
        let Some(key) = lsp.policy() else {
            refuse!(CANNOT_JOIN, "{:?} is a tunnel, and cannot become a candidate path", lsp.name);
        };
        if key != self.key {
            refuse!(
                POLICY_ID_MISMATCH,
                "{:?} belongs to the policy with color {} and endpoint {}",
                lsp.name,
                key.color,
                key.endpoint
            );
        }
        if !lsp.candidate_id(entity).is_some_and(|id| same_id(id, self.id)) {
            refuse!(
                CANDIDATE_ID_MISMATCH,
                "the candidate path identifier of {:?} cannot change",
                lsp.name
            );
        }
        Ok(())
    }
}

impl Pcc {
    /// The request's SR Policy Association. It also refuses the types that we do not know.
    pub(super) fn policy_association<'a>(
        &self,
        request: Request<'a>,
    ) -> Result<Option<PolicyAssociation<'a>>, Refusal> {
        let peer = &self.peers[request.p].state;
        let mut found = None;
        for group in request.block.associations() {
            match group.association_type {
                association::PATH_PROTECTION => {}
                association::SR_POLICY if found.is_none() => found = Some(group),
                association::SR_POLICY if found == Some(group) => {}
                association::SR_POLICY => {
                    refuse!(CANNOT_JOIN, "an LSP has one SR Policy Association at most")
                }
                other => {
                    refuse!(UNSUPPORTED_ASSOCIATION, "association type {other} is not supported")
                }
            }
        }
        let Some(group) = found else { return Ok(None) };
        let negotiation = peer.sr_policy_association();
        if !negotiation.advertised {
            refuse!(UNSUPPORTED_ASSOCIATION, "sr-policy-association is off for this PCE");
        }
        if !peer.has_sr_policy_tlv() {
            refuse!(
                MISSING_SR_POLICY_CAPABILITY,
                "the PCE uses the SR Policy Association, but its Open had no SRPOLICY-CAPABILITY \
                 TLV; if it follows a draft of RFC 9862, set compatibility sr-policy-draft"
            );
        }
        if !negotiation.received {
            refuse!(UNSUPPORTED_ASSOCIATION, "the PCE's Open did not list association type 6");
        }

        let tlvs = &group.tlvs;
        if first!(tlvs, Tlv::ExtendedAssociationId(_) => ()).is_none() {
            refuse!(MISSING_SR_POLICY_TLV, "the association has no Extended Association ID TLV");
        }
        let Some(id) = first!(tlvs, Tlv::CandidatePathId(id) => *id) else {
            refuse!(MISSING_SR_POLICY_TLV, "the association has no SRPOLICY-CPATH-ID TLV");
        };
        let Some((color, endpoint)) = tlvs.policy_id() else {
            refuse!(POLICY_ID_MISMATCH, "the Extended Association ID must have 8 or 20 bytes");
        };
        if color == 0 {
            refuse!(POLICY_ID_MISMATCH, "an SR policy cannot have color 0");
        }
        if group.id != 1 {
            refuse!(POLICY_ID_MISMATCH, "the association ID must be 1, not {}", group.id);
        }
        if !self.is_headend(request, group.source) {
            refuse!(
                POLICY_ID_MISMATCH,
                "the association source {} is not this headend",
                group.source
            );
        }
        // RFC 8697 section 6.1: the R flag means nothing in a PCInitiate.
        if group.remove && request.is_update() {
            refuse!(POLICY_ID_MISMATCH, "a candidate path cannot leave its policy");
        }
        Ok(Some(PolicyAssociation { key: PolicyKey { color, endpoint }, id, tlvs }))
    }

    /// Pola PCE, for one, knows us only by our end of the connection.
    pub(super) fn is_headend(&self, request: Request, address: IpAddr) -> bool {
        self.entity.addresses.contains(&address)
            || self.peers[request.p].state.local_address == Some(address)
    }

    pub(super) fn check_new_candidate(
        &self,
        request: Request,
        policy: &Owner,
        id: CandidatePathId,
    ) -> Result<(), Refusal> {
        match id.protocol_origin {
            origin::CONFIGURATION if self.is_headend(request, id.originator_address) => {
                refuse!(
                    CANDIDATE_ID_MISMATCH,
                    "origin 30 with our address is for configured paths"
                );
            }
            origin::PCEP | origin::BGP | origin::CONFIGURATION => {}
            other => {
                refuse!(CANDIDATE_ID_MISMATCH, "Protocol-Origin is {other}, and not 10, 20 or 30")
            }
        }
        if self.table.lsps.ids_of(policy).len() >= MAX_CANDIDATE_PATHS {
            refuse!(GROUP_FULL, "a policy has {MAX_CANDIDATE_PATHS} candidate paths at most");
        }
        let has_id =
            |lsp: &&Arc<Lsp>| lsp.candidate_id(&self.entity).is_some_and(|it| same_id(it, id));
        if let Some(twin) = self.table.lsps.of(policy).find(has_id) {
            refuse!(
                CANDIDATE_ID_MISMATCH,
                "{:?} has that candidate path identifier already",
                twin.name
            );
        }
        Ok(())
    }

    /// Sections 4.5 and 5.2.
    pub(super) fn merge_candidate_attributes(
        &self,
        request: Request,
        association: Option<&PolicyAssociation>,
        lsp: &mut Lsp,
    ) -> Result<(), Refusal> {
        let old = lsp.intent.candidate.as_deref().cloned().unwrap_or_default();
        let mut new = old.clone();
        // An update that echoes what is in effect leaves it the operator's.
        let policy = self.table.lsps.policy_of(&lsp.owner).filter(|_| request.is_update());
        let is_new =
            |differs: &dyn Fn(&Policy) -> bool| policy.is_none_or(|policy| differs(policy));
        if let Some(PolicyAssociation { tlvs, .. }) = association {
            new.preference = first!(tlvs, Tlv::Preference(it) => *it).unwrap_or(DEFAULT_PREFERENCE);
            if let Some(name) =
                first!(tlvs, Tlv::PolicyName(name) => ascii_name(name)).transpose()?
                && is_new(&|policy| policy.name_for(lsp) != name.as_ref())
            {
                new.policy_name = name;
            }
            if let Some(name) = first!(tlvs, Tlv::CandidatePathName(name) => name) {
                new.name = ascii_name(name)?;
            }
        } else if let Some(preference) = request.block.cisco_value(cisco::PREFERENCE) {
            new.preference = preference;
        }

        // Section 5.1: a TLV whose flag the PCE did not set is disregarded.
        let (peer, tlvs) = (&self.peers[request.p].state, &request.object.tlvs);
        if peer.shares(Capability::ComputationPriority)
            && let Some(priority) = first!(tlvs, Tlv::ComputationPriority(it) => *it)
            && is_new(&|policy| policy.priority(lsp) != priority)
        {
            new.priority = Some(priority);
        }
        if peer.shares(Capability::ExplicitNull)
            && let Some(null) =
                first!(tlvs, Tlv::ExplicitNull(code) => *code).and_then(ExplicitNull::from_code)
            && is_new(&|policy| policy.explicit_null(lsp) != Some(null))
        {
            new.explicit_null = Some(null);
        }
        if peer.shares(Capability::Invalidation)
            && let Some(drop) =
                first!(tlvs, Tlv::Invalidation { drop_enabled, .. } => *drop_enabled)
            && is_new(&|policy| policy.drops_upon_invalid(lsp) != drop)
        {
            new.drop_upon_invalid = drop;
        }
        if new != old {
            lsp.intent.candidate = unless_default(new);
        }
        Ok(())
    }
}

/// As the wire has them: `::1` and `0.0.0.1` are one originator.
fn same_id(a: CandidatePathId, b: CandidatePathId) -> bool {
    let bits = |id: CandidatePathId| {
        (id.protocol_origin, id.originator_asn, id.originator_bits(), id.discriminator)
    };
    bits(a) == bits(b)
}

/// Trailing NULs are padding that some speakers count in the length.
fn ascii_name(mut bytes: &[u8]) -> Result<Option<CompactString>, Refusal> {
    while let [rest @ .., 0] = bytes {
        bytes = rest;
    }
    if bytes.len() > MAX_NAME || !bytes.iter().all(|byte| matches!(byte, b' '..=b'~')) {
        refuse!(
            UNACCEPTABLE_PARAMETERS,
            "the name of a policy or a candidate path must be printable ASCII, {MAX_NAME} bytes at most"
        );
    }
    Ok((!bytes.is_empty()).then(|| CompactString::from_utf8_lossy(bytes)))
}
