//! One request of a PCUpd. What it leaves out stays as it is.

use super::{Done, Request, attributes, check_route, setup_type};
use crate::pcc::Pcc;
use crate::pcc::capability::Capability;
use crate::pcc::lsp::{DownReason, Lsp, Origin, Recolored};
use crate::pcc::refusal::{Refusal, refuse};
use crate::pcep::ErrorCode;

impl Pcc {
    pub(super) fn update(&mut self, request: Request) -> Result<Done, Refusal> {
        // RFC 8232 section 6.2.
        if request.object.sync {
            refuse!(
                NO_TRIGGERED_SYNC,
                "the S flag asks for a synchronization that we do not offer"
            );
        }
        let old = self.existing(request)?;
        // A tunnel's paths come back with the first of them, but the PCE returns each.
        if !request.object.delegate && old.was_returned_by(self.peers[request.p].session.serial) {
            return Ok(Done::Changed(old.plsp_id));
        }
        self.check_delegation(request, &old)?;
        if !request.object.delegate {
            self.take_back(request.p, &old, request.now);
            return Ok(Done::Changed(old.plsp_id));
        }
        let Some(ero) = request.block.ero() else { refuse!(MISSING_ERO, "the update has no ERO") };
        let peer = &self.peers[request.p].state;
        let setup = setup_type(request, peer)?;
        let association = self.policy_association(request)?;

        let mut lsp = Lsp::clone(&old);
        match &association {
            Some(association) => association.check_same_path(&lsp, &self.entity)?,
            None => self.recolor(request, &mut lsp)?,
        }
        let route = check_route(ero, setup, peer);
        if setup != lsp.setup {
            return Err(match route {
                Err(refusal) if refusal.code == ErrorCode::SRV6_NOT_ADVERTISED => refusal,
                _ => Refusal::new(
                    ErrorCode::MISMATCHED_SETUP_TYPE,
                    format!(
                        "{:?} has path setup type {}, not {}",
                        lsp.name, lsp.setup as u8, setup as u8
                    ),
                ),
            });
        }
        // An echo of the heaviest segment list is no reason to drop the others.
        let route = route?;
        if route.hops() != lsp.intent.route.hops() {
            (lsp.intent.route, lsp.without_path) = (route, DownReason::NoPath);
        }
        // RFC 8231 section 7.3: a PCE may take down only what it created. While the operator has
        // the policy down, a clear flag may be a mere echo.
        let policy = self.table.lsps.policy_of(&lsp.owner);
        let is_meant = request.object.administrative || policy.is_none_or(|it| it.is_admin_up());
        if lsp.origin() == Origin::Pce && is_meant {
            lsp.intent.admin_up = request.object.administrative;
        }
        attributes::merge(request.block, &mut lsp.intent)?;
        if lsp.policy().is_some() {
            self.merge_candidate_attributes(request, association.as_ref(), &mut lsp)?;
        }
        self.associate(request, &mut lsp)?;
        self.bind(request, &mut lsp)?;
        self.table.put(lsp);
        Ok(Done::Changed(old.plsp_id))
    }

    fn recolor(&self, request: Request, lsp: &mut Lsp) -> Result<(), Refusal> {
        let Some(color) = self.stated_color(request).filter(|it| Some(*it) != lsp.color()) else {
            return Ok(());
        };
        if let Some(policy) = lsp.policy() {
            refuse!(
                INVALID_COLOR,
                "color {} identifies the policy of {:?}, so it cannot become {color}",
                policy.color,
                lsp.name
            );
        }
        self.check_new_color(color, lsp.setup)?;
        lsp.intent.color = Some(color);
        if lsp.origin() == Origin::Configuration {
            let peer = &self.peers[request.p].state;
            let with_capability = peer.local.has(Capability::Color);
            lsp.recolored = Some(Recolored { by: peer.address(), with_capability });
        }
        Ok(())
    }
}
