//! PCRpt messages, one for each LSP (RFC 8231 section 6.1). Every report is complete, so a PCE
//! never has to remember an earlier one.

use std::sync::Arc;
use std::time::Instant;

use super::Pcc;
use super::binding::Bindings;
use super::capability::Capability;
use super::config::EntityConfig;
use super::ids::PlspId;
use super::lsp::{DownReason, GroupId, Lsp};
use super::peer::PeerState;
use super::refusal::{Refusal, Subject};
use super::snapshot::Policy;
use crate::pcep::codes::{LspErrorCode, association};
use crate::pcep::{
    self, Association, Body, ErrorCode, Float, LspIdentifiers, Message, MessageType,
    OperationalState, PathProtection, SetupType, Srp, Tlv, Tlvs, Vendor,
};

/// What the last PCRpt of an LSP told one PCE.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Report {
    /// The color with its encoding, or why none was sent.
    pub color: Result<(u32, ColorEncoding), ColorWithheld>,
    lasting: Option<Arc<Lasting>>,
}

/// What a PCE keeps believing until it is withdrawn (RFC 9604 section 5, RFC 8697 section 6.3.1).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Lasting {
    bindings: Bindings,
    group: Option<GroupId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColorEncoding {
    ColorTlv,
    SrPolicyAssociation,
    Vendor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColorWithheld {
    NoColor,
    LocalCapabilityOff,
    PeerNotCapable,
    SrPolicyAssociationAdvertised,
}

/// One request of a PCUpd or a PCInitiate.
#[derive(Clone, Copy, Debug)]
pub(super) struct Order {
    pub srp_id: u32,
    pub created: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Cause {
    Synchronization,
    Change,
    Accepted(Order),
    /// An update with this SRP-ID has unacceptable parameters (RFC 8231 section 5.8.3).
    Unacceptable(u32),
    /// With the SRP-ID, if this PCE asked for it.
    Removal(Option<u32>),
}

impl Pcc {
    pub(super) fn report(&mut self, p: usize, id: PlspId, cause: Cause) -> Option<Message> {
        let lsp = self.table.lsps.get(id)?.clone();
        self.report_lsp(p, &lsp, cause)
    }

    /// The report, if this PCE hears of `lsp`. It counts as sent.
    pub(super) fn report_lsp(&mut self, p: usize, lsp: &Lsp, cause: Cause) -> Option<Message> {
        let (id, peer) = (lsp.plsp_id, &mut self.peers[p]);
        peer.state.hears_of(lsp).ok()?;
        peer.session.outbox.changed.remove(id);
        let unfinished = &mut peer.session.unfinished;
        let order = match cause {
            Cause::Accepted(order) => {
                unfinished.remove(&id);
                Some(order)
            }
            Cause::Change | Cause::Removal(_) => unfinished.remove(&id),
            Cause::Synchronization | Cause::Unacceptable(_) => None,
        };
        let srp_id = match cause {
            Cause::Unacceptable(srp_id) | Cause::Removal(Some(srp_id)) => srp_id,
            _ => order.map_or(0, |order| order.srp_id),
        };
        let removed = matches!(cause, Cause::Removal(_));
        if lsp.status.operational == OperationalState::GoingUp && !removed {
            unfinished.extend(order.map(|order| (id, order)));
        }

        let fallback;
        let policy = match self.table.lsps.policy_of(&lsp.owner) {
            Some(policy) => Some(&**policy),
            // The policy went with its last path.
            None => {
                fallback = lsp.policy().map(|_| Policy::default());
                fallback.as_ref()
            }
        };
        let view = View { entity: &self.entity, peer: &peer.state, lsp, policy };
        let earlier = peer.state.reports.get(&id);
        let (message, report) =
            view.report(srp_id, cause, earlier.and_then(|it| it.lasting.as_deref()));
        if removed {
            peer.state.reports.remove(&id);
        } else if earlier != Some(&report) {
            peer.state.reports.insert(id, report);
        }
        Some(message)
    }

    /// A PCE that never heard of the LSP does not hear of its end, unless it asked for that.
    pub(super) fn report_removal(&mut self, p: usize, lsp: &Lsp, srp_id: Option<u32>) {
        let peer = &mut self.peers[p];
        peer.session.outbox.changed.remove(lsp.plsp_id);
        if (srp_id.is_some() || peer.state.reports.contains_key(&lsp.plsp_id))
            && let Some(report) = self.report_lsp(p, lsp, Cause::Removal(srp_id))
        {
            self.peers[p].retract(&report);
        }
    }

    /// RFC 8281 section 5.3: the PCE learns by PCErr that what it initiated could not be set up.
    pub(super) fn relay_setup_failure(&mut self, id: PlspId, now: Instant) {
        let Some(lsp) = self.table.lsps.get(id).cloned() else { return };
        for p in 0..self.peers.len() {
            let order = self.peers[p].session.unfinished.get_mut(&id);
            let Some(order) = order.filter(|order| order.created) else { continue };
            order.created = false;
            let Some(reason) = lsp.forwarding_error() else { continue };
            let srp =
                Srp { id: order.srp_id, remove: false, tlvs: Tlvs::for_setup_type(lsp.setup) };
            let (srp_id, plsp_id) = (Some(srp.id), Some(id));
            let about = Subject { requests: vec![Body::Srp(srp)], srp_id, plsp_id, proposal: None };
            let message = format!("the data plane could not set the path up: {reason:?}");
            self.send_error(p, Refusal::new(ErrorCode::SIGNALING_ERROR, message), about, now);
        }
    }
}

pub(super) fn end_of_synchronization() -> Message {
    let tlvs = Tlvs(vec![Tlv::LspIdentifiers(LspIdentifiers::ZERO)]);
    let marker = pcep::Lsp { tlvs, ..pcep::Lsp::default() };
    Message::new(MessageType::PcRpt, [Body::Lsp(marker), Body::Ero(Vec::new())])
}

/// An LSP as one PCE is to see it.
pub(super) struct View<'a> {
    pub entity: &'a EntityConfig,
    pub peer: &'a PeerState,
    pub lsp: &'a Lsp,
    pub policy: Option<&'a Policy>,
}

impl View<'_> {
    fn report(&self, srp_id: u32, cause: Cause, earlier: Option<&Lasting>) -> (Message, Report) {
        let lsp = self.lsp;
        let color = self.color();
        let lasting =
            Lasting { bindings: lsp.status.bindings.clone(), group: self.group().cloned() };
        let removed = matches!(cause, Cause::Removal(_));

        let mut object = self.lsp_object();
        object.sync = matches!(cause, Cause::Synchronization);
        let tlvs = &mut object.tlvs.0;
        if removed {
            (object.remove, object.operational) = (true, OperationalState::Down as u8);
        } else {
            tlvs.extend(self.error_code(cause).map(Tlv::LspError));
        }
        self.binding_tlvs(earlier, tlvs);
        if let Ok((color, ColorEncoding::ColorTlv)) = color {
            tlvs.push(Tlv::Color(color));
        }
        self.policy_tlvs(tlvs);

        let mut bodies = Vec::with_capacity(6);
        // RFC 8408 section 5: only an SRP can say that the path is not RSVP-TE.
        if srp_id != 0 || lsp.setup.is_sr() {
            let remove = matches!(cause, Cause::Removal(Some(_)));
            bodies.push(Body::Srp(Srp {
                id: srp_id,
                remove,
                tlvs: Tlvs::for_setup_type(lsp.setup),
            }));
        }
        bodies.push(Body::Lsp(object));
        let left = earlier.and_then(|it| it.group.as_ref()).filter(|it| Some(*it) != self.group());
        bodies.extend(left.map(|group| self.protection_association(group, None, true)));
        bodies.extend(self.associations());
        bodies.push(Body::Ero(lsp.intent.route.hops().to_vec()));
        bodies.extend(self.attributes());
        if let Some(color) = lsp.color().filter(|_| self.peer.config.compatibility.cisco_legacy) {
            let preference = self.policy.map(|_| lsp.intent.preference());
            bodies.push(Body::Vendor(Vendor::cisco(color, preference)));
        }
        let lasting = (lasting != Lasting::default()).then(|| Arc::new(lasting));
        (Message::new(MessageType::PcRpt, bodies), Report { color, lasting })
    }

    /// RFC 9863 section 2.
    fn color(&self) -> Result<(u32, ColorEncoding), ColorWithheld> {
        let (peer, color) = (self.peer, self.lsp.color().ok_or(ColorWithheld::NoColor)?);
        let withheld = if self.policy.is_some() && peer.sr_policy_association().negotiated {
            return Ok((color, ColorEncoding::SrPolicyAssociation));
        } else if !peer.local.has(Capability::Color) {
            ColorWithheld::LocalCapabilityOff
        } else if !peer.received(Capability::Color) {
            ColorWithheld::PeerNotCapable
        } else if self.lsp.setup.is_sr() && peer.local.has(Capability::SrPolicyAssociation) {
            ColorWithheld::SrPolicyAssociationAdvertised
        } else {
            return Ok((color, ColorEncoding::ColorTlv));
        };
        let vendor = peer.config.compatibility.cisco_legacy;
        vendor.then_some((color, ColorEncoding::Vendor)).ok_or(withheld)
    }

    /// The LSP object with the TLVs that name the LSP.
    pub fn lsp_object(&self) -> pcep::Lsp {
        let (lsp, peer) = (self.lsp, self.peer);
        let mut name = lsp.name.as_bytes().to_vec();
        name.extend(lsp.nul_terminated.then_some(0));
        let mut tlvs = Vec::with_capacity(4);
        tlvs.extend([Tlv::LspIdentifiers(lsp.identifiers(self.entity)), Tlv::SymbolicName(name)]);
        // Without the INVALIDATION TLV, "up" would pass for a path that delivers.
        let unexplained = lsp.status.is_dropping() && !peer.shares(Capability::Invalidation);
        let state = if unexplained { OperationalState::Down } else { lsp.status.operational };
        pcep::Lsp {
            plsp_id: lsp.plsp_id,
            delegate: lsp.delegated_to == Some(peer.address()) && peer.shares(Capability::Update),
            administrative: lsp.is_admin_up() && self.policy.is_none_or(Policy::is_admin_up),
            operational: state as u8,
            create: lsp.initiated_by.is_some(),
            tlvs: Tlvs(tlvs),
            ..pcep::Lsp::default()
        }
    }

    fn error_code(&self, cause: Cause) -> Option<LspErrorCode> {
        if matches!(cause, Cause::Unacceptable(_)) {
            return Some(LspErrorCode::UNACCEPTABLE_PARAMETERS);
        }
        match self.lsp.status.down_reason? {
            DownReason::AdminDown => Some(LspErrorCode::ADMIN_DOWN),
            DownReason::ForwardingFailed if self.lsp.setup.is_sr() => Some(LspErrorCode::INTERNAL),
            DownReason::ForwardingFailed => Some(LspErrorCode::RSVP_SIGNALING),
            DownReason::InvalidSegmentList
            | DownReason::MsdExceeded
            | DownReason::BindingSidUnavailable => Some(LspErrorCode::UNKNOWN),
            // The empty ERO says it.
            _ => None,
        }
    }

    fn binding_tlvs(&self, earlier: Option<&Lasting>, tlvs: &mut Vec<Tlv>) {
        let bindings = &self.lsp.status.bindings;
        let told = earlier.into_iter().flat_map(|earlier| earlier.bindings.values());
        let withdrawn = told.filter(|value| bindings.values().all(|kept| kept != *value));
        tlvs.extend(withdrawn.map(|value| Tlv::Binding { remove: true, value: value.clone() }));
        tlvs.extend(
            bindings.values().map(|value| Tlv::Binding { remove: false, value: value.clone() }),
        );
        if self.peer.config.compatibility.cisco_legacy {
            tlvs.extend(bindings.label().map(Tlv::LegacyBinding));
        }
    }

    /// Each goes only to a PCE that set its flag (RFC 9862 section 5.1).
    fn policy_tlvs(&self, tlvs: &mut Vec<Tlv>) {
        let Some(policy) = self.policy else { return };
        let (lsp, peer) = (self.lsp, self.peer);
        if peer.shares(Capability::ComputationPriority) {
            tlvs.push(Tlv::ComputationPriority(policy.priority(lsp)));
        }
        if peer.shares(Capability::ExplicitNull) {
            tlvs.extend(policy.explicit_null(lsp).map(|it| Tlv::ExplicitNull(it as u8)));
        }
        if peer.shares(Capability::Invalidation) {
            let (dropping, drop_enabled) =
                (lsp.status.is_dropping(), policy.drops_upon_invalid(lsp));
            tlvs.push(Tlv::Invalidation { dropping, drop_enabled });
        }
    }

    pub fn associations(&self) -> impl Iterator<Item = Body> {
        let role = self.lsp.protection.as_ref().and_then(|protection| protection.role);
        let protection = self.group().map(|group| self.protection_association(group, role, false));
        protection.into_iter().chain(self.policy_association())
    }

    /// Listing the type is optional (RFC 8745 section 3.1), so only a list without it says no.
    fn group(&self) -> Option<&GroupId> {
        let (capability, peer) = (Capability::PathProtectionAssociation, self.peer);
        let understood = peer.received(capability)
            || peer.remote.is_some_and(|remote| !remote.lists_associations)
            || self.lsp.initiated_by == Some(peer.address());
        self.lsp.group().filter(|_| understood && peer.local.has(capability))
    }

    fn protection_association(
        &self,
        group: &GroupId,
        role: Option<PathProtection>,
        remove: bool,
    ) -> Body {
        let tlvs = [
            group.global_source.map(Tlv::GlobalAssociationSource),
            group.extended_id.clone().map(Tlv::ExtendedAssociationId),
            role.map(Tlv::PathProtection),
        ];
        Body::Association(Association {
            remove,
            association_type: association::PATH_PROTECTION,
            id: group.id,
            source: group.source.unwrap_or_else(|| self.entity.headend(self.lsp.destination)),
            tlvs: Tlvs(tlvs.into_iter().flatten().collect()),
        })
    }

    /// RFC 9862 sections 4.4 and 4.5.
    fn policy_association(&self) -> Option<Body> {
        let lsp = self.lsp;
        let policy = self.policy.filter(|_| self.peer.sr_policy_association().negotiated)?;
        let key = lsp.policy()?;
        let tlvs = [
            Some(Tlv::policy_id(key.color, key.endpoint)),
            policy.name_for(lsp).map(|name| Tlv::PolicyName(name.as_bytes().to_vec())),
            lsp.candidate_id(self.entity).map(Tlv::CandidatePathId),
            lsp.intent.candidate_name().map(|name| Tlv::CandidatePathName(name.into())),
            Some(Tlv::Preference(lsp.intent.preference())),
        ];
        Some(Body::Association(Association {
            remove: false,
            association_type: association::SR_POLICY,
            id: 1,
            source: self.entity.headend(key.endpoint),
            tlvs: Tlvs(tlvs.into_iter().flatten().collect()),
        }))
    }

    /// In the order of RFC 5440 section 6.5. An RSVP-TE LSP always has priorities.
    pub fn attributes(&self) -> impl Iterator<Item = Body> {
        let intent = &self.lsp.intent;
        let lspa =
            intent.lspa().or_else(|| (self.lsp.setup == SetupType::RsvpTe).then(Default::default));
        let bandwidth = intent.bandwidth().map(|bits| Body::Bandwidth {
            existing: false,
            value: Float::new((bits as f64 / 8.0) as f32),
        });
        let metrics = intent.attributes.iter().flat_map(|attributes| &attributes.metrics);
        let lspa = lspa.map(|lspa| Body::Lspa(lspa, Tlvs::default()));
        lspa.into_iter().chain(bandwidth).chain(metrics.copied().map(Body::Metric))
    }
}
