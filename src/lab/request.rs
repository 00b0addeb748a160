//! Commands as PCEP messages. A lab PCE sends what it is told to, whether or not that is allowed.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result, ensure};

use super::command::{ColorStyle, Encoding, Initiate, Route};
use super::report::Report;
use super::session::Session;
use crate::pcep::codes::{association, origin, protection};
use crate::pcep::{
    Association, Body, CandidatePathId, Endpoints, Lsp, Message, MessageType, NoPath, Object,
    PathProtection, Rp, SetupType, Srp, Subobject, Tlv, Tlvs, Vendor,
};

/// Builds the messages for one session, and numbers their requests.
pub struct Requests<'a> {
    pub session: &'a Session,
    pub last_srp_id: &'a mut u32,
}

/// The objects about one LSP.
struct Request {
    srp: Srp,
    lsp: Lsp,
    endpoints: Option<Endpoints>,
    associations: Vec<Association>,
    ero: Option<Vec<Subobject>>,
    vendor: Option<Vendor>,
}

impl Requests<'_> {
    pub fn initiate(&mut self, order: &Initiate) -> Result<Message> {
        let Initiate { destination, .. } = *order;
        let direct = || (SetupType::RsvpTe, vec![Subobject::hop(destination, false)]);
        let (setup, ero) = order.route.ero().unwrap_or_else(direct);
        let headend = order.from.unwrap_or(self.session.pcc);
        let source = match destination {
            _ if destination.is_ipv4() == headend.is_ipv4() => headend,
            IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let mut request = self.request(0, setup);
        request.lsp.tlvs.0.push(Tlv::SymbolicName(order.name.clone().into()));
        request.endpoints = Some(Endpoints { source, destination });
        request.ero = Some(ero);

        let usual = match setup.is_sr() && self.session.negotiated().association {
            true => Encoding::Association,
            false => Encoding::Tlv,
        };
        let color = order.color.map(|color| (color, order.style.encoding.unwrap_or(usual)));
        if let Some((color, Encoding::Association)) = color {
            let id = CandidatePathId {
                protocol_origin: origin::PCEP,
                originator_asn: 0,
                originator_address: self.session.local,
                // From the name, so that it differs from those that an earlier run left behind.
                discriminator: crc32fast::hash(order.name.as_bytes()) & 0xff_ffff,
            };
            let mut tlvs = vec![Tlv::policy_id(color, destination), Tlv::CandidatePathId(id)];
            tlvs.extend(order.preference.map(Tlv::Preference));
            request.join(association::SR_POLICY, 1, headend, tlvs);
        } else {
            ensure!(order.preference.is_none(), "only an SR Policy Association has a preference");
        }
        if let Some(group) = order.group {
            let role = Tlv::PathProtection(PathProtection {
                protection_type: protection::ONE_FOR_N,
                secondary: false,
                protecting: order.protection,
            });
            request.join(association::PATH_PROTECTION, group, self.session.local, vec![role]);
        }
        request.paint(color, &order.style);
        Ok(message(MessageType::PcInitiate, [request]))
    }

    /// `changes` are names and colors in turn.
    pub fn recolor(&mut self, changes: &[String], style: &ColorStyle) -> Result<Message> {
        let (pairs, rest) = changes.as_chunks();
        ensure!(rest.is_empty(), "give a color after each name");
        let mut requests = Vec::new();
        for [name, color] in pairs {
            let color = color.parse().ok().with_context(|| {
                format!("{color:?} is no color: use a whole number in 0..4294967295")
            })?;
            for lsp in self.session.require(name)? {
                let usual = lsp.policy.as_ref().map_or(Encoding::Tlv, |_| Encoding::Association);
                let encoding = style.encoding.unwrap_or(usual);
                let mut request = self.echo(lsp);
                match encoding {
                    Encoding::Association => request.move_to_policy(color).with_context(|| {
                        format!("{:?} was not reported with an SR Policy Association", lsp.name)
                    })?,
                    // Beside the association, they would be ignored.
                    Encoding::Tlv | Encoding::Vendor => request.associations.clear(),
                }
                request.paint(Some((color, encoding)), style);
                requests.push(request);
            }
        }
        Ok(message(MessageType::PcUpd, requests))
    }

    pub fn update(&mut self, name: &str, route: &Route) -> Result<Message> {
        self.for_each(MessageType::PcUpd, name, |request| {
            request.ero = route.ero().map(|(_, ero)| ero).or(request.ero.take());
        })
    }

    /// RFC 8231 section 5.7.3.
    pub fn give_back(&mut self, name: &str) -> Result<Message> {
        self.for_each(MessageType::PcUpd, name, |request| {
            (request.lsp.delegate, request.ero) = (false, Some(Vec::new()));
        })
    }

    /// RFC 8281 section 5.4.
    pub fn remove(&mut self, name: &str) -> Result<Message> {
        self.for_each(MessageType::PcInitiate, name, |request| {
            (request.srp.remove, request.ero, request.associations) = (true, None, Vec::new());
        })
    }

    fn for_each(
        &mut self,
        kind: MessageType,
        name: &str,
        change: impl Fn(&mut Request),
    ) -> Result<Message> {
        let requests = self.session.require(name)?.into_iter().map(|lsp| {
            let mut request = self.echo(lsp);
            change(&mut request);
            request
        });
        Ok(message(kind, requests))
    }

    /// A request that would leave an LSP as it is.
    fn echo(&mut self, lsp: &Report) -> Request {
        Request {
            associations: Vec::from_iter(lsp.policy.clone()),
            ero: Some(lsp.ero.clone()),
            ..self.request(lsp.plsp_id, lsp.setup)
        }
    }

    fn request(&mut self, plsp_id: u32, setup: SetupType) -> Request {
        *self.last_srp_id += 1;
        Request {
            srp: Srp { id: *self.last_srp_id, remove: false, tlvs: Tlvs::for_setup_type(setup) },
            lsp: Lsp { plsp_id, delegate: true, administrative: true, ..Lsp::default() },
            endpoints: None,
            associations: Vec::new(),
            ero: None,
            vendor: None,
        }
    }
}

