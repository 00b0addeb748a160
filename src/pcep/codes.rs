//! Code points, from <https://www.iana.org/assignments/pcep>.

use std::fmt;

pub const VERSION: u8 = 1;

/// The greatest PLSP-ID; 0 and 0xFFFFF are reserved (RFC 8231 section 7.3).
pub const MAX_PLSP_ID: u32 = 0xF_FFFE;

/// RFC 5440 section 6.1, RFC 8231, RFC 8281 and RFC 8253.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MessageType {
    Open,
    Keepalive,
    PcReq,
    PcRep,
    PcNtf,
    PcErr,
    Close,
    PcRpt,
    PcUpd,
    PcInitiate,
    StartTls,
    Unknown(u8),
}

impl MessageType {
    pub fn from_code(code: u8) -> Self {
        match code {
            1 => Self::Open,
            2 => Self::Keepalive,
            3 => Self::PcReq,
            4 => Self::PcRep,
            5 => Self::PcNtf,
            6 => Self::PcErr,
            7 => Self::Close,
            10 => Self::PcRpt,
            11 => Self::PcUpd,
            12 => Self::PcInitiate,
            13 => Self::StartTls,
            other => Self::Unknown(other),
        }
    }

    pub fn code(self) -> u8 {
        match self {
            Self::Open => 1,
            Self::Keepalive => 2,
            Self::PcReq => 3,
            Self::PcRep => 4,
            Self::PcNtf => 5,
            Self::PcErr => 6,
            Self::Close => 7,
            Self::PcRpt => 10,
            Self::PcUpd => 11,
            Self::PcInitiate => 12,
            Self::StartTls => 13,
            Self::Unknown(code) => code,
        }
    }
}

impl fmt::Display for MessageType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Open => "Open",
            Self::Keepalive => "Keepalive",
            Self::PcReq => "PCReq",
            Self::PcRep => "PCRep",
            Self::PcNtf => "PCNtf",
            Self::PcErr => "PCErr",
            Self::Close => "Close",
            Self::PcRpt => "PCRpt",
            Self::PcUpd => "PCUpd",
            Self::PcInitiate => "PCInitiate",
            Self::StartTls => "StartTLS",
            Self::Unknown(code) => return write!(f, "message type {code}"),
        })
    }
}

/// Object classes.
pub mod class {
    pub const OPEN: u8 = 1;
    pub const RP: u8 = 2;
    pub const NO_PATH: u8 = 3;
    pub const END_POINTS: u8 = 4;
    pub const BANDWIDTH: u8 = 5;
    pub const METRIC: u8 = 6;
    pub const ERO: u8 = 7;
    pub const RRO: u8 = 8;
    pub const LSPA: u8 = 9;
    pub const IRO: u8 = 10;
    pub const SVEC: u8 = 11;
    pub const NOTIFICATION: u8 = 12;
    pub const ERROR: u8 = 13;
    pub const LOAD_BALANCING: u8 = 14;
    pub const CLOSE: u8 = 15;
    pub const XRO: u8 = 17;
    pub const OF: u8 = 21;
    pub const LSP: u8 = 32;
    pub const SRP: u8 = 33;
    pub const VENDOR_INFORMATION: u8 = 34;
    pub const ASSOCIATION: u8 = 40;
    pub const PATH_ATTRIB: u8 = 45;
}

