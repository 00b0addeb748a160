//! Asking a PCE for a path: PCReq and PCRep (RFC 5440 sections 6.4 and 6.5, RFC 8231
//! section 5.8.1).

use std::time::{Duration, Instant};

use super::Pcc;
use super::capability::Capability;
use super::config::unspecified_like;
use super::delegation::Waiting;
use super::ids::PlspId;
use super::intent::Route;
use super::lsp::{DownReason, Lsp};
use super::order::check_route;
use super::peer::Peer;
use super::refusal::{Refusal, Subject, refuse};
use super::report::View;
use super::session::Ending;
use crate::pcep::codes::notification;
use crate::pcep::{
    Block, Body, CloseReason, Endpoints, ErrorCode, Message, MessageType, Object, Rp, Tlvs,
};

/// When we ask again a PCE that found no path and takes no delegation.
const ASK_AGAIN: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Request {
    /// The serial of the session that is asked.
    pub session: u64,
    stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Queued,
    Sent { id: u32, deadline: Instant },
    Ended { ask_again_at: Option<Instant> },
}

impl Request {
    pub fn is_open(self) -> bool {
        !matches!(self.stage, Stage::Ended { .. })
    }

    pub fn deadline(self) -> Option<Instant> {
        match self.stage {
            Stage::Queued => None,
            Stage::Sent { deadline, .. } => Some(deadline),
            Stage::Ended { ask_again_at } => ask_again_at,
        }
    }

    /// Starts, times out or drops the request of `lsp` to `server`. The commit sends what that takes.
    pub fn advance(
        lsp: &mut Lsp,
        waiting: &mut Waiting,
        server: Option<&Peer>,
        will_be_delegated: bool,
        now: Instant,
    ) {
        let may_ask = lsp.dynamic && lsp.configured.admin_up && lsp.delegated_to.is_none();
        let server = server.filter(|peer| may_ask && peer.state.takes_requests_for(lsp));
        let Some(session) = server.map(|peer| peer.session.serial) else {
            return waiting.request = None;
        };
        let current = waiting.request.filter(|request| request.session == session);
        let due = current.and_then(Self::deadline).is_some_and(|deadline| deadline <= now);
        let stage = match current.map(|request| request.stage) {
            _ if std::mem::take(&mut waiting.outdated) => Some(Stage::Queued),
            Some(Stage::Sent { .. }) if due => {
                lsp.without_path = DownReason::RequestTimedOut;
                Some(Stage::Ended { ask_again_at: Some(now + ASK_AGAIN) })
            }
            Some(Stage::Ended { .. }) if due && !will_be_delegated => Some(Stage::Queued),
            // Without a delegation, only a request puts the path into a new PCE's care.
            None if lsp.intent.route.is_empty() || !will_be_delegated => Some(Stage::Queued),
            stage => stage,
        };
        waiting.request = stage.map(|stage| Self { session, stage });
    }
}

impl Lsp {
    pub(super) fn request(&self) -> Option<Request> {
        self.waiting.as_ref()?.request
    }

    fn set_request_stage(&mut self, stage: Stage) {
        if let Some(request) = self.waiting.as_mut().and_then(|waiting| waiting.request.as_mut()) {
            request.stage = stage;
        }
    }
}

impl Pcc {
    /// Queues a new request, and cancels one that is no longer awaited (RFC 5440 section 7.14).
    pub(super) fn follow_request(&mut self, id: PlspId, old: Option<&Lsp>, new: Option<&Lsp>) {
        let (before, after) = (old.and_then(Lsp::request), new.and_then(Lsp::request));
        if before == after {
            return;
        }
        for peer in &mut self.peers {
            let serial = peer.session.serial;
            let stage = |request: Option<Request>| {
                request.filter(|it| it.session == serial).map(|it| it.stage)
            };
            if let (Some(Stage::Sent { id: request_id, .. }), Some(lsp)) = (stage(before), old)
                && peer.session.requests.remove(&request_id).is_some()
            {
                let rp = Rp { flags: 0, request_id, tlvs: Tlvs::for_setup_type(lsp.setup) };
                let cancel = Body::Notification(notification::PCC_CANCELS_REQUEST, Tlvs::default());
                peer.retract(&Message::new(MessageType::PcNtf, [Body::Rp(rp), cancel]));
            }
            match stage(after) {
                Some(Stage::Queued) => peer.session.outbox.requests.insert(id),
                _ => peer.session.outbox.requests.remove(id),
            }
        }
    }

