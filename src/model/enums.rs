//! The PCC's enumerations, by their names in the modules.

use compact_str::CompactString;

use super::config::FromValue;
use crate::pcc::config::{ExplicitNull, MetricType, ProtectionType, Role};
use crate::pcc::{
    Capability, ColorEncoding, ColorWithheld, Direction, DownReason, NonSelection, NotReported,
    Origin, PolicyState, SessionState,
};
use crate::pcep::{MessageType, OperationalState, SetupType};
use crate::schema::Value;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AdminState {
    Up,
    Down,
}

/// Each table names a leaf of its type, against which a test checks it.
macro_rules! enumerations {
    ($($rust:ident in $leaf:literal { $($variant:ident $name:literal),+ })+) => {
        $(
            impl From<$rust> for Value {
                fn from(value: $rust) -> Self {
                    Self::Text(CompactString::const_new(match value { $($rust::$variant => $name),+ }))
                }
            }

            impl FromValue for $rust {
                fn from_value(value: &Value) -> Option<Self> {
                    match value.as_str()? { $($name => Some(Self::$variant),)+ _ => None }
                }
            }
        )+

        #[cfg(test)]
        const TABLES: &[(&str, &[&str])] = &[$(($leaf, &[$($name),+])),+];
    };
}

enumerations! {
    AdminState in "pcep/entity/admin-state" { Up "up", Down "down" }
    SetupType in "pcep/entity/peers/peer/path-setup-type" {
        RsvpTe "rsvp-te", SrMpls "sr-mpls", Srv6 "srv6"
    }
    SessionState in "pcep/entity/peers/peer/state/session-state" {
        Idle "idle", Connecting "connecting", TlsWait "tls-wait", OpenWait "open-wait",
        KeepWait "keep-wait", Up "up"
    }
    Capability in "pcep/entity/peers/peer/state/local-capability" {
        Stateful "stateful", Update "update", PceInitiated "pce-initiated", Color "color",
        RsvpTe "rsvp-te", SrMpls "sr-mpls", Srv6 "srv6",
        PathProtectionAssociation "path-protection-association",
        SrPolicyAssociation "sr-policy-association", SrPolicyTlv "sr-policy-capability",
        ComputationPriority "computation-priority", ExplicitNull "explicit-null",
        Invalidation "invalidation", StatelessOperation "stateless-operation"
    }
    Direction in "pcep/entity/peers/peer/state/errors/counter/direction" {
        Sent "sent", Received "received"
    }
    ProtectionType in "te/tunnels/tunnel/protection-type" {
        OneForN "one-for-n", OnePlusOneUnidirectional "one-plus-one-unidirectional",
        OnePlusOneBidirectional "one-plus-one-bidirectional"
    }
    MetricType in "te/tunnels/tunnel/constraints/minimize" {
        Igp "igp", Te "te", HopCount "hop-count", Delay "delay"
    }
    Role in "te/tunnels/tunnel/path/role" { Working "working", Protection "protection" }
    Origin in "te/tunnels/tunnel/state/origin" { Configuration "configuration", Pce "pce" }
    OperationalState in "te/tunnels/tunnel/state/operational-state" {
        Down "down", Up "up", Active "active", GoingDown "going-down", GoingUp "going-up"
    }
    DownReason in "te/tunnels/tunnel/state/lsp/down-reason" {
        AdminDown "admin-down", NoPath "no-path", PceFoundNoPath "pce-found-no-path",
        RequestTimedOut "request-timed-out", InvalidSegmentList "invalid-segment-list",
        MsdExceeded "msd-exceeded", BindingSidUnavailable "binding-sid-unavailable",
        ForwardingFailed "forwarding-failed", NoValidCandidatePath "no-valid-candidate-path"
    }
    NotReported in "te/tunnels/tunnel/state/lsp/report/not-reported-reason" {
        SetupTypeNotShared "path-setup-type-not-shared", NoSrPolicy "no-sr-policy",
        PeerNotStateful "peer-not-stateful"
    }
    ColorEncoding in "te/tunnels/tunnel/state/lsp/report/color-encoding" {
        ColorTlv "color-tlv", SrPolicyAssociation "sr-policy-association", Vendor "vendor"
    }
    ColorWithheld in "te/tunnels/tunnel/state/lsp/report/color-withheld" {
        NoColor "no-color", LocalCapabilityOff "local-capability-off",
        PeerNotCapable "peer-not-capable",
        SrPolicyAssociationAdvertised "sr-policy-association-advertised"
    }
    ExplicitNull in "segment-routing/policies/policy/explicit-null" {
        Ipv4 "ipv4", Ipv6 "ipv6", Both "both", None "none"
    }
    PolicyState in "segment-routing/policies/policy/state/operational-state" {
        Up "up", Down "down", Dropping "dropping"
    }
    NonSelection in "segment-routing/policies/policy/state/candidate-path/non-selection-reason" {
        Invalid "invalid", LowerPreference "lower-preference",
        LowerProtocolOrigin "lower-protocol-origin", HigherOriginator "higher-originator",
        LowerDiscriminator "lower-discriminator", NotInstalled "not-installed"
    }
}

impl From<MessageType> for Value {
    fn from(kind: MessageType) -> Self {
        Self::from(match kind {
            MessageType::Open => "open",
            MessageType::Keepalive => "keepalive",
            MessageType::PcReq => "pcreq",
            MessageType::PcRep => "pcrep",
            MessageType::PcNtf => "pcntf",
            MessageType::PcErr => "pcerr",
            MessageType::Close => "close",
            MessageType::PcRpt => "pcrpt",
            MessageType::PcUpd => "pcupd",
            MessageType::PcInitiate => "pcinitiate",
            MessageType::StartTls => "starttls",
            MessageType::Unknown(_) => "unknown",
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::schema::{Schema, Type};

    #[test]
    fn each_table_has_the_names_of_its_type() {
        for (leaf, names) in super::TABLES {
            let mut names = names.to_vec();
            // The absence of a color is no encoding in the PCC.
            names.extend(leaf.ends_with("color-encoding").then_some("none"));
            assert_eq!(Schema::builtin().data.find(leaf).unwrap().ty, Type::Enumeration(names));
        }
    }
}