/// TLV types.
pub mod tlv {
    pub const OVERLOAD_DURATION: u16 = 2;
    pub const VENDOR_INFORMATION: u16 = 7;
    pub const STATEFUL_CAPABILITY: u16 = 16;
    pub const SYMBOLIC_NAME: u16 = 17;
    pub const IPV4_LSP_IDENTIFIERS: u16 = 18;
    pub const IPV6_LSP_IDENTIFIERS: u16 = 19;
    pub const LSP_ERROR_CODE: u16 = 20;
    pub const SR_CAPABILITY: u16 = 26;
    pub const SRV6_CAPABILITY: u16 = 27;
    pub const SETUP_TYPE: u16 = 28;
    pub const ASSOCIATION_RANGE: u16 = 29;
    pub const GLOBAL_ASSOCIATION_SOURCE: u16 = 30;
    pub const EXTENDED_ASSOCIATION_ID: u16 = 31;
    pub const SETUP_TYPE_CAPABILITY: u16 = 34;
    pub const ASSOCIATION_TYPES: u16 = 35;
    pub const PATH_PROTECTION: u16 = 38;
    pub const BINDING: u16 = 55;
    pub const POLICY_NAME: u16 = 56;
    pub const CANDIDATE_PATH_ID: u16 = 57;
    pub const CANDIDATE_PATH_NAME: u16 = 58;
    pub const PREFERENCE: u16 = 59;
    pub const COLOR: u16 = 67;
    pub const COMPUTATION_PRIORITY: u16 = 68;
    pub const EXPLICIT_NULL: u16 = 69;
    pub const INVALIDATION: u16 = 70;
    pub const SR_POLICY_CAPABILITY: u16 = 71;
    /// From the experimental range; Cisco and FRR carry a binding label in it.
    pub const LEGACY_BINDING: u16 = 65505;
}

/// Route subobject types.
pub mod subobject {
    pub const IPV4: u8 = 1;
    pub const IPV6: u8 = 2;
    /// What drafts of RFC 8664 used, and older OpenDaylight releases still send.
    pub const DRAFT_SR: u8 = 5;
    pub const SR: u8 = 36;
    pub const SRV6: u8 = 40;
}

/// Flags of STATEFUL-PCE-CAPABILITY.
pub mod stateful {
    pub const UPDATE: u32 = 0x1;
    pub const INSTANTIATION: u32 = 0x4;
    /// Bit 20 (RFC 9863 section 3.1).
    pub const COLOR: u32 = 0x800;
}

/// Flags of SRPOLICY-CAPABILITY (RFC 9862 section 5.1).
pub mod sr_policy {
    pub const PRIORITY: u32 = 0x01;
    pub const EXPLICIT_NULL: u32 = 0x02;
    pub const INVALIDATION: u32 = 0x04;
    pub const STATELESS: u32 = 0x10;
}

/// Association types.
pub mod association {
    pub const PATH_PROTECTION: u16 = 1;
    pub const SR_POLICY: u16 = 6;
}

/// Protection types (RFC 4872 section 14.1).
pub mod protection {
    pub const ONE_FOR_N: u8 = 0x04;
    pub const ONE_PLUS_ONE_UNIDIRECTIONAL: u8 = 0x08;
    pub const ONE_PLUS_ONE_BIDIRECTIONAL: u8 = 0x10;
}

/// Protocol-Origin of a candidate path (RFC 9256 section 2.3).
pub mod origin {
    pub const PCEP: u8 = 10;
    pub const BGP: u8 = 20;
    pub const CONFIGURATION: u8 = 30;
}

/// METRIC types.
pub mod metric {
    pub const IGP: u8 = 1;
    pub const TE: u8 = 2;
    pub const HOP_COUNT: u8 = 3;
    pub const DELAY: u8 = 12;
}

/// Binding types (RFC 9604 section 4).
pub mod binding {
    pub const LABEL: u8 = 0;
    pub const LABEL_STACK_ENTRY: u8 = 1;
    pub const SRV6_SID: u8 = 2;
    pub const SRV6_SID_WITH_STRUCTURE: u8 = 3;
}

/// SRv6 MSD types (RFC 9352 section 4).
pub mod msd {
    pub const SEGMENTS_LEFT: u8 = 41;
    pub const H_ENCAPS: u8 = 44;
}

