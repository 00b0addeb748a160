//! A PCE's orders: the requests of PCUpd (RFC 8231 section 6.2) and PCInitiate (RFC 8281).
//!
//! Each request is applied to the table as it is read, so the next one sees its effect, and is
//! rolled back if it is refused. Nobody outside sees anything before the commit at the end.

mod attributes;
mod bindings;
mod initiate;
mod policy;
mod protection;
mod route;
mod update;

use std::sync::Arc;
use std::time::Instant;

use route::check_recorded_route;
pub(super) use route::check_route;

use super::Pcc;
use super::capability::Capability;
use super::ids::PlspId;
use super::lsp::Lsp;
use super::peer::PeerState;
use super::refusal::{Refusal, Subject, echo, refuse};
use super::report::{Cause, Order};
use crate::pcep::codes::{cisco, class};
use crate::pcep::{self, Block, Body, ErrorCode, Message, MessageType, SetupType, Srp, Tlv};

/// One request, with the objects that every request has.
#[derive(Clone, Copy)]
struct Request<'a> {
    /// The index of the peer.
    p: usize,
    srp: &'a Srp,
    object: &'a pcep::Lsp,
    block: Block<'a>,
    now: Instant,
}

impl Request<'_> {
    /// For a request that sets attributes, which is either that or a creation.
    fn is_update(&self) -> bool {
        self.object.plsp_id != 0
    }
}

enum Done {
    Created(PlspId),
    Changed(PlspId),
    Removed(Vec<Arc<Lsp>>),
}

impl Pcc {
    pub(super) fn handle_orders(&mut self, p: usize, message: &Message, now: Instant) {
        let start = self.table.mark();
        let mut blocks: Vec<Block> = message.blocks().collect();
        if blocks.is_empty() {
            blocks.push(Block { objects: &[] });
        }
        let mut outcomes = Vec::with_capacity(blocks.len());
        let mut fatal = None;
        for block in &blocks {
            let mark = self.table.mark();
            match self.apply(p, message.kind, *block, now) {
                Err(refusal) if refusal.rejects_message() => {
                    fatal = Some((*block, refusal));
                    break;
                }
                outcome => {
                    if outcome.is_err() {
                        self.table.roll_back(mark);
                    }
                    outcomes.push((*block, outcome));
                }
            }
        }
        // Only now, because one message may recolor every member of a group.
        let fatal = fatal.or_else(|| {
            outcomes.iter().find_map(|(block, outcome)| match outcome {
                Ok(Done::Changed(id)) => Some((*block, self.check_group_color(*id).err()?)),
                _ => None,
            })
        });
        if let Some((culprit, refusal)) = fatal {
            self.table.roll_back(start);
            self.commit();
            let requests = blocks.iter().filter_map(|block| block.srp()).map(echo).collect();
            let about = Subject { requests, ..subject(culprit) };
            return match refusal.ends_session() {
                true => self.abort(p, refusal, about, now),
                false => self.send_error(p, refusal, about, now),
            };
        }

        for (_, outcome) in &outcomes {
            match outcome {
                Ok(Done::Changed(id)) => self.reconcile(*id, now),
                // The answer is this PCE's report of the removal; the commit is not to send another.
                Ok(Done::Removed(lsps)) => lsps.iter().for_each(|lsp| {
                    self.peers[p].state.reports.remove(&lsp.plsp_id);
                }),
                _ => {}
            }
        }
        self.commit();
        for (block, outcome) in outcomes {
            self.answer(p, message.kind, block, outcome, now);
        }
    }

    fn apply(
        &mut self,
        p: usize,
        kind: MessageType,
        block: Block,
        now: Instant,
    ) -> Result<Done, Refusal> {
        check_objects(block)?;
        let Some(srp) = block.srp() else { refuse!(MISSING_SRP, "the request has no SRP object") };
        let Some(object) = block.lsp() else {
            refuse!(MISSING_LSP, "the request has no LSP object")
        };
        if object.pce_allocation && object.tlvs.0.iter().any(|it| matches!(it, Tlv::Binding { .. }))
        {
            refuse!(NO_PCECC, "the PCE allocates a binding SID itself, which needs PCECC");
        }
        let request = Request { p, srp, object, block, now };
        match kind {
            MessageType::PcUpd => self.update(request),
            _ if srp.remove => self.delete(request),
            _ if object.plsp_id != 0 => self.adopt(request),
            _ => self.initiate(request),
        }
    }

