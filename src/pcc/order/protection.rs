//! Joining and leaving a Path Protection Association Group (RFC 8745 section 4.5, RFC 8697
//! section 6.4).

use std::sync::Arc;

use super::Request;
use super::initiate::stated_tunnel_id;
use crate::pcc::Pcc;
use crate::pcc::capability::Capability;
use crate::pcc::config::Role;
use crate::pcc::ids::PlspId;
use crate::pcc::lsp::{GroupId, Lsp, Origin, Protection};
use crate::pcc::refusal::{Refusal, refuse};
use crate::pcep::codes::{association, protection};
use crate::pcep::{Association, PathProtection, Tlv, first};

/// The N of 1:N, which the TLV has no field for, and one more to protect them.
const MAX_TUNNEL_LSPS: usize = 33;

const MAX_EXTENDED_ID: usize = 256;

/// With the R flag, every group (RFC 8697 section 6.1).
const ALL_GROUPS: u16 = 0xFFFF;

/// "Unprotected". Drafts had no protection type and left zeros here, so it passes for 1:N.
const UNSTATED: u8 = 0;

impl Pcc {
    /// Applies the request's associations of this type to `lsp`, which is not yet in the table in
    /// this form. Says whether it joined other LSPs, whose tunnel it then shares.
    pub(super) fn associate(&self, request: Request, lsp: &mut Lsp) -> Result<bool, Refusal> {
        let groups = request.block.associations();
        let mut wanted: Option<Protection> = None;
        for group in groups.filter(|group| group.association_type == association::PATH_PROTECTION) {
            if !self.peers[request.p].state.local.has(Capability::PathProtectionAssociation) {
                refuse!(UNSUPPORTED_ASSOCIATION, "path-protection-association is off");
            }
            let id = self.group_id(request, group);
            if group.remove && request.is_update() {
                leave(lsp, &id)?;
                continue;
            }
            let this = Protection { group: id, role: role(group)? };
            match &wanted {
                Some(other) if other.role != this.role => {
                    refuse!(GROUP_MISMATCH, "the LSP's protection groups contradict each other");
                }
                Some(other) if other.group != this.group => {
                    refuse!(CANNOT_JOIN, "an LSP can be in one protection group only");
                }
                _ => wanted = Some(this),
            }
        }
        wanted.map_or(Ok(false), |wanted| self.join(request, lsp, wanted))
    }

    /// RFC 9863 section 2.
    pub(super) fn check_group_color(&self, id: PlspId) -> Result<(), Refusal> {
        let Some(lsp) = self.table.lsps.get(id) else { return Ok(()) };
        let mut members = lsp.group().into_iter().flat_map(|group| self.table.members(group));
        members.try_for_each(|member| check_same_color(lsp, member))
    }

    fn group_id(&self, request: Request, group: &Association) -> GroupId {
        let stated = GroupId {
            id: group.id,
            source: Some(group.source),
            global_source: first!(group.tlvs, Tlv::GlobalAssociationSource(source) => *source),
            extended_id: first!(group.tlvs, Tlv::ExtendedAssociationId(id) => id.clone()),
        };
        let configured = GroupId { source: None, ..stated.clone() };
        let exists = |id| self.table.members(id).next().is_some();
        let means_configured = self.is_headend(request, group.source) && exists(&configured);
        if means_configured && !exists(&stated) { configured } else { stated }
    }

    fn join(&self, request: Request, lsp: &mut Lsp, wanted: Protection) -> Result<bool, Refusal> {
        if matches!(wanted.group.id, 0 | ALL_GROUPS) {
            refuse!(CANNOT_JOIN, "association ID {} is reserved", wanted.group.id);
        }
        if wanted.group.extended_id.as_ref().is_some_and(|id| id.len() > MAX_EXTENDED_ID) {
            refuse!(CANNOT_JOIN, "an Extended Association ID has {MAX_EXTENDED_ID} bytes at most");
        }
        let others = self.table.members(&wanted.group).filter(|it| it.plsp_id != lsp.plsp_id);
        let others: Vec<&Arc<Lsp>> = others.collect();
        let is_member = lsp.group() == Some(&wanted.group);
        if let Some(member) = others.first() {
            self.check_same_tunnel(request, lsp, member)?;
        }
        let types = others.iter().filter_map(|it| it.protection.as_ref()?.role);
        let group_type = types.map(|role| role.protection_type).next();
        let stated_type = wanted.role.map(|role| role.protection_type);
        if let Some((ours, theirs)) = group_type.zip(stated_type).filter(|(a, b)| a != b) {
            refuse!(GROUP_MISMATCH, "the group has protection type {ours:#04x}, not {theirs:#04x}");
        }
        // In an update the colors may still come to agree; they are checked after the message.
        if !request.is_update() {
            others.iter().try_for_each(|member| check_same_color(lsp, member))?;
        }
        if lsp.group().is_some() && !is_member {
            refuse!(CANNOT_JOIN, "{:?} is in another protection group", lsp.name);
        }
        // An association that is repeated without its TLV changes nothing.
        if is_member && wanted.role.is_none() {
            return Ok(false);
        }
        let before = lsp.protection.replace(Arc::new(wanted));
        self.check_room(lsp, &others, group_type.or(stated_type))?;
        if lsp.origin() == Origin::Configuration {
            if !is_member {
                refuse!(CANNOT_JOIN, "the configuration decides the group of {:?}", lsp.name);
            }
            lsp.protection = before;
        }
        let Some(member) = others.first().filter(|_| !is_member) else { return Ok(false) };
        if lsp.numbers.tunnel != member.numbers.tunnel {
            lsp.numbers = self.table.numbers_beside(member);
            lsp.owner = member.owner.clone();
        }
        Ok(true)
    }