/// Notification type and value.
pub mod notification {
    pub const PCC_CANCELS_REQUEST: (u8, u8) = (1, 1);
    pub const PCE_CANCELS_REQUEST: (u8, u8) = (1, 2);
    pub const OVERLOADED: (u8, u8) = (2, 1);
    pub const NO_LONGER_OVERLOADED: (u8, u8) = (2, 2);
    pub const RESOURCE_LIMIT_EXCEEDED: (u8, u8) = (4, 1);
}

/// Cisco's enterprise number, and the TLVs inside its vendor information.
pub mod cisco {
    pub const ENTERPRISE: u32 = 9;
    pub const COLOR: u16 = 1;
    pub const PREFERENCE: u16 = 3;
}

/// Path setup types (RFC 8408, RFC 8664, RFC 9603).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SetupType {
    RsvpTe = 0,
    SrMpls = 1,
    Srv6 = 3,
}

impl SetupType {
    pub const ALL: [Self; 3] = [Self::RsvpTe, Self::SrMpls, Self::Srv6];

    pub fn from_code(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|setup| *setup as u8 == code)
    }

    pub fn is_sr(self) -> bool {
        self != Self::RsvpTe
    }
}

/// The O field of the LSP object (RFC 8231 section 7.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OperationalState {
    #[default]
    Down = 0,
    Up = 1,
    Active = 2,
    GoingDown = 3,
    GoingUp = 4,
}

impl OperationalState {
    pub const ALL: [Self; 5] = [Self::Down, Self::Up, Self::Active, Self::GoingDown, Self::GoingUp];

    pub fn from_code(code: u8) -> Option<Self> {
        Self::ALL.get(usize::from(code)).copied()
    }
}

/// RFC 5440 section 7.17.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CloseReason(pub u8);

impl CloseReason {
    pub const NO_EXPLANATION: Self = Self(1);
    pub const DEAD_TIMER: Self = Self(2);
    pub const MALFORMED: Self = Self(3);
    pub const UNKNOWN_REQUESTS: Self = Self(4);
    pub const UNKNOWN_MESSAGES: Self = Self(5);
}

impl fmt::Display for CloseReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let meaning = match *self {
            Self::NO_EXPLANATION => "no explanation",
            Self::DEAD_TIMER => "DeadTimer expired",
            Self::MALFORMED => "malformed message",
            Self::UNKNOWN_REQUESTS => "too many unknown requests or replies",
            Self::UNKNOWN_MESSAGES => "too many unknown messages",
            _ => "unassigned",
        };
        write!(f, "reason {} ({meaning})", self.0)
    }
}

/// The value of the LSP-ERROR-CODE TLV (RFC 8231 section 7.3.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LspErrorCode(pub u32);

impl LspErrorCode {
    pub const UNKNOWN: Self = Self(1);
    pub const UNACCEPTABLE_PARAMETERS: Self = Self(4);
    pub const INTERNAL: Self = Self(5);
    pub const ADMIN_DOWN: Self = Self(6);
    pub const RSVP_SIGNALING: Self = Self(8);
}

impl fmt::Display for LspErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let meaning = match self.0 {
            1 => "unknown reason",
            2 => "limit reached for PCE-controlled LSPs",
            3 => "too many pending updates",
            4 => "unacceptable parameters",
            5 => "internal error",
            6 => "administratively down",
            7 => "preempted",
            8 => "RSVP signaling error",
            // RFC 9863 section 6.4: drafts used it, and PCErr 19/31 replaced it.
            9 => "unsupported color, deprecated",
            10 => "SID verification failed",
            _ => "unassigned",
        };
        write!(f, "{} ({meaning})", self.0)
    }
}

/// Error-Type and Error-value (RFC 5440 section 7.15).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ErrorCode {
    pub error_type: u8,
    pub value: u8,
}

