//! What the PCC has to tell subscribers: the notifications of tinct-pcep.

use std::net::IpAddr;
use std::sync::Arc;

use compact_str::CompactString;

use super::ids::PlspId;
use super::lsp::{DownReason, Lsp, Origin};
use super::peer::SessionState;
use super::statistics::ErrorRecord;
use crate::pcep::OperationalState;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A session came up or ended.
    SessionChanged {
        peer: IpAddr,
        state: SessionState,
        color_negotiated: bool,
        reason: Option<Arc<str>>,
    },
    ColorChanged {
        plsp_id: PlspId,
        name: CompactString,
        old_color: Option<u32>,
        color: Option<u32>,
        source: Origin,
    },
    /// An LSP appeared, changed its operational state or its down reason, or went.
    LspStateChanged {
        plsp_id: PlspId,
        name: CompactString,
        state: OperationalState,
        down_reason: Option<DownReason>,
        removed: bool,
    },
    PcepError(Arc<ErrorRecord>),
}

impl Event {
    pub(super) fn color_changed(old: &Lsp, new: &Lsp) -> Self {
        Self::ColorChanged {
            plsp_id: new.plsp_id,
            name: new.name.clone(),
            old_color: old.color(),
            color: new.color(),
            source: new.color_source(),
        }
    }

    pub(super) fn lsp_state_changed(lsp: &Lsp) -> Self {
        Self::LspStateChanged {
            plsp_id: lsp.plsp_id,
            name: lsp.name.clone(),
            state: lsp.status.operational,
            down_reason: lsp.status.down_reason,
            removed: false,
        }
    }

    pub(super) fn lsp_removed(lsp: &Lsp) -> Self {
        Self::LspStateChanged {
            plsp_id: lsp.plsp_id,
            name: lsp.name.clone(),
            state: OperationalState::Down,
            down_reason: None,
            removed: true,
        }
    }
}