    pub(super) fn send_request(&mut self, p: usize, id: PlspId, out: &mut Vec<u8>, now: Instant) {
        let Some(lsp) = self.table.lsps.get(id) else { return };
        let peer = &mut self.peers[p];
        // Zero is not a Request-ID (RFC 5440 section 7.4.1).
        let request_id = peer.session.last_request_id.checked_add(1).unwrap_or(1);
        peer.session.last_request_id = request_id;
        peer.session.requests.insert(request_id, id);

        let policy = self.table.lsps.policy_of(&lsp.owner).map(AsRef::as_ref);
        let view = View { entity: &self.entity, peer: &peer.state, lsp, policy };
        let source = lsp.source(&self.entity).unwrap_or(unspecified_like(lsp.destination));
        let mut objects = vec![
            Object::mandatory(Body::Rp(Rp {
                flags: 0,
                request_id,
                tlvs: Tlvs::for_setup_type(lsp.setup),
            })),
            Object::mandatory(Body::Endpoints(Endpoints { source, destination: lsp.destination })),
        ];
        let stateful = peer.state.shares(Capability::Stateful);
        objects.extend(stateful.then(|| Body::Lsp(view.lsp_object()).into()));
        objects.extend(view.attributes().map(Object::mandatory));
        objects.extend(view.associations().filter(|_| stateful).map(Object::from));
        peer.write(&Message { kind: MessageType::PcReq, objects }, out);

        let deadline = now + self.entity.request_timer;
        self.table.edit(id, |lsp| lsp.set_request_stage(Stage::Sent { id: request_id, deadline }));
        self.reconcile(id, now);
    }

    pub(super) fn handle_replies(&mut self, p: usize, message: &Message, now: Instant) {
        for reply in message.blocks() {
            if self.peers[p].state.is_up() {
                self.handle_reply(p, reply, now);
            }
        }
    }

    /// Ends the requests that a PCErr or a cancellation names.
    pub(super) fn abandon_requests(&mut self, p: usize, message: &Message, now: Instant) {
        for rp in message.blocks().filter_map(Block::rp) {
            if let Some(id) = self.peers[p].session.requests.remove(&rp.request_id) {
                self.end_request(id, Err(DownReason::NoPath), now);
            }
        }
    }

    fn handle_reply(&mut self, p: usize, reply: Block, now: Instant) {
        let Some(rp) = reply.rp() else {
            let refusal = Refusal::new(ErrorCode::MISSING_RP, "a PCRep needs an RP object");
            return self.send_error(p, refusal, Subject::default(), now);
        };
        let (request_id, session) = (rp.request_id, &mut self.peers[p].session);
        let plsp_id = session.requests.remove(&request_id);
        let echo = Body::Rp(Rp { flags: rp.flags, request_id, tlvs: Tlvs::default() });
        let about = Subject { requests: vec![echo], plsp_id, ..Subject::default() };
        let Some(lsp) = plsp_id.and_then(|id| self.table.lsps.get(id)).cloned() else {
            // A slow PCE's answers to what we cancelled are not held against it.
            let invented = !(1..=session.last_request_id).contains(&request_id);
            let too_many = invented && session.unknown_requests.exhausted_by(now);
            let sentence = format!("no request with ID {request_id} is waiting for a reply");
            self.send_error(p, Refusal::new(ErrorCode::UNKNOWN_REQUEST, sentence), about, now);
            if too_many {
                let reason = "the PCE sent five replies to unknown requests within a minute";
                self.close(p, Ending::with_close(CloseReason::UNKNOWN_REQUESTS, reason), now);
            }
            return;
        };
        match self.read_reply(p, &lsp, rp, reply) {
            Ok(route) if route.is_empty() => {
                self.end_request(lsp.plsp_id, Err(DownReason::PceFoundNoPath), now)
            }
            Ok(route) => self.end_request(lsp.plsp_id, Ok(route), now),
            // RFC 8408 section 5.
            Err(refusal) if refusal.code == ErrorCode::MISMATCHED_SETUP_TYPE => {
                self.abort(p, refusal, about, now)
            }
            Err(mut refusal) => {
                if refusal.code == ErrorCode::UNACCEPTABLE_PARAMETERS {
                    refusal.code = ErrorCode::UNSUPPORTED_PARAMETER;
                }
                self.send_error(p, refusal, about, now);
                self.end_request(lsp.plsp_id, Err(DownReason::NoPath), now);
            }
        }
    }

    fn read_reply(&self, p: usize, lsp: &Lsp, rp: &Rp, reply: Block) -> Result<Route, Refusal> {
        let (asked, got) = (lsp.setup as u8, rp.tlvs.setup_type());
        if asked != got {
            refuse!(MISMATCHED_SETUP_TYPE, "we asked for path setup type {asked} and got {got}");
        }
        if reply.bodies().any(|body| matches!(body, Body::NoPath(_))) {
            return Ok(Route::default());
        }
        let Some(ero) = reply.ero() else {
            refuse!(MISSING_ERO, "the reply has neither an ERO nor NO-PATH");
        };
        check_route(ero, lsp.setup, &self.peers[p].state)
    }

    fn end_request(&mut self, id: PlspId, outcome: Result<Route, DownReason>, now: Instant) {
        self.table.edit(id, |lsp| {
            let ask_again_at = outcome.is_err().then(|| now + ASK_AGAIN);
            lsp.set_request_stage(Stage::Ended { ask_again_at });
            match outcome {
                Ok(route) => (lsp.intent.route, lsp.without_path) = (route, DownReason::NoPath),
                Err(reason) => lsp.without_path = reason,
            }
        });
        self.reconcile(id, now);
        self.commit();
    }
}
