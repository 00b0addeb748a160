//! An LSP as a PCC last reported it.

use std::fmt::{self, Display};
use std::net::IpAddr;

use super::command::Encoding;
use crate::pcep::codes::{association, cisco};
use crate::pcep::{Association, Block, OperationalState, SetupType, Subobject, Tlv, first};
use crate::terminal::Plain;

#[derive(Clone, Debug)]
pub struct Report {
    pub plsp_id: u32,
    pub name: String,
    pub setup: SetupType,
    pub operational: u8,
    pub delegated: bool,
    pub color: Option<(u32, Encoding)>,
    pub endpoint: Option<IpAddr>,
    pub ero: Vec<Subobject>,
    pub policy: Option<Association>,
}

impl Report {
    /// Only the first report has to carry the name (RFC 8231 section 7.3.2).
    pub fn read(block: Block<'_>, earlier: Option<&Self>) -> Option<Self> {
        let lsp = block.lsp()?;
        let name = lsp.tlvs.symbolic_name().map(|name| {
            String::from_utf8_lossy(name.strip_suffix(b"\0").unwrap_or(name)).into_owned()
        });
        let policy = block.associations().find(|a| a.association_type == association::SR_POLICY);
        let colors = [
            (policy.and_then(|a| Some(a.tlvs.policy_id()?.0)), Encoding::Association),
            (lsp.tlvs.color(), Encoding::Tlv),
            (block.cisco_value(cisco::COLOR), Encoding::Vendor),
        ];
        let setup = block.srp().and_then(|srp| SetupType::from_code(srp.tlvs.setup_type()));
        Some(Self {
            plsp_id: lsp.plsp_id,
            name: name.or_else(|| Some(earlier?.name.clone())).unwrap_or_default(),
            setup: setup.unwrap_or(SetupType::RsvpTe),
            operational: lsp.operational,
            delegated: lsp.delegate,
            color: colors.into_iter().find_map(|(color, encoding)| Some((color?, encoding))),
            endpoint: first!(lsp.tlvs, Tlv::LspIdentifiers(ids) => ids.endpoint),
            ero: block.ero().unwrap_or_default().to_vec(),
            policy: policy.cloned(),
        })
    }

    pub fn state(&self) -> &'static str {
        match OperationalState::from_code(self.operational) {
            Some(OperationalState::Down) => "down",
            Some(OperationalState::Up) => "up",
            Some(OperationalState::Active) => "active",
            Some(OperationalState::GoingDown) => "going-down",
            Some(OperationalState::GoingUp) => "going-up",
            None => "unknown",
        }
    }

    pub fn setup_type(&self) -> &'static str {
        match self.setup {
            SetupType::RsvpTe => "rsvp-te",
            SetupType::SrMpls => "sr-mpls",
            SetupType::Srv6 => "srv6",
        }
    }

    /// "color 7 in the COLOR TLV", or "no color".
    pub fn color_in_words(&self) -> String {
        match self.color {
            Some((color, encoding)) => format!("color {color} in the {encoding}"),
            None => "no color".into(),
        }
    }

    pub fn path(&self) -> String {
        let hop = |hop: &Subobject| {
            let sid = hop.srv6_sid().map(IpAddr::from);
            let address = || sid.or(hop.address()).map(|address| address.to_string());
            let label = hop.mpls_label().map(|label| label.to_string());
            label.or_else(address).unwrap_or_else(|| hop.to_string())
        };
        self.ero.iter().map(hop).collect::<Vec<_>>().join(",")
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let delegated = if self.delegated { ", delegated" } else { "" };
        write!(f, "{} is {}{delegated}, {}", Plain(&self.name), self.state(), self.color_in_words())
    }
}

impl Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Tlv => "COLOR TLV",
            Self::Association => "SR Policy Association",
            Self::Vendor => "vendor object",
        })
    }
}
