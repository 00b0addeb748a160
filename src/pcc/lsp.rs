//! The record of one LSP: a path of a tunnel, or a candidate path of an SR policy.

use std::net::IpAddr;
use std::sync::Arc;

use compact_str::CompactString;

use super::binding::Bindings;
use super::config::{EntityConfig, PolicyKey, Role, unspecified_like};
use super::delegation::Waiting;
use super::ids::{IDS_PER_PAGE, PlspId};
use super::intent::Intent;
use super::statistics::ErrorRecord;
use crate::forwarding::PathId;
use crate::pcep::codes::origin;
use crate::pcep::{CandidatePathId, LspIdentifiers, OperationalState, PathProtection, SetupType};

#[derive(Clone, Debug)]
pub struct Lsp {
    pub plsp_id: PlspId,
    /// The symbolic name.
    pub name: CompactString,
    pub owner: Owner,
    pub setup: SetupType,
    pub destination: IpAddr,
    /// What is in effect: `configured`, overlaid with what PCEs have set.
    pub intent: Intent,
    pub status: Status,
    pub protection: Option<Arc<Protection>>,
    /// The PCE that created or adopted the LSP. Unset for a configured one.
    pub initiated_by: Option<IpAddr>,
    /// A lost PCE stays here until the redelegation timeout.
    pub delegated_to: Option<IpAddr>,
    pub last_error: Option<Arc<ErrorRecord>>,

    /// The PCE ended the name with a NUL, and will know it only with one.
    pub(super) nul_terminated: bool,
    /// If unset, the headend.
    pub(super) source: Option<IpAddr>,
    pub(super) numbers: Numbers,
    /// Of a configured path it lacks the originator, which follows the entity.
    pub(super) candidate_id: Option<Box<CandidatePathId>>,
    /// What returns when the PCEs' part is flushed. Empty for an LSP that a PCE initiated.
    pub(super) configured: Intent,
    pub(super) delegable: bool,
    /// Configured, with a path that PCEs are to compute.
    pub(super) dynamic: bool,
    pub(super) recolored: Option<Recolored>,
    /// The down reason for as long as there are no hops.
    pub(super) without_path: DownReason,
    /// Present while nothing but the data plane can keep the path from being valid.
    pub(super) installation: Option<Installation>,
    pub(super) waiting: Option<Box<Waiting>>,
}

/// What an LSP is a path of.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Owner {
    Tunnel(CompactString),
    Policy(PolicyKey),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Configuration,
    Pce,
}

/// The outcome of path selection.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Status {
    pub operational: OperationalState,
    pub down_reason: Option<DownReason>,
    /// The selected path. An invalid one is active when it drops its policy's traffic.
    pub active: bool,
    pub non_selection: Option<NonSelection>,
    /// The binding SIDs that are specified for the path and available to it.
    pub bindings: Bindings,
}

impl Status {
    pub fn is_valid(&self) -> bool {
        self.down_reason.is_none()
    }

    pub fn is_dropping(&self) -> bool {
        self.active && !self.is_valid()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DownReason {
    AdminDown,
    NoPath,
    PceFoundNoPath,
    RequestTimedOut,
    InvalidSegmentList,
    MsdExceeded,
    BindingSidUnavailable,
    ForwardingFailed,
    NoValidCandidatePath,
}

/// The first step of RFC 9256 section 2.9 at which a candidate path lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NonSelection {
    Invalid,
    LowerPreference,
    LowerProtocolOrigin,
    HigherOriginator,
    LowerDiscriminator,
    /// It would win, but the data plane has not answered for it yet.
    NotInstalled,
}

/// Membership of a Path Protection Association Group (RFC 8745).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Protection {
    pub group: GroupId,
    /// Unset if the PCE sent no TLV, which makes a working LSP.
    pub role: Option<PathProtection>,
}

/// The association parameters (RFC 8697 section 6.1.4).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct GroupId {
    pub id: u16,
    /// Unset for a configured group, whose source is the headend.
    pub source: Option<IpAddr>,
    pub global_source: Option<u32>,
    pub extended_id: Option<Vec<u8>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Numbers {
    /// Shared by the paths of one tunnel, and wider than the 16 bits of a tunnel ID.
    pub tunnel: u32,
    pub tunnel_id: u16,
    pub lsp_id: u16,
}

impl Numbers {
    pub fn first_of(tunnel: u32) -> Self {
        Self { tunnel, tunnel_id: (tunnel % IDS_PER_PAGE) as u16 + 1, lsp_id: 1 }
    }

    /// Tells tunnels with the same ID apart. Zero until there are more than 65,534.
    pub fn page(self) -> u32 {
        self.tunnel / IDS_PER_PAGE
    }
}

/// Who set the color of a configured tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Recolored {
    pub by: IpAddr,
    /// Whether color was on for that peer then. A vendor color counts even when it is not.
    pub with_capability: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Installation {
    pub id: PathId,
    pub answer: Answer,
}

/// The data plane's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Answer {
    Awaited,
    Up,
    Failed(Arc<CompactString>),
}

impl Lsp {
    pub(super) fn new(
        plsp_id: PlspId,
        name: CompactString,
        owner: Owner,
        setup: SetupType,
        destination: IpAddr,
        numbers: Numbers,
    ) -> Self {
        Self {
            plsp_id,
            name,
            owner,
            setup,
            destination,
            intent: Intent::default(),
            status: Status::default(),
            protection: None,
            initiated_by: None,
            delegated_to: None,
            last_error: None,
            nul_terminated: false,
            source: None,
            numbers,
            candidate_id: None,
            configured: Intent::default(),
            delegable: false,
            dynamic: false,
            recolored: None,
            without_path: DownReason::NoPath,
            installation: None,
            waiting: None,
        }
    }

