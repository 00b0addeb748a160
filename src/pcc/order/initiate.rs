//! The requests of a PCInitiate: create, delete and adopt (RFC 8281 sections 5.3, 5.4 and 6).

use std::net::IpAddr;

use compact_str::CompactString;

use super::{Done, Request, attributes, check_route, setup_type};
use crate::pcc::Pcc;
use crate::pcc::capability::Capability;
use crate::pcc::config::PolicyKey;
use crate::pcc::ids::PlspId;
use crate::pcc::intent::Route;
use crate::pcc::lsp::{Lsp, Origin, Owner};
use crate::pcc::refusal::{Refusal, refuse};
use crate::pcep::codes::origin;
use crate::pcep::{CandidatePathId, Tlv, first};

/// In characters, as the YANG type `name` has it.
const MAX_TUNNEL_NAME: usize = 120;
/// In bytes. It bounds a report, and what a PCE can make us hold.
const MAX_NAME: usize = 4096;

impl Pcc {
    pub(super) fn initiate(&mut self, request: Request) -> Result<Done, Refusal> {
        let peer = &self.peers[request.p].state;
        let address = peer.address();
        if !peer.shares(Capability::PceInitiated) || !peer.shares(Capability::Update) {
            refuse!(
                UNACCEPTABLE_PARAMETERS,
                "both sides must set the I and U flags to initiate LSPs"
            );
        }
        let setup = setup_type(request, peer)?;
        let (name, nul_terminated) = symbolic_name(request)?;
        let Some(ero) = request.block.ero() else { refuse!(MISSING_ERO, "the request has no ERO") };

        let association = self.policy_association(request)?;
        if association.is_some() && !setup.is_sr() {
            refuse!(CANNOT_JOIN, "an RSVP-TE LSP cannot be a candidate path of an SR policy");
        }
        if association.is_none() && setup.is_sr() && peer.sr_policy_association().negotiated {
            refuse!(
                MISSING_SR_POLICY_ASSOCIATION,
                "on this session an SR path needs an SR Policy Association"
            );
        }
        let policy = association.as_ref().map(|association| association.key);
        let color = policy.map(|key| key.color).or_else(|| self.stated_color(request));
        color.map_or(Ok(()), |color| self.check_new_color(color, setup))?;
        let route = check_route(ero, setup, peer)?;
        let (source, destination) = endpoints(request, policy, &route)?;
        let policy = policy.or_else(|| {
            color.filter(|_| setup.is_sr()).map(|color| PolicyKey { color, endpoint: destination })
        });

        self.free_name(request, &name)?;
        let id = self.plsp_id_for_pce()?;
        let owner = policy.map_or_else(|| Owner::Tunnel(name.clone()), Owner::Policy);
        let mut lsp = Lsp::new(id, name, owner, setup, destination, self.table.next_numbers());
        lsp.nul_terminated = nul_terminated;
        lsp.source = source.filter(|source| policy.is_none() && !self.is_headend(request, *source));
        (lsp.initiated_by, lsp.delegated_to) = (Some(address), Some(address));
        (lsp.intent.color, lsp.intent.route) = (color, route);
        lsp.numbers.tunnel_id = stated_tunnel_id(request).unwrap_or(lsp.numbers.tunnel_id);
        attributes::merge(request.block, &mut lsp.intent)?;
        if policy.is_some() {
            let candidate_id = association.as_ref().map_or(
                CandidatePathId {
                    protocol_origin: origin::PCEP,
                    originator_asn: 0,
                    originator_address: address,
                    discriminator: id,
                },
                |association| association.id,
            );
            self.check_new_candidate(request, &lsp.owner, candidate_id)?;
            lsp.candidate_id = Some(Box::new(candidate_id));
            self.merge_candidate_attributes(request, association.as_ref(), &mut lsp)?;
        }
        let joined = self.associate(request, &mut lsp)?;
        // A tunnel keeps the name of its first LSP, which may come back to it.
        let names_tunnel = lsp.owner == Owner::Tunnel(lsp.name.clone());
        if !(joined && names_tunnel) {
            self.free_tunnel_name(request, &lsp.name)?;
        }
        if names_tunnel && lsp.name.chars().count() > MAX_TUNNEL_NAME {
            refuse!(
                UNACCEPTABLE_PARAMETERS,
                "a tunnel's name has {MAX_TUNNEL_NAME} characters at most"
            );
        }
        self.bind(request, &mut lsp)?;
        self.table.put(lsp);
        Ok(Done::Created(id))
    }

    /// Whatever else the request holds is disregarded, its color too.
    pub(super) fn delete(&mut self, request: Request) -> Result<Done, Refusal> {
        let lsps = if request.object.plsp_id == 0 {
            let holder = Some(self.peers[request.p].state.address());
            let initiated = self.table.initiated.iter().filter_map(|id| self.table.lsps.get(*id));
            initiated.filter(|lsp| lsp.delegated_to == holder).cloned().collect()
        } else {
            let lsp = self.existing(request)?;
            if lsp.origin() == Origin::Configuration {
                refuse!(NOT_INITIATED, "{:?} is configured, so no PCE can remove it", lsp.name);
            }
            self.check_delegation(request, &lsp)?;
            vec![lsp]
        };
        lsps.iter().for_each(|lsp| self.table.remove(lsp.plsp_id));
        Ok(Done::Removed(lsps))
    }