/// Errors with a name are those that we send or act on; the others we can only describe.
macro_rules! error_codes {
    ($(($error_type:literal, $value:literal, $meaning:literal $(, $name:ident)?),)*) => {
        impl ErrorCode {
            $($(pub const $name: Self = Self { error_type: $error_type, value: $value };)?)*

            pub fn meaning(self) -> &'static str {
                match (self.error_type, self.value) {
                    $(($error_type, $value) => $meaning,)*
                    _ => "an error that this PCC has no name for",
                }
            }
        }
    };
}

error_codes! {
    (1, 1, "invalid Open, or another message first", INVALID_OPEN),
    (1, 2, "no Open before OpenWait expired", OPEN_WAIT_EXPIRED),
    (1, 3, "unacceptable and non-negotiable session characteristics"),
    (1, 4, "unacceptable but negotiable session characteristics", NEGOTIABLE_OPEN),
    (1, 5, "the second Open is still unacceptable", SECOND_OPEN_REFUSED),
    (1, 6, "the proposed session characteristics are unacceptable", UNACCEPTABLE_PROPOSAL),
    (1, 7, "no Keepalive or PCErr before KeepWait expired", KEEP_WAIT_EXPIRED),
    (1, 8, "PCEP version not supported"),
    (2, 0, "capability not supported", NOT_SUPPORTED),
    (3, 1, "unknown object class", UNKNOWN_CLASS),
    (3, 2, "unknown object type", UNKNOWN_OBJECT_TYPE),
    (4, 1, "object class not supported", UNSUPPORTED_CLASS),
    (4, 2, "object type not supported"),
    (4, 4, "unsupported parameter", UNSUPPORTED_PARAMETER),
    (6, 1, "RP object missing", MISSING_RP),
    (6, 3, "END-POINTS object missing"),
    (6, 8, "LSP object missing", MISSING_LSP),
    (6, 9, "ERO missing", MISSING_ERO),
    (6, 10, "SRP object missing", MISSING_SRP),
    (6, 11, "LSP-IDENTIFIERS TLV missing"),
    (6, 21, "mandatory SR Policy TLV missing", MISSING_SR_POLICY_TLV),
    (6, 22, "SR Policy Association missing", MISSING_SR_POLICY_ASSOCIATION),
    (8, 0, "unknown request reference", UNKNOWN_REQUEST),
    (9, 1, "attempt to establish a second session", SECOND_SESSION),
    (10, 1, "the P flag must be set"),
    (10, 2, "bad label value", BAD_LABEL),
    (10, 3, "unsupported number of SR-ERO subobjects", SR_TOO_DEEP),
    (10, 4, "bad label format"),
    (10, 5, "the ERO mixes SR-ERO with other subobjects", SR_MIXED),
    (10, 6, "an SR-ERO subobject has neither SID nor NAI", SR_EMPTY),
    (10, 7, "an SR-RRO subobject has neither SID nor NAI", SR_RRO_EMPTY),
    (10, 8, "SYMBOLIC-PATH-NAME TLV missing", MISSING_NAME),
    (10, 9, "the MSD exceeds the session's default"),
    (10, 11, "malformed object", MALFORMED_OBJECT),
    (10, 12, "SR-PCE-CAPABILITY sub-TLV missing", MISSING_SR_CAPABILITY),
    (10, 13, "unsupported NAI type in an SR-ERO subobject", SR_UNKNOWN_NAI),
    (10, 16, "no SRGB", NO_SRGB),
    (10, 18, "no SRLB", NO_SRLB),
    (10, 20, "inconsistent SIDs in SR-ERO subobjects", SR_INCONSISTENT),
    (10, 21, "the MSD must not be zero"),
    (10, 34, "SRv6-PCE-CAPABILITY sub-TLV missing", MISSING_SRV6_CAPABILITY),
    (10, 35, "an SRv6-RRO subobject has neither SID nor NAI", SRV6_RRO_EMPTY),
    (10, 37, "invalid SRv6 SID structure", BAD_SID_STRUCTURE),
    (10, 40, "unsupported number of SRv6-ERO subobjects", SRV6_TOO_DEEP),
    (10, 41, "unsupported NAI type in an SRv6-ERO subobject", SRV6_UNKNOWN_NAI),
    (10, 42, "an SRv6-ERO subobject has neither SID nor NAI", SRV6_EMPTY),
    (10, 43, "the ERO mixes SRv6-ERO with other subobjects", SRV6_MIXED),
    (10, 44, "SRPOLICY-CAPABILITY TLV missing", MISSING_SR_POLICY_CAPABILITY),
    (19, 1, "the LSP is not delegated", NOT_DELEGATED),
    (19, 2, "update without the stateful capability"),
    (19, 3, "unknown PLSP-ID", UNKNOWN_PLSP_ID),
    (19, 5, "report without the stateful capability"),
    (19, 6, "limit of PCE-initiated LSPs reached", INITIATED_LIMIT),
    (19, 7, "the delegation of a PCE-initiated LSP cannot be revoked"),
    (19, 8, "non-zero PLSP-ID in an initiate request", NONZERO_PLSP_ID),
    (19, 9, "the LSP is not PCE-initiated", NOT_INITIATED),
    (19, 16, "PCECC was not advertised", NO_PCECC),
    (19, 19, "SRv6 was not advertised", SRV6_NOT_ADVERTISED),
    (19, 31, "invalid color", INVALID_COLOR),
    (19, 32, "inconsistent color", INCONSISTENT_COLOR),
    (20, 1, "the PCE cannot process a report"),
    (20, 4, "triggered synchronization was not advertised", NO_TRIGGERED_SYNC),
    (21, 1, "unsupported path setup type", UNSUPPORTED_SETUP_TYPE),
    (21, 2, "mismatched path setup type", MISMATCHED_SETUP_TYPE),
    (23, 1, "SYMBOLIC-PATH-NAME in use", NAME_IN_USE),
    (24, 1, "unacceptable instantiation parameters", UNACCEPTABLE_PARAMETERS),
    (24, 2, "internal error"),
    (24, 3, "signaling error", SIGNALING_ERROR),
    (25, 1, "StartTLS after other PCEP messages", LATE_START_TLS),
    (25, 2, "a message other than StartTLS, Open or PCErr", NOT_START_TLS),
    (25, 3, "TLS failed, and a connection without it is not possible"),
    (25, 4, "TLS failed, and a connection without it is possible"),
    (25, 5, "no StartTLS before StartTLSWait expired", START_TLS_WAIT_EXPIRED),
    (26, 1, "association type not supported", UNSUPPORTED_ASSOCIATION),
    (26, 2, "too many LSPs in the association group", GROUP_FULL),
    (26, 3, "too many association groups"),
    (26, 4, "association unknown", UNKNOWN_ASSOCIATION),
    (26, 5, "operator-configured association information mismatch", CONFIGURED_GROUP_MISMATCH),
    (26, 6, "association information mismatch", GROUP_MISMATCH),
    (26, 7, "cannot join the association group", CANNOT_JOIN),
    (26, 8, "association ID not in range"),
    (26, 9, "tunnel ID or endpoints mismatch in a protection group", TUNNEL_MISMATCH),
    (26, 10, "another working or protection LSP in a protection group", ROLE_TAKEN),
    (26, 11, "protection type not supported", UNSUPPORTED_PROTECTION),
    (26, 20, "SR Policy identifier mismatch", POLICY_ID_MISMATCH),
    (26, 21, "SR Policy candidate path identifier mismatch", CANDIDATE_ID_MISMATCH),
    (32, 1, "invalid binding SID", INVALID_BINDING),
    (32, 2, "unable to allocate the specified binding value", BINDING_UNAVAILABLE),
    (32, 3, "unable to allocate a new binding value", NO_FREE_BINDING),
    (32, 4, "unable to remove the binding value", BINDING_NOT_REMOVABLE),
    (32, 5, "inconsistent binding types", INCONSISTENT_BINDING),
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.error_type, self.value)
    }
}