    pub fn origin(&self) -> Origin {
        if self.initiated_by.is_some() { Origin::Pce } else { Origin::Configuration }
    }

    /// The color in effect.
    pub fn color(&self) -> Option<u32> {
        self.intent.color
    }

    /// Who chose the color, or the lack of one.
    pub fn color_source(&self) -> Origin {
        if self.recolored.is_some() { Origin::Pce } else { self.origin() }
    }

    /// Who chooses the hops.
    pub fn route_source(&self) -> Origin {
        let computed = self.dynamic || self.intent.route != self.configured.route;
        if computed { Origin::Pce } else { self.origin() }
    }

    /// The name of the configured tunnel path behind this LSP.
    pub fn path_name(&self) -> Option<&str> {
        match (&self.owner, self.origin()) {
            (Owner::Tunnel(tunnel), Origin::Configuration) => self.name.get(tunnel.len() + 1..),
            _ => None,
        }
    }

    pub fn role(&self) -> Role {
        match self.protection.as_ref().and_then(|protection| protection.role) {
            Some(role) if role.protecting => Role::Protection,
            _ => Role::Working,
        }
    }

    pub fn policy(&self) -> Option<PolicyKey> {
        match self.owner {
            Owner::Policy(key) => Some(key),
            Owner::Tunnel(_) => None,
        }
    }

    /// Both the operator and the PCE in control can take an LSP down.
    pub fn is_admin_up(&self) -> bool {
        self.intent.admin_up && self.configured.admin_up
    }

    pub fn source(&self, entity: &EntityConfig) -> Option<IpAddr> {
        self.source.or_else(|| entity.address_like(self.destination))
    }

    pub fn identifiers(&self, entity: &EntityConfig) -> LspIdentifiers {
        let sender = self.source(entity).unwrap_or(unspecified_like(self.destination));
        let extended_tunnel_id = match (self.numbers.page(), sender) {
            (0, _) => sender,
            (page, IpAddr::V4(_)) => page.to_be_bytes().into(),
            (page, IpAddr::V6(_)) => u128::from(page).to_be_bytes().into(),
        };
        let Numbers { tunnel_id, lsp_id, .. } = self.numbers;
        LspIdentifiers { sender, lsp_id, tunnel_id, extended_tunnel_id, endpoint: self.destination }
    }

    /// Present for every candidate path. Its origin is one of [`origin`].
    pub fn candidate_id(&self, entity: &EntityConfig) -> Option<CandidatePathId> {
        let id = **self.candidate_id.as_ref()?;
        Some(match self.origin() {
            Origin::Pce => id,
            Origin::Configuration => CandidatePathId {
                protocol_origin: origin::CONFIGURATION,
                originator_asn: entity.asn,
                originator_address: entity.headend(self.destination),
                ..id
            },
        })
    }

    /// What the data plane said when it refused or lost the path.
    pub fn forwarding_error(&self) -> Option<&str> {
        match self.answer()? {
            Answer::Failed(reason) => Some(reason),
            _ => None,
        }
    }

    pub(super) fn answer(&self) -> Option<&Answer> {
        self.installation.as_ref().map(|installation| &installation.answer)
    }

    pub(super) fn group(&self) -> Option<&GroupId> {
        self.protection.as_ref().map(|protection| &protection.group)
    }

    pub(super) fn has_pce_state(&self) -> bool {
        self.intent != self.configured || self.recolored.is_some()
    }

    pub(super) fn flush_pce_state(&mut self) {
        self.intent = self.configured.clone();
        self.recolored = None;
    }

    /// Whether the data plane would have nothing to set up anew.
    pub(super) fn has_path_of(&self, other: &Self) -> bool {
        let signaled = |lsp: &Self| {
            let lspa = lsp.intent.lspa().unwrap_or_default();
            let parameters = (lsp.intent.bandwidth(), lspa.setup_priority, lspa.hold_priority);
            (lsp.setup == SetupType::RsvpTe).then_some(parameters)
        };
        self.intent.route == other.intent.route
            && (self.source, self.destination) == (other.source, other.destination)
            && signaled(self) == signaled(other)
    }

    /// Whether selection would come to the same result.
    pub(super) fn is_selected_like(&self, other: &Self) -> bool {
        self.looks_like(other)
            && (&self.owner, &self.configured) == (&other.owner, &other.configured)
            && (self.dynamic, self.without_path) == (other.dynamic, other.without_path)
            && self.installation == other.installation
    }

    /// Whether PCEs and the data plane would notice no difference, delegation aside.
    pub(super) fn looks_like(&self, other: &Self) -> bool {
        let path_id = |lsp: &Self| lsp.installation.as_ref().map(|installation| installation.id);
        let shown = |lsp: &Self| {
            let Status { operational, down_reason, active, .. } = lsp.status;
            (operational, down_reason, active, lsp.is_admin_up(), lsp.source, lsp.destination)
        };
        shown(self) == shown(other)
            && self.intent == other.intent
            && self.status.bindings == other.status.bindings
            && (&self.protection, self.numbers) == (&other.protection, other.numbers)
            && path_id(self) == path_id(other)
    }
}
