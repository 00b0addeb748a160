//! The TE-PATH-BINDING TLVs of a request (RFC 9604 section 5). An LSP has one label and one SRv6
//! SID at most, so a new value takes the place of the old.

use super::Request;
use crate::pcc::Pcc;
use crate::pcc::binding::{Bindings, sid_of};
use crate::pcc::config::Segment;
use crate::pcc::lsp::Lsp;
use crate::pcc::refusal::{Refusal, refuse};
use crate::pcep::codes::binding;
use crate::pcep::{BindingValue, Tlv, first};

/// Labels below it are reserved (RFC 3032 section 2.1).
const FIRST_LABEL: u32 = 16;

impl Pcc {
    pub(super) fn bind(&mut self, request: Request, lsp: &mut Lsp) -> Result<(), Refusal> {
        let tlvs = &request.object.tlvs;
        let mut asked: Vec<BindingValue> = Vec::new();
        let mut standard = false;
        for tlv in &tlvs.0 {
            let Tlv::Binding { remove, value } = tlv else { continue };
            standard = true;
            // The R flag means nothing in a PCInitiate.
            if *remove && request.is_update() {
                withdraw(lsp, value)?;
            } else if !asked.contains(value) {
                check_value(value)?;
                check_beside(value, &asked)?;
                asked.push(value.clone());
            }
        }
        // Cisco sends zero for none.
        let legacy = first!(tlvs, Tlv::LegacyBinding(label) => *label).filter(|label| *label != 0);
        if let Some(value) = legacy.filter(|_| !standard).map(BindingValue::Label) {
            check_value(&value)?;
            asked.push(value);
        }

        // Values that are left to us come first, so that a stated one of their kind prevails.
        asked.sort_by_key(|value| sid_of(value).is_some());
        for value in asked {
            let value = match value {
                BindingValue::Empty(binding_type) => self.choose_binding(lsp, binding_type)?,
                value => value,
            };
            if sid_of(&value).is_some_and(|sid| !self.table.is_available_to(&lsp.owner, sid)) {
                refuse!(
                    BINDING_UNAVAILABLE,
                    "binding SID {value} belongs to another policy or tunnel"
                );
            }
            // An update that echoes the configured value leaves it the operator's.
            let policy = self.table.lsps.policy_of(&lsp.owner).filter(|_| request.is_update());
            let in_effect = policy.map(|policy| lsp.intent.bindings.or(&policy.specified));
            if !in_effect.is_some_and(|in_effect| in_effect.values().any(|it| *it == value)) {
                lsp.intent.bindings = Bindings::from_iter([value]).or(&lsp.intent.bindings);
            }
        }
        Ok(())
    }

    fn choose_binding(&mut self, lsp: &Lsp, binding_type: u8) -> Result<BindingValue, Refusal> {
        /// Bottom of stack, with a TTL of 255.
        const ENTRY_BITS: u32 = 0x1FF;
        let value = match binding_type {
            binding::LABEL => self.table.choose_label(&lsp.owner).map(BindingValue::Label),
            binding::LABEL_STACK_ENTRY => {
                let label = self.table.choose_label(&lsp.owner);
                label.map(|label| BindingValue::LabelStackEntry(label << 12 | ENTRY_BITS))
            }
            // We have no locator to make a SID from, but the policy may have one configured.
            binding::SRV6_SID => {
                let policy = self.table.lsps.policy_of(&lsp.owner);
                policy.and_then(|policy| policy.specified.srv6_sid()).map(BindingValue::Srv6Sid)
            }
            _ => None,
        };
        match value {
            Some(value) => Ok(value),
            None => refuse!(
                NO_FREE_BINDING,
                "this PCC has no value of binding type {binding_type} to give"
            ),
        }
    }
}

fn withdraw(lsp: &mut Lsp, value: &BindingValue) -> Result<(), Refusal> {
    let Some(sid) = sid_of(value).filter(|sid| lsp.intent.bindings.contains(*sid)) else {
        refuse!(BINDING_NOT_REMOVABLE, "no PCE has given {:?} the binding SID {value}", lsp.name);
    };
    lsp.intent.bindings = lsp.intent.bindings.filter(|held| held != sid);
    Ok(())
}

fn check_value(value: &BindingValue) -> Result<(), Refusal> {
    match (value, sid_of(value)) {
        (BindingValue::Unknown(kind, _) | BindingValue::Empty(kind @ 4..), _) => {
            refuse!(INVALID_BINDING, "binding type {kind} is unknown");
        }
        (BindingValue::StructuredSrv6Sid { structure, .. }, _) if !structure.is_valid() => {
            refuse!(BAD_SID_STRUCTURE, "the parts of the binding SID add up to more than 128 bits");
        }
        (BindingValue::StructuredSrv6Sid { behavior: 0, .. }, _) => {
            refuse!(BAD_SID_STRUCTURE, "the binding SID's endpoint behavior is unknown");
        }
        (_, Some(Segment::Label(label @ ..FIRST_LABEL))) => {
            refuse!(INVALID_BINDING, "label {label} is reserved");
        }
        (_, Some(Segment::Srv6(sid)))
            if sid.is_unspecified() || sid.is_multicast() || sid.is_loopback() =>
        {
            refuse!(INVALID_BINDING, "{sid} cannot be a SID");
        }
        _ => Ok(()),
    }
}

fn check_beside(value: &BindingValue, earlier: &[BindingValue]) -> Result<(), Refusal> {
    let Some(sid) = sid_of(value) else { return Ok(()) };
    for other in earlier.iter().filter_map(sid_of) {
        if other == sid {
            refuse!(INCONSISTENT_BINDING, "binding SID {value} is given with two binding types");
        }
        if std::mem::discriminant(&other) == std::mem::discriminant(&sid) {
            refuse!(
                BINDING_UNAVAILABLE,
                "an LSP has one binding label and one SRv6 binding SID at most"
            );
        }
    }
    Ok(())
}
