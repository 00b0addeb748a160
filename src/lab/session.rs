//! What the lab PCE knows of one PCC.

use std::collections::BTreeMap;
use std::net::IpAddr;

use anyhow::{Result, ensure};
use tokio::sync::mpsc;

use super::report::Report;
use crate::pcep::codes::{association, sr_policy, stateful};
use crate::pcep::{Message, Open, SetupType, Tlv, Tlvs, first};

pub struct Session {
    pub pcc: IpAddr,
    /// Our end of the connection.
    pub local: IpAddr,
    pub ours: Capabilities,
    /// Known once the session is up.
    pub theirs: Option<Capabilities>,
    pub synchronized: bool,
    pub lsps: BTreeMap<u32, Report>,
    pub plsp_ids: BTreeMap<String, u32>,
    pub outgoing: mpsc::UnboundedSender<Message>,
}

/// The two ways to carry a color that an Open can offer.
#[derive(Clone, Copy, Debug)]
pub struct Capabilities {
    pub color: bool,
    pub association: bool,
}

impl Session {
    pub fn negotiated(&self) -> Capabilities {
        Capabilities {
            color: self.ours.color && self.theirs.is_some_and(|theirs| theirs.color),
            association: self.ours.association && self.theirs.is_some_and(|it| it.association),
        }
    }

    pub fn remember(&mut self, report: Report) {
        self.plsp_ids.insert(report.name.clone(), report.plsp_id);
        self.lsps.insert(report.plsp_id, report);
    }

    pub fn forget(&mut self, plsp_id: u32) -> Option<Report> {
        let report = self.lsps.remove(&plsp_id)?;
        // Another LSP may have taken the name over.
        if self.plsp_ids.get(&report.name) == Some(&plsp_id) {
            self.plsp_ids.remove(&report.name);
        }
        Some(report)
    }

    /// The LSP of this name, or else the paths of the tunnel of this name.
    pub fn named(&self, name: &str) -> Vec<&Report> {
        if let Some(id) = self.plsp_ids.get(name) {
            return Vec::from_iter(self.lsps.get(id));
        }
        let prefix = format!("{name}/");
        let paths = self.plsp_ids.range(prefix.clone()..);
        let paths = paths.take_while(|(name, _)| name.starts_with(&prefix));
        paths.filter_map(|(_, id)| self.lsps.get(id)).collect()
    }

    pub fn require(&self, name: &str) -> Result<Vec<&Report>> {
        let lsps = self.named(name);
        ensure!(!lsps.is_empty(), "{} has reported no LSP {name:?}; see `list`", self.pcc);
        Ok(lsps)
    }
}

impl Capabilities {
    pub fn read(open: &Open) -> Self {
        let flags = first!(open.tlvs, Tlv::StatefulCapability(flags) => *flags);
        let types = first!(open.tlvs, Tlv::AssociationTypes(types) => types);
        Self {
            color: flags.is_some_and(|flags| flags & stateful::COLOR != 0),
            association: types.is_some_and(|types| types.contains(&association::SR_POLICY)),
        }
    }

    pub fn to_open(self, session_id: u8) -> Open {
        let color = if self.color { stateful::COLOR } else { 0 };
        let mut types = vec![association::PATH_PROTECTION];
        types.extend(self.association.then_some(association::SR_POLICY));
        let mut tlvs = vec![
            Tlv::StatefulCapability(stateful::UPDATE | stateful::INSTANTIATION | color),
            Tlv::SetupTypeCapability {
                types: SetupType::ALL.map(|setup| setup as u8).into(),
                sub_tlvs: Tlvs(vec![
                    Tlv::SrCapability { flags: 0, msd: 0 },
                    Tlv::Srv6Capability { flags: 0, msds: Vec::new() },
                ]),
            },
            Tlv::AssociationTypes(types),
        ];
        let flags = sr_policy::PRIORITY | sr_policy::EXPLICIT_NULL | sr_policy::INVALIDATION;
        tlvs.extend(self.association.then_some(Tlv::SrPolicyCapability(flags)));
        Open { keepalive: 30, dead_timer: 120, session_id, tlvs: Tlvs(tlvs) }
    }
}