    fn check_same_tunnel(&self, request: Request, lsp: &Lsp, member: &Lsp) -> Result<(), Refusal> {
        let ends = |lsp: &Lsp| (lsp.source(&self.entity), lsp.destination);
        // Another color is another policy, and earns its own error.
        let place = |lsp: &Lsp| (lsp.setup, lsp.policy().map(|key| key.endpoint));
        let other_id = stated_tunnel_id(request).is_some_and(|id| id != member.numbers.tunnel_id);
        if ends(lsp) != ends(member) || other_id {
            refuse!(
                TUNNEL_MISMATCH,
                "tunnel ID, source and destination must be those of {:?}",
                member.name
            );
        }
        if place(lsp) != place(member) || (lsp.policy().is_some() && lsp.owner != member.owner) {
            check_same_color(lsp, member)?;
            refuse!(
                TUNNEL_MISMATCH,
                "the LSP cannot be a path of the same tunnel as {:?}",
                member.name
            );
        }
        Ok(())
    }

    fn check_room(
        &self,
        lsp: &Lsp,
        others: &[&Arc<Lsp>],
        protection_type: Option<u8>,
    ) -> Result<(), Refusal> {
        let Some(member) = others.first() else { return Ok(()) };
        let one_for_n = matches!(protection_type, None | Some(UNSTATED | protection::ONE_FOR_N));
        // For a configured tunnel, N is 1.
        let many_may_work = one_for_n && member.origin() == Origin::Pce;
        let roles = others.iter().map(|other| other.role()).chain([lsp.role()]);
        let working = roles.filter(|role| *role == Role::Working).count();
        if others.len() + 1 - working > 1 {
            refuse!(ROLE_TAKEN, "the group has a protection LSP already");
        }
        let siblings = self.table.lsps.of(&member.owner).filter(|it| it.plsp_id != lsp.plsp_id);
        let siblings = siblings.filter(|it| it.numbers.tunnel == member.numbers.tunnel).count();
        if (working > 1 && !many_may_work)
            || working >= MAX_TUNNEL_LSPS
            || siblings >= MAX_TUNNEL_LSPS
        {
            refuse!(ROLE_TAKEN, "the group has all the working LSPs that it can have");
        }
        Ok(())
    }
}

fn role(group: &Association) -> Result<Option<PathProtection>, Refusal> {
    let Some(role) = first!(group.tlvs, Tlv::PathProtection(role) => *role) else {
        return Ok(None);
    };
    match role.protection_type {
        UNSTATED
        | protection::ONE_FOR_N
        | protection::ONE_PLUS_ONE_UNIDIRECTIONAL
        | protection::ONE_PLUS_ONE_BIDIRECTIONAL => {
            Ok(Some(PathProtection { secondary: role.secondary && role.protecting, ..role }))
        }
        other => {
            refuse!(UNSUPPORTED_PROTECTION, "protection type {other:#04x} is neither 1:N nor 1+1")
        }
    }
}

/// The LSP stays a path of its tunnel.
fn leave(lsp: &mut Lsp, group: &GroupId) -> Result<(), Refusal> {
    if group.id != ALL_GROUPS && lsp.group() != Some(group) {
        refuse!(UNKNOWN_ASSOCIATION, "{:?} is not in protection group {}", lsp.name, group.id);
    }
    if lsp.origin() == Origin::Configuration && lsp.protection.is_some() {
        refuse!(CONFIGURED_GROUP_MISMATCH, "the configuration decides the group of {:?}", lsp.name);
    }
    lsp.protection = None;
    Ok(())
}

fn check_same_color(lsp: &Lsp, member: &Lsp) -> Result<(), Refusal> {
    let color = |lsp: &Lsp| lsp.color().map_or("no color".into(), |color| format!("color {color}"));
    if lsp.color() != member.color() {
        refuse!(
            INCONSISTENT_COLOR,
            "{:?} would have {}, and {:?} in the same protection group has {}",
            lsp.name,
            color(lsp),
            member.name,
            color(member)
        );
    }
    Ok(())
}
