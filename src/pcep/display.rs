//! Messages as one line of text, for logs. Whatever a peer chose is escaped.

use std::fmt::{Display, Formatter, Result};

use super::codes::{association, cisco};
use super::{BindingValue, Body, Lsp, Message, Nai, OperationalState, Sid, Subobject, Tlv, Vendor};

impl Display for Message {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        write!(f, "{}", self.kind)?;
        self.bodies().try_for_each(|body| write!(f, " {body}"))
    }
}

impl Display for Body {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let mut policy = None;
        match self {
            Self::Open(open) => write!(
                f,
                "OPEN(keepalive {}, dead-timer {}, session {}",
                open.keepalive, open.dead_timer, open.session_id
            ),
            Self::Rp(rp) => write!(f, "RP(request {}, flags {:#x}", rp.request_id, rp.flags),
            Self::NoPath(no_path) => write!(f, "NO-PATH(nature {}", no_path.nature),
            Self::Endpoints(ends) => {
                write!(f, "END-POINTS({} to {}", ends.source, ends.destination)
            }
            Self::Bandwidth { existing, value } => {
                write!(f, "BANDWIDTH({} bytes/s{}", value.get(), word(*existing, ", existing"))
            }
            Self::Metric(metric) => {
                let bound = word(metric.bound, "at most ");
                write!(f, "METRIC(type {}, {bound}{}", metric.metric_type, metric.value.get())
            }
            Self::Ero(route) => write_route(f, "ERO", route),
            Self::Rro(route) => write_route(f, "RRO", route),
            Self::Iro(route) => write_route(f, "IRO", route),
            Self::Lspa(lspa, _) => write!(
                f,
                "LSPA(setup {}, hold {}, exclude-any {:#x}, include-any {:#x}, include-all {:#x}",
                lspa.setup_priority,
                lspa.hold_priority,
                lspa.exclude_any,
                lspa.include_any,
                lspa.include_all
            ),
            Self::Notification((kind, value), _) => write!(f, "NOTIFICATION({kind}/{value}"),
            Self::Error(code, _) => write!(f, "PCEP-ERROR({code} {}", code.meaning()),
            Self::Close(reason, _) => write!(f, "CLOSE({reason}"),
            Self::Lsp(lsp) => write_lsp(f, lsp),
            Self::Srp(srp) => write!(f, "SRP({}{}", srp.id, word(srp.remove, ", remove")),
            Self::Vendor(vendor) => write!(f, "VENDOR-INFORMATION({vendor}"),
            Self::Association(group) => {
                if group.association_type == association::SR_POLICY {
                    policy = group.tlvs.policy_id();
                }
                let (kind, remove) = (group.association_type, word(group.remove, ", remove"));
                write!(
                    f,
                    "ASSOCIATION(type {kind}, id {}, source {}{remove}",
                    group.id, group.source
                )
            }
            Self::Unknown { class, object_type, body } => {
                write!(f, "OBJECT(class {class}, type {object_type}, {}", Hex(body))
            }
        }?;
        for tlv in self.tlvs().into_iter().flat_map(|tlvs| &tlvs.0) {
            match policy.take_if(|_| matches!(tlv, Tlv::ExtendedAssociationId(_))) {
                Some((color, endpoint)) => write!(f, ", color {color}, endpoint {endpoint}")?,
                None => write!(f, ", {tlv}")?,
            }
        }
        f.write_str(")")
    }
}

fn write_route(f: &mut Formatter<'_>, name: &str, route: &[Subobject]) -> Result {
    write!(f, "{name}(")?;
    route.iter().enumerate().try_for_each(|(i, hop)| write!(f, "{}{hop}", word(i > 0, ", ")))
}

fn write_lsp(f: &mut Formatter<'_>, lsp: &Lsp) -> Result {
    write!(f, "LSP({}, [", lsp.plsp_id)?;
    let flags = [lsp.delegate, lsp.sync, lsp.remove, lsp.administrative, lsp.create];
    for (set, letter) in flags.into_iter().zip(["D", "S", "R", "A", "C"]) {
        f.write_str(word(set, letter))?;
    }
    match OperationalState::from_code(lsp.operational) {
        Some(state) => write!(f, "], {state:?}"),
        None => write!(f, "], state {}", lsp.operational),
    }
}