/// We know no topology, so the answer to a request is the path that we were given, or NO-PATH.
pub fn reply(rp: &Rp, path: Option<&Vec<Subobject>>) -> Message {
    let result = path.cloned().map_or(Body::NoPath(NoPath::default()), Body::Ero);
    let objects = vec![Object::mandatory(Body::Rp(rp.clone())), result.into()];
    Message { kind: MessageType::PcRep, objects }
}

impl Request {
    fn join(&mut self, association_type: u16, id: u16, source: IpAddr, tlvs: Vec<Tlv>) {
        let tlvs = Tlvs(tlvs);
        self.associations.push(Association { remove: false, association_type, id, source, tlvs });
    }

    /// Adds the colors that are not in an association.
    fn paint(&mut self, color: Option<(u32, Encoding)>, style: &ColorStyle) {
        match color {
            Some((color, Encoding::Tlv)) => self.lsp.tlvs.0.push(Tlv::Color(color)),
            Some((color, Encoding::Vendor)) => self.vendor = Some(Vendor::cisco(color, None)),
            Some((_, Encoding::Association)) | None => {}
        }
        self.lsp.tlvs.0.extend(style.extra_tlv.iter().copied().map(Tlv::Color));
    }

    fn move_to_policy(&mut self, color: u32) -> Option<()> {
        let tlvs = &mut self.associations.first_mut()?.tlvs;
        let (_, endpoint) = tlvs.policy_id()?;
        let id = tlvs.0.iter_mut().find(|tlv| matches!(tlv, Tlv::ExtendedAssociationId(_)))?;
        *id = Tlv::policy_id(color, endpoint);
        Some(())
    }

    /// In the orders of RFC 8697 section 6.3.1, which differ between the two messages.
    fn bodies(self, kind: MessageType) -> impl Iterator<Item = Body> {
        let mut path: Vec<_> = self.associations.into_iter().map(Body::Association).collect();
        if let Some(ero) = self.ero {
            path.insert(if kind == MessageType::PcUpd { path.len() } else { 0 }, Body::Ero(ero));
        }
        [Body::Srp(self.srp), Body::Lsp(self.lsp)]
            .into_iter()
            .chain(self.endpoints.map(Body::Endpoints))
            .chain(path)
            .chain(self.vendor.map(Body::Vendor))
    }
}

fn message(kind: MessageType, requests: impl IntoIterator<Item = Request>) -> Message {
    let bodies = requests.into_iter().flat_map(|request| request.bodies(kind));
    Message { kind, objects: bodies.map(Object::mandatory).collect() }
}