    pub(super) fn adopt(&mut self, request: Request) -> Result<Done, Refusal> {
        let (id, peer) = (request.object.plsp_id, &self.peers[request.p].state);
        let address = Some(peer.address());
        let orphan = self.table.lsps.get(id).filter(|lsp| {
            let given_back = lsp.delegated_to == address && lsp.waiting().given_back;
            lsp.origin() == Origin::Pce && (lsp.delegated_to.is_none() || given_back)
        });
        let Some(orphan) = orphan else {
            refuse!(NONZERO_PLSP_ID, "a new LSP has PLSP-ID 0, and {id} is not an orphan to adopt");
        };
        if !peer.can_control(orphan) || !peer.shares(Capability::PceInitiated) {
            refuse!(
                UNACCEPTABLE_PARAMETERS,
                "this session lacks what it takes to control {:?}",
                orphan.name
            );
        }
        self.table.edit(id, |lsp| {
            (lsp.initiated_by, lsp.delegated_to, lsp.waiting) = (address, address, None);
        });
        Ok(Done::Changed(id))
    }

    /// An LSP whose State Timeout Interval is running gives way (RFC 8281 section 5.3).
    fn free_name(&mut self, request: Request, name: &str) -> Result<(), Refusal> {
        match self.table.named(name) {
            Some(lsp) if self.is_untended(lsp, request.now) => self.table.remove(lsp.plsp_id),
            Some(lsp) => {
                refuse!(NAME_IN_USE, "the LSP with PLSP-ID {} is named {name:?}", lsp.plsp_id)
            }
            None => {}
        }
        Ok(())
    }

    /// So does what is left of a protection group.
    fn free_tunnel_name(&mut self, request: Request, name: &str) -> Result<(), Refusal> {
        let ids = self.table.lsps.ids_of(&Owner::Tunnel(name.into())).to_vec();
        if !self.table.lsps.among(&ids).all(|lsp| self.is_untended(lsp, request.now)) {
            refuse!(NAME_IN_USE, "there is a tunnel named {name:?} already");
        }
        ids.into_iter().for_each(|id| self.table.remove(id));
        Ok(())
    }

    fn plsp_id_for_pce(&mut self) -> Result<PlspId, Refusal> {
        let limit = self.entity.max_initiated_lsps;
        if self.table.initiated.len() >= limit as usize {
            refuse!(
                INITIATED_LIMIT,
                "PCEs have created as many LSPs as max-initiated-lsps allows: {limit}"
            );
        }
        let spare = self.table.free_plsp_ids() > self.reserved_plsp_ids;
        match spare.then(|| self.table.next_plsp_id()).flatten() {
            Some(id) => Ok(id),
            None => refuse!(INITIATED_LIMIT, "all 1,048,574 PLSP-IDs are in use"),
        }
    }
}

/// The name less a trailing NUL, which Cisco sends, and whether there was one.
fn symbolic_name(request: Request) -> Result<(CompactString, bool), Refusal> {
    let Some(bytes) = request.object.tlvs.symbolic_name() else {
        refuse!(MISSING_NAME, "a new LSP needs a SYMBOLIC-PATH-NAME TLV");
    };
    let stripped = bytes.strip_suffix(b"\0");
    // RFC 7950 section 9.4: what a YANG string, and so XML, can hold.
    let is_text = |c: char| {
        let noncharacter = matches!(c, '\u{FDD0}'..='\u{FDEF}') || u32::from(c) & 0xFFFE == 0xFFFE;
        (c >= ' ' || matches!(c, '\t' | '\n' | '\r')) && !noncharacter
    };
    match str::from_utf8(stripped.unwrap_or(bytes)) {
        Ok(name) if (1..=MAX_NAME).contains(&name.len()) && name.chars().all(is_text) => {
            Ok((name.into(), stripped.is_some()))
        }
        _ => refuse!(
            UNACCEPTABLE_PARAMETERS,
            "a symbolic name must be 1 to {MAX_NAME} bytes of UTF-8 without control \
             characters; this one has {} bytes and starts with \"{}\"",
            bytes.len(),
            bytes[..bytes.len().min(32)].escape_ascii()
        ),
    }
}

pub(super) fn stated_tunnel_id(request: Request) -> Option<u16> {
    first!(request.object.tlvs, Tlv::LspIdentifiers(ids) => ids.tunnel_id).filter(|id| *id != 0)
}

/// The source, unless the choice is ours, and the destination (RFC 8281 section 5.3, RFC 9862
/// section 4.4).
fn endpoints(
    request: Request,
    policy: Option<PolicyKey>,
    route: &Route,
) -> Result<(Option<IpAddr>, IpAddr), Refusal> {
    let from_object = request.block.endpoints().map(|ends| (ends.source, ends.destination));
    let from_tlv =
        first!(request.object.tlvs, Tlv::LspIdentifiers(ids) => (ids.sender, ids.endpoint));
    let stated = [from_object, from_tlv].into_iter().flatten().find(|(_, to)| !to.is_unspecified());
    if let Some((source, destination)) = stated {
        return Ok((Some(source).filter(|source| !source.is_unspecified()), destination));
    }
    match policy.map(|key| key.endpoint).or_else(|| route.hops().last()?.address()) {
        Some(destination) => Ok((None, destination)),
        None => refuse!(UNACCEPTABLE_PARAMETERS, "nothing names the destination: add END-POINTS"),
    }
}
