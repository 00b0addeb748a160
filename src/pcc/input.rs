//! Bytes from a PCE become messages, and each goes where it belongs.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::Pcc;
use super::capability::Capability;
use super::peer::{SessionState, Timer};
use super::refusal::{Refusal, Subject};
use super::session::{ConnectionId, Ending, Link};
use crate::pcep::codes::{notification, tlv};
use crate::pcep::{Body, CloseReason, DecodeError, ErrorCode, Message, MessageType, Tlv, first};

/// One call handles this many messages at most, so that a flood keeps nobody else waiting.
const MESSAGES_PER_CALL: usize = 64;

/// MAX-UNKNOWN-MESSAGES and MAX-UNKNOWN-REQUESTS: the fifth in a minute ends the session
/// (RFC 5440 sections 6.9 and 7.4.2).
pub const MAX_UNKNOWN: u8 = 5;

#[derive(Debug, Default)]
pub(super) struct Allowance(VecDeque<Instant>);

impl Allowance {
    /// Counts one more, and says whether that was one too many.
    pub fn exhausted_by(&mut self, now: Instant) -> bool {
        self.0.retain(|earlier| now < *earlier + Duration::from_secs(60));
        self.0.push_back(now);
        self.0.len() >= MAX_UNKNOWN.into()
    }
}

impl Pcc {
    /// Handles whole messages from the start of `bytes`, and returns how many bytes those were.
    /// Call it again with the rest until it returns zero.
    pub fn handle_input(&mut self, id: ConnectionId, bytes: &[u8], now: Instant) -> usize {
        let mut rest = bytes;
        for _ in 0..MESSAGES_PER_CALL {
            let wanted = matches!(self.link(id), Link::Open { wants_input: true, .. });
            let Some(p) = self.connection(id).filter(|_| wanted) else { break };
            let decoded = match Message::frame(rest) {
                Ok(None) => break,
                Ok(Some(length)) => {
                    let frame;
                    (frame, rest) = rest.split_at(length);
                    Message::decode(frame)
                }
                Err(error) => Err(error),
            };
            match decoded {
                Ok(message) => self.handle_message(p, &message, now),
                Err(error) => self.handle_malformed(p, &error, now),
            }
            self.watch_backlog(p, now);
        }
        bytes.len() - rest.len()
    }

    fn handle_malformed(&mut self, p: usize, error: &DecodeError, now: Instant) {
        let message = format!("the PCE sent a malformed message: {error}");
        let code = match self.peers[p].state.session_state {
            SessionState::Up => {
                return self.close(p, Ending::with_close(CloseReason::MALFORMED, message), now);
            }
            SessionState::TlsWait => ErrorCode::NOT_START_TLS,
            // RFC 8408 section 3.
            _ if error.tlv == Some(tlv::SETUP_TYPE_CAPABILITY) => ErrorCode::MALFORMED_OBJECT,
            _ => ErrorCode::INVALID_OPEN,
        };
        self.abort(p, Refusal { code, message }, Subject::default(), now);
    }

    fn handle_message(&mut self, p: usize, message: &Message, now: Instant) {
        let state = &mut self.peers[p].state;
        tracing::trace!(target: "tinct::pcep", peer = %state.address(), "received {message}");
        state.statistics.count(message.kind).received += 1;
        if !state.is_up() {
            return self.handle_opening(p, message, now);
        }
        let in_lsp_objects = message.bodies().filter_map(|body| match body {
            Body::Lsp(lsp) => Some(&lsp.tlvs.0),
            _ => None,
        });
        let count =
            |wanted| in_lsp_objects.clone().flatten().filter(|it| it.tlv_type() == wanted).count();
        if !state.local.has(Capability::Color) {
            state.statistics.color_tlv_ignored += count(tlv::COLOR) as u64;
        }
        self.restart_dead_timer(p, now);
        match message.kind {
            MessageType::Keepalive => {}
            MessageType::PcUpd | MessageType::PcInitiate => self.handle_orders(p, message, now),
            // RFC 9604 section 5.
            MessageType::PcRep | MessageType::PcNtf if count(tlv::BINDING) > 0 => {
                let reason = format!("the PCE sent a TE-PATH-BINDING TLV in a {}", message.kind);
                self.close(p, Ending::with_close(CloseReason::MALFORMED, reason), now);
            }
            MessageType::PcRep => self.handle_replies(p, message, now),
            MessageType::PcNtf => self.handle_notifications(p, message, now),
            MessageType::PcErr => {
                self.record_received_errors(p, message, now);
                self.abandon_requests(p, message, now);
            }
            MessageType::Close => self.handle_close(p, message, now),
            MessageType::StartTls => {
                let refusal = Refusal::new(ErrorCode::LATE_START_TLS, "the session is already up");
                self.abort(p, refusal, Subject::default(), now);
            }
            MessageType::Open => {
                let refusal = Refusal::new(ErrorCode::SECOND_SESSION, "the session is already up");
                self.refuse_unexpected(p, refusal, now);
            }
            kind @ (MessageType::PcReq | MessageType::PcRpt | MessageType::Unknown(_)) => {
                let sentence = format!("a PCC does not handle {kind}");
                self.refuse_unexpected(p, Refusal::new(ErrorCode::NOT_SUPPORTED, sentence), now);
            }
        }
    }

    fn refuse_unexpected(&mut self, p: usize, refusal: Refusal, now: Instant) {
        self.send_error(p, refusal, Subject::default(), now);
        if self.peers[p].session.unknown_messages.exhausted_by(now) {
            let reason = "the PCE sent five unknown messages within a minute";
            self.close(p, Ending::with_close(CloseReason::UNKNOWN_MESSAGES, reason), now);
        }
    }

    fn handle_notifications(&mut self, p: usize, message: &Message, now: Instant) {
        let mut cancelled = false;
        for body in message.bodies() {
            let Body::Notification(kind, tlvs) = body else { continue };
            match *kind {
                notification::OVERLOADED => {
                    let seconds = first!(tlvs, Tlv::OverloadDuration(seconds) => *seconds);
                    let until = seconds.map(|seconds| now + Duration::from_secs(seconds.into()));
                    self.peers[p].timers.set(Timer::Overload, until);
                    self.set_overloaded(p, true);
                }
                notification::NO_LONGER_OVERLOADED => self.set_overloaded(p, false),
                notification::PCE_CANCELS_REQUEST => cancelled = true,
                // RFC 8231 section 5.6: the PCE is about to hang up.
                notification::RESOURCE_LIMIT_EXCEEDED => {
                    let reason = "the PCE has no room for our LSPs (notification 4/1)";
                    return self.close(
                        p,
                        Ending::with_close(CloseReason::NO_EXPLANATION, reason),
                        now,
                    );
                }
                _ => {}
            }
        }
        if cancelled {
            self.abandon_requests(p, message, now);
        }
    }

    pub(super) fn set_overloaded(&mut self, p: usize, overloaded: bool) {
        let state = &mut self.peers[p].state;
        if std::mem::replace(&mut state.overloaded, overloaded) != overloaded {
            tracing::info!(peer = %state.address(), overloaded, "the PCE's load changed");
            self.start_sweep(false);
        }
    }
}