    fn answer(
        &mut self,
        p: usize,
        kind: MessageType,
        block: Block,
        outcome: Result<Done, Refusal>,
        now: Instant,
    ) {
        let srp_id = block.srp().map_or(0, |srp| srp.id);
        let (id, cause) = match outcome {
            Ok(Done::Created(id)) => (id, Cause::Accepted(Order { srp_id, created: true })),
            Ok(Done::Changed(id)) => (id, Cause::Accepted(Order { srp_id, created: false })),
            Ok(Done::Removed(lsps)) => {
                return lsps.iter().for_each(|lsp| self.report_removal(p, lsp, Some(srp_id)));
            }
            // PCErr 24/1 is for creations only.
            Err(Refusal { code: ErrorCode::UNACCEPTABLE_PARAMETERS, message })
                if kind == MessageType::PcUpd =>
            {
                let (peer, plsp_id) =
                    (self.peers[p].state.address(), block.lsp().map_or(0, |it| it.plsp_id));
                tracing::warn!(%peer, srp_id, plsp_id, "update refused with LSP error 4: {message}");
                (plsp_id, Cause::Unacceptable(srp_id))
            }
            Err(refusal) => return self.send_error(p, refusal, subject(block), now),
        };
        if let Some(report) = self.report(p, id, cause) {
            self.peers[p].answer(&report);
        }
    }

    fn existing(&self, request: Request) -> Result<Arc<Lsp>, Refusal> {
        let id = request.object.plsp_id;
        match self.table.lsps.get(id) {
            Some(lsp) => Ok(lsp.clone()),
            None => refuse!(UNKNOWN_PLSP_ID, "no LSP has PLSP-ID {id}"),
        }
    }

    fn check_delegation(&self, request: Request, lsp: &Lsp) -> Result<(), Refusal> {
        let peer = &self.peers[request.p].state;
        if lsp.delegated_to != Some(peer.address()) || !peer.can_control(lsp) {
            refuse!(NOT_DELEGATED, "{:?} is not delegated to this PCE", lsp.name);
        }
        Ok(())
    }

    /// The color of a request without an SR Policy Association. The TLV counts if we set the C-bit,
    /// whatever the PCE did; Cisco's form counts always, but ranks below.
    fn stated_color(&self, request: Request) -> Option<u32> {
        let capable = self.peers[request.p].state.local.has(Capability::Color);
        let standard = request.object.tlvs.color().filter(|_| capable);
        standard.or_else(|| request.block.cisco_value(cisco::COLOR))
    }

    /// Whether a PCE may give an LSP this color, which it does not have yet (RFC 9863 section 2).
    fn check_new_color(&self, color: u32, setup: SetupType) -> Result<(), Refusal> {
        if color == 0 && setup.is_sr() {
            refuse!(INVALID_COLOR, "an SR path cannot have color 0");
        }
        if !self.entity.accepts_color(color) {
            refuse!(INVALID_COLOR, "color {color} is outside every accepted-range of color-policy");
        }
        if !self.forwarding.supports_color(color) {
            refuse!(INVALID_COLOR, "the data plane does not support color {color}");
        }
        Ok(())
    }
}

fn subject(block: Block) -> Subject {
    Subject {
        requests: Vec::from_iter(block.srp().map(echo)),
        srp_id: block.srp().map(|srp| srp.id),
        plsp_id: block.lsp().map(|lsp| lsp.plsp_id).filter(|id| *id != 0),
        proposal: None,
    }
}

/// RFC 8408 section 5. For SRv6 that the PCE did not advertise, the ERO earns PCErr 19/19.
fn setup_type(request: Request, peer: &PeerState) -> Result<SetupType, Refusal> {
    let code = request.srp.tlvs.setup_type();
    match SetupType::from_code(code).filter(|setup| peer.local.has(*setup)) {
        Some(setup) if peer.shares(setup) => Ok(setup),
        Some(SetupType::Srv6) => refuse!(SRV6_NOT_ADVERTISED, "the PCE's Open did not offer SRv6"),
        _ => {
            refuse!(UNSUPPORTED_SETUP_TYPE, "path setup type {code} is not in use on this session")
        }
    }
}

/// An object that we cannot take into account is skipped, unless its P flag forbids that
/// (RFC 5440 section 7.2).
fn check_objects(block: Block) -> Result<(), Refusal> {
    for object in block.objects {
        let (class, object_type) = object.body.class_and_type();
        let essential = matches!(class, class::SRP | class::LSP | class::ERO | class::END_POINTS);
        match &object.body {
            Body::Unknown { .. } if essential => {}
            Body::Unknown { .. } if object.mandatory => {}
            Body::Vendor(vendor) if object.mandatory && vendor.enterprise != cisco::ENTERPRISE => {
                refuse!(UNSUPPORTED_CLASS, "enterprise {} is not supported", vendor.enterprise);
            }
            Body::Rro(hops) => {
                check_recorded_route(hops)?;
                continue;
            }
            _ => continue,
        }
        match class {
            // Input to a computation that the PCE has done already.
            class::XRO | class::OF => {}
            class::SVEC | class::LOAD_BALANCING | class::PATH_ATTRIB => {
                refuse!(UNSUPPORTED_CLASS, "object class {class} is not supported");
            }
            class::OPEN..=class::CLOSE
            | class::LSP..=class::VENDOR_INFORMATION
            | class::ASSOCIATION => {
                refuse!(
                    UNKNOWN_OBJECT_TYPE,
                    "type {object_type} of object class {class} is unknown"
                );
            }
            _ => refuse!(UNKNOWN_CLASS, "object class {class} is unknown"),
        }
    }
    Ok(())
}
