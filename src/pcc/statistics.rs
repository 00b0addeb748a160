//! Counters and recent errors of one peer. They outlive its sessions.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use crate::pcep::{ErrorCode, MessageType};

const RECENT_ERRORS: usize = 100;

/// The types that are counted apart. The last stands for every unknown type.
const COUNTED: [MessageType; 12] = [
    MessageType::Open,
    MessageType::Keepalive,
    MessageType::PcReq,
    MessageType::PcRep,
    MessageType::PcNtf,
    MessageType::PcErr,
    MessageType::Close,
    MessageType::PcRpt,
    MessageType::PcUpd,
    MessageType::PcInitiate,
    MessageType::StartTls,
    MessageType::Unknown(0),
];

#[derive(Clone, Debug, Default)]
pub struct Statistics {
    pub color_tlv_ignored: u64,
    pub sessions_established: u64,
    pub sessions_failed: u64,
    pub errors: Arc<Errors>,
    messages: [MessageCount; COUNTED.len()],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MessageCount {
    pub sent: u64,
    pub received: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Direction {
    Sent,
    Received,
}

#[derive(Clone, Debug, Default)]
pub struct Errors {
    pub counters: BTreeMap<(Direction, ErrorCode), u64>,
    /// Oldest first.
    pub recent: VecDeque<Arc<ErrorRecord>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ErrorRecord {
    /// Counts the errors of one peer, from 1.
    pub sequence: u64,
    pub time: Instant,
    pub peer: IpAddr,
    pub direction: Direction,
    pub code: ErrorCode,
    pub srp_id: Option<u32>,
    pub plsp_id: Option<u32>,
    /// A sentence that says what was wrong. Whatever a PCE chose is escaped in it.
    pub message: String,
}

impl Statistics {
    /// Every type in the order of its code, and then the unknown ones together.
    pub fn messages(&self) -> impl Iterator<Item = (MessageType, MessageCount)> {
        COUNTED.into_iter().zip(self.messages)
    }

    pub(super) fn count(&mut self, kind: MessageType) -> &mut MessageCount {
        let known = COUNTED.iter().position(|counted| *counted == kind);
        &mut self.messages[known.unwrap_or(COUNTED.len() - 1)]
    }

    pub(super) fn record(&mut self, error: Arc<ErrorRecord>) {
        let errors = Arc::make_mut(&mut self.errors);
        *errors.counters.entry((error.direction, error.code)).or_default() += 1;
        if errors.recent.len() == RECENT_ERRORS {
            errors.recent.pop_front();
        }
        errors.recent.push_back(error);
    }
}
