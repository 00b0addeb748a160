//! PCErr messages in both directions. Each is counted, kept, logged and announced.

use std::sync::Arc;
use std::time::Instant;

use super::Pcc;
use super::event::Event;
use super::statistics::{Direction, ErrorRecord};
use crate::pcep::{self, Body, ErrorCode, Message, MessageType, Open, Srp, Tlv, Tlvs, first};

/// Why we refuse something that a PCE sent.
#[derive(Debug)]
pub(super) struct Refusal {
    pub code: ErrorCode,
    pub message: String,
}

/// Returns a [`Refusal`] with the named [`ErrorCode`] and a formatted sentence.
macro_rules! refuse {
    ($code:ident, $($message:tt)*) => {
        return Err($crate::pcc::refusal::Refusal::new(
            $crate::pcep::ErrorCode::$code,
            format!($($message)*),
        ))
    };
}
pub(super) use refuse;

impl Refusal {
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    /// RFC 9862 section 5.1, RFC 8408 section 5 and RFC 9604 section 8.
    pub fn ends_session(&self) -> bool {
        matches!(
            self.code,
            ErrorCode::MISSING_SR_POLICY_CAPABILITY
                | ErrorCode::UNSUPPORTED_SETUP_TYPE
                | ErrorCode::NO_PCECC
        )
    }

    /// Whether the other requests of the message fall with this one (RFC 9863 section 2, RFC 9604
    /// section 5).
    pub fn rejects_message(&self) -> bool {
        self.ends_session()
            || self.code.error_type == ErrorCode::INVALID_BINDING.error_type
            || matches!(
                self.code,
                ErrorCode::INVALID_COLOR
                    | ErrorCode::INCONSISTENT_COLOR
                    | ErrorCode::BAD_SID_STRUCTURE
            )
    }
}

/// What an error is about.
#[derive(Default)]
pub(super) struct Subject {
    /// The SRP or RP objects that the PCErr lists.
    pub requests: Vec<Body>,
    pub srp_id: Option<u32>,
    pub plsp_id: Option<u32>,
    /// The Open that we would accept.
    pub proposal: Option<Open>,
}

/// An SRP to send back, never longer than the one that came.
pub(super) fn echo(srp: &Srp) -> Body {
    let setup = first!(srp.tlvs, Tlv::SetupType(code) => Tlv::SetupType(*code));
    Body::Srp(Srp { id: srp.id, remove: srp.remove, tlvs: Tlvs(Vec::from_iter(setup)) })
}

impl Pcc {
    pub(super) fn send_error(&mut self, p: usize, refusal: Refusal, about: Subject, now: Instant) {
        let peer = &mut self.peers[p];
        let mut bodies = about.requests;
        let first = peer.state.config.compatibility.error_object_first;
        let place = if first { 0 } else { bodies.len() };
        bodies.insert(place, Body::Error(refusal.code, Tlvs::default()));
        // RFC 8231 section 8.5.
        if let (ErrorCode::NOT_DELEGATED, Some(plsp_id)) = (refusal.code, about.plsp_id) {
            bodies.push(Body::Lsp(pcep::Lsp { plsp_id, ..pcep::Lsp::default() }));
        }
        bodies.extend(about.proposal.map(Body::Open));
        peer.answer(&Message::new(MessageType::PcErr, bodies));
        self.record_error(p, Direction::Sent, refusal, about.srp_id, about.plsp_id, now);
    }

    /// Takes note of each PCEP-ERROR object, whether its SRP, RP or LSP comes before or after it.
    pub(super) fn record_received_errors(&mut self, p: usize, message: &Message, now: Instant) {
        let bodies: Vec<&Body> = message.bodies().collect();
        let is_error = |body: &&Body| matches!(body, Body::Error(..));
        let mut before: &[&Body] = &[];
        let mut runs = bodies.chunk_by(|a, b| is_error(a) == is_error(b)).peekable();
        let errors_first = bodies.first().is_some_and(is_error);
        while let Some(run) = runs.next() {
            if !run.iter().any(is_error) {
                before = run;
                continue;
            }
            let after = runs.peek().copied().unwrap_or_default();
            let requests = if errors_first { after } else { before };
            let srp_id = requests.iter().find_map(|body| match body {
                Body::Srp(srp) => Some(srp.id),
                _ => None,
            });
            let plsp_id = after.iter().chain(requests).find_map(|body| match body {
                Body::Lsp(lsp) => Some(lsp.plsp_id),
                Body::Rp(rp) => self.peers[p].session.requests.get(&rp.request_id).copied(),
                _ => None,
            });
            for body in run {
                if let Body::Error(code, _) = body {
                    let error = Refusal::new(*code, format!("the PCE reports: {}", code.meaning()));
                    self.record_error(p, Direction::Received, error, srp_id, plsp_id, now);
                }
            }
        }
    }

    fn record_error(
        &mut self,
        p: usize,
        direction: Direction,
        Refusal { code, message }: Refusal,
        srp_id: Option<u32>,
        plsp_id: Option<u32>,
        time: Instant,
    ) {
        let peer = &mut self.peers[p];
        peer.errors += 1;
        let (sequence, address) = (peer.errors, peer.state.address());
        let verb = if direction == Direction::Sent { "sent" } else { "received" };
        tracing::warn!(peer = %address, srp_id, plsp_id, "PCErr {code} {verb}: {message}");
        let record = Arc::new(ErrorRecord {
            sequence,
            time,
            peer: address,
            direction,
            code,
            srp_id,
            plsp_id,
            message,
        });
        peer.state.statistics.record(record.clone());
        if let Some(id) = plsp_id {
            self.table.edit_in_place(id, |lsp| lsp.last_error = Some(record.clone()));
        }
        self.events.push_back(Event::PcepError(record));
    }
}