impl Display for Tlv {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match self {
            Self::OverloadDuration(seconds) => write!(f, "for {seconds} s"),
            Self::Vendor(vendor) => write!(f, "{vendor}"),
            Self::StatefulCapability(flags) => write!(f, "stateful {flags:#x}"),
            Self::SymbolicName(name) => write!(f, "name \"{}\"", name.escape_ascii()),
            Self::LspIdentifiers(ids) => write!(
                f,
                "{} to {} tunnel {} lsp {}",
                ids.sender, ids.endpoint, ids.tunnel_id, ids.lsp_id
            ),
            Self::LspError(code) => write!(f, "error {code}"),
            Self::SrCapability { flags, msd } => write!(f, "sr flags {flags:#x} msd {msd}"),
            Self::Srv6Capability { flags, msds } => write!(f, "srv6 flags {flags:#x} msd {msds:?}"),
            Self::SetupType(code) => write!(f, "setup-type {code}"),
            Self::AssociationRanges(ranges) => write!(f, "{ranges:?}"),
            Self::GlobalAssociationSource(source) => write!(f, "global-source {source}"),
            Self::ExtendedAssociationId(id) => write!(f, "extended-id {}", Hex(id)),
            Self::SetupTypeCapability { types, sub_tlvs } => {
                write!(f, "setup-types {types:?}")?;
                sub_tlvs.0.iter().try_for_each(|tlv| write!(f, " ({tlv})"))
            }
            Self::AssociationTypes(types) => write!(f, "association-types {types:?}"),
            Self::PathProtection(role) => {
                let name = if role.protecting { "protection" } else { "working" };
                write!(f, "{name}, protection-type {:#x}", role.protection_type)
            }
            Self::Binding { remove, value } => {
                write!(f, "{}binding {value}", word(*remove, "remove "))
            }
            Self::PolicyName(name) => write!(f, "policy-name \"{}\"", name.escape_ascii()),
            Self::CandidatePathId(id) => write!(
                f,
                "origin {} asn {} originator {} discriminator {}",
                id.protocol_origin, id.originator_asn, id.originator_address, id.discriminator
            ),
            Self::CandidatePathName(name) => write!(f, "path-name \"{}\"", name.escape_ascii()),
            Self::Preference(preference) => write!(f, "preference {preference}"),
            Self::Color(color) => write!(f, "color {color}"),
            Self::ComputationPriority(priority) => write!(f, "priority {priority}"),
            Self::ExplicitNull(policy) => write!(f, "explicit-null {policy}"),
            Self::Invalidation { dropping, drop_enabled } => {
                write!(f, "drop-upon-invalid {drop_enabled}{}", word(*dropping, " (dropping)"))
            }
            Self::SrPolicyCapability(flags) => write!(f, "sr-policy {flags:#x}"),
            Self::LegacyBinding(label) => write!(f, "legacy-binding {label}"),
            Self::Unknown { tlv_type, value } => write!(f, "tlv {tlv_type} {}", Hex(value)),
        }
    }
}

impl Display for BindingValue {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match self {
            Self::Empty(binding_type) => write!(f, "any of type {binding_type}"),
            Self::Label(label) => write!(f, "{label}"),
            Self::LabelStackEntry(entry) => write!(f, "{}", entry >> 12),
            Self::Srv6Sid(sid) | Self::StructuredSrv6Sid { sid, .. } => write!(f, "{sid}"),
            Self::Unknown(binding_type, value) => write!(f, "type {binding_type} {}", Hex(value)),
        }
    }
}

impl Display for Vendor {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        write!(f, "enterprise {} {}", self.enterprise, Hex(&self.data))?;
        self.cisco_value(cisco::COLOR).map_or(Ok(()), |color| write!(f, " (color {color})"))
    }
}

impl Display for Subobject {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        f.write_str(word(self.is_loose(), "loose "))?;
        let nai = match self {
            Self::Prefix { address, length, .. } => return write!(f, "{address}/{length}"),
            Self::Other(other) => {
                return write!(f, "type {} {}", other.subobject_type, Hex(&other.contents));
            }
            Self::Sr { sid, nai, .. } => {
                match (sid, self.mpls_label()) {
                    (_, Some(label)) => write!(f, "label {label}")?,
                    (Some(Sid::Index(index)), _) => write!(f, "index {index}")?,
                    _ => f.write_str("no SID")?,
                }
                nai.as_deref()
            }
            Self::Srv6(segment) => {
                match segment.sid {
                    Some(sid) => write!(f, "SID {sid}")?,
                    None => f.write_str("no SID")?,
                }
                segment.nai.as_ref()
            }
        };
        match nai {
            None => Ok(()),
            Some(Nai::Node(address)) => write!(f, " at {address}"),
            Some(Nai::Adjacency { local, remote }) => write!(f, " from {local} to {remote}"),
            Some(Nai::Interfaces { local, remote }) => {
                write!(f, " from {}%{} to {}%{}", local.0, local.1, remote.0, remote.1)
            }
        }
    }
}

struct Hex<'a>(&'a [u8]);

impl Display for Hex<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        f.write_str("0x")?;
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

fn word(present: bool, text: &str) -> &str {
    if present { text } else { "" }
}
