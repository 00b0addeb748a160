//! Objects (RFC 5440 section 7.2).
//!
//! ```text
//! | Object-Class (8) | OT (4) | Res (2) | P | I | Object Length (16) |
//! ```

use std::net::IpAddr;

use bytes::BufMut;

use super::codes::{VERSION, class};
use super::wire::{Problem, Reader, Result, Writer, flag};
use super::{CloseReason, DecodeError, ErrorCode, Subobject, Tlvs, Vendor};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Object {
    /// The P flag: the receiver must take the object into account.
    pub mandatory: bool,
    /// The I flag: the PCE did not.
    pub ignored: bool,
    pub body: Body,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    Open(Open),
    Rp(Rp),
    NoPath(NoPath),
    Endpoints(Endpoints),
    /// In bytes per second (RFC 5440 section 7.7).
    Bandwidth {
        existing: bool,
        value: Float,
    },
    Metric(Metric),
    Ero(Vec<Subobject>),
    Rro(Vec<Subobject>),
    Lspa(Lspa, Tlvs),
    Iro(Vec<Subobject>),
    /// Notification-type and Notification-value (RFC 5440 section 7.14).
    Notification((u8, u8), Tlvs),
    Error(ErrorCode, Tlvs),
    Close(CloseReason, Tlvs),
    Lsp(Lsp),
    Srp(Srp),
    Vendor(Vendor),
    Association(Association),
    Unknown {
        class: u8,
        object_type: u8,
        body: Vec<u8>,
    },
}

/// RFC 5440 section 7.3. The timers are in seconds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Open {
    pub keepalive: u8,
    pub dead_timer: u8,
    pub session_id: u8,
    pub tlvs: Tlvs,
}

/// Request parameters (RFC 5440 section 7.4).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rp {
    pub flags: u32,
    pub request_id: u32,
    pub tlvs: Tlvs,
}

/// RFC 5440 section 7.5.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NoPath {
    pub nature: u8,
    pub flags: u16,
    pub tlvs: Tlvs,
}

/// RFC 5440 section 7.6.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Endpoints {
    pub source: IpAddr,
    pub destination: IpAddr,
}

/// RFC 5440 section 7.8.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Metric {
    pub metric_type: u8,
    pub bound: bool,
    pub computed: bool,
    pub value: Float,
}

/// LSP attributes (RFC 5440 section 7.11).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lspa {
    pub exclude_any: u32,
    pub include_any: u32,
    pub include_all: u32,
    pub setup_priority: u8,
    pub hold_priority: u8,
    pub flags: u8,
}

impl Default for Lspa {
    /// No affinities, and the weakest priorities.
    fn default() -> Self {
        Self {
            exclude_any: 0,
            include_any: 0,
            include_all: 0,
            setup_priority: 7,
            hold_priority: 7,
            flags: 0,
        }
    }
}

/// RFC 8231 section 7.3, RFC 8281 section 5.3.1 and RFC 9604 section 8.
///
/// ```text
/// | PLSP-ID (20) | P | Flags (3) | C | O (3) | A | R | S | D |
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lsp {
    pub plsp_id: u32,
    pub delegate: bool,
    pub sync: bool,
    pub remove: bool,
    pub administrative: bool,
    pub operational: u8,
    pub create: bool,
    pub pce_allocation: bool,
    pub tlvs: Tlvs,
}

/// Stateful request parameters (RFC 8231 section 7.2, RFC 8281 section 5.2).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Srp {
    pub id: u32,
    pub remove: bool,
    pub tlvs: Tlvs,
}

/// RFC 8697 section 6.1.
///
/// ```text
/// | Reserved (16) | Flags (15) | R | Association Type (16) | Association ID (16) | Source |
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Association {
    pub remove: bool,
    pub association_type: u16,
    pub id: u16,
    pub source: IpAddr,
    pub tlvs: Tlvs,
}

/// An IEEE 754 single, compared bit by bit so that a NaN equals itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Float(u32);

impl Float {
    pub fn new(value: f32) -> Self {
        Self(value.to_bits())
    }

    pub fn get(self) -> f32 {
        f32::from_bits(self.0)
    }
}

impl From<Body> for Object {
    fn from(body: Body) -> Self {
        Self { mandatory: false, ignored: false, body }
    }
}

impl Object {
    pub fn mandatory(body: Body) -> Self {
        Self { mandatory: true, ignored: false, body }
    }

    pub(super) fn decode(reader: &mut Reader) -> Result<Self> {
        let start = reader.clone();
        let (class, bits, length) = (reader.u8()?, reader.u8()?, usize::from(reader.u16()?));
        let mut read_body = || {
            if length < 4 || length % 4 != 0 {
                return Err(start.error(Problem::Length(length)));
            }
            let mut reader = reader.cut(length - 4)?;
            let body = Body::decode(class, bits >> 4, &mut reader)?;
            reader.finish().map(|()| body)
        };
        let body = read_body().map_err(|error| DecodeError { class: Some(class), ..error })?;
        Ok(Self { mandatory: bits & 0x02 != 0, ignored: bits & 0x01 != 0, body })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        let (class, object_type) = self.body.class_and_type();
        let bits = object_type << 4 | flag(self.mandatory, 0x02) | flag(self.ignored, 0x01);
        out.put_slice(&[class, bits, 0, 0]);
        self.body.encode(out);
        out.pad_from(start);
        out.set_length(start, out.len() - start);
    }
}

impl Body {
    pub fn class_and_type(&self) -> (u8, u8) {
        let second_if = |condition| 1 + u8::from(condition);
        match self {
            Self::Open(_) => (class::OPEN, 1),
            Self::Rp(_) => (class::RP, 1),
            Self::NoPath(_) => (class::NO_PATH, 1),
            Self::Endpoints(endpoints) => (class::END_POINTS, second_if(endpoints.is_ipv6())),
            Self::Bandwidth { existing, .. } => (class::BANDWIDTH, second_if(*existing)),
            Self::Metric(_) => (class::METRIC, 1),
            Self::Ero(_) => (class::ERO, 1),
            Self::Rro(_) => (class::RRO, 1),
            Self::Lspa(..) => (class::LSPA, 1),
            Self::Iro(_) => (class::IRO, 1),
            Self::Notification(..) => (class::NOTIFICATION, 1),
            Self::Error(..) => (class::ERROR, 1),
            Self::Close(..) => (class::CLOSE, 1),
            Self::Lsp(_) => (class::LSP, 1),
            Self::Srp(_) => (class::SRP, 1),
            Self::Vendor(_) => (class::VENDOR_INFORMATION, 1),
            Self::Association(group) => (class::ASSOCIATION, second_if(group.source.is_ipv6())),
            Self::Unknown { class, object_type, .. } => (*class, *object_type),
        }
    }

    fn decode(class: u8, object_type: u8, r: &mut Reader) -> Result<Self> {
        let second = object_type == 2;
        Ok(match (class, object_type) {
            (class::OPEN, 1) => {
                let start = r.clone();
                let [version, keepalive, dead_timer, session_id] = r.array()?;
                if version >> 5 != VERSION {
                    return Err(start.error(Problem::Version(version >> 5)));
                }
                Self::Open(Open { keepalive, dead_timer, session_id, tlvs: Tlvs::decode(r)? })
            }
            (class::RP, 1) => {
                Self::Rp(Rp { flags: r.u32()?, request_id: r.u32()?, tlvs: Tlvs::decode(r)? })
            }
            (class::NO_PATH, 1) => {
                let (nature, flags, _) = (r.u8()?, r.u16()?, r.u8()?);
                Self::NoPath(NoPath { nature, flags, tlvs: Tlvs::decode(r)? })
            }
            (class::END_POINTS, 1 | 2) => {
                Self::Endpoints(Endpoints { source: r.ip(second)?, destination: r.ip(second)? })
            }
            (class::BANDWIDTH, 1 | 2) => {
                Self::Bandwidth { existing: second, value: Float(r.u32()?) }
            }
            (class::METRIC, 1) => {
                let [_, _, flags, metric_type] = r.array()?;
                let (bound, computed) = (flags & 0x01 != 0, flags & 0x02 != 0);
                Self::Metric(Metric { metric_type, bound, computed, value: Float(r.u32()?) })
            }
            (class::ERO, 1) => Self::Ero(r.repeat(Subobject::decode)?),
            (class::RRO, 1) => Self::Rro(r.repeat(Subobject::decode)?),
            (class::IRO, 1) => Self::Iro(r.repeat(Subobject::decode)?),
            (class::LSPA, 1) => Self::Lspa(Lspa::decode(r)?, Tlvs::decode(r)?),
            (class::NOTIFICATION, 1) => {
                let [_, _, notification_type, value] = r.array()?;
                Self::Notification((notification_type, value), Tlvs::decode(r)?)
            }
            (class::ERROR, 1) => {
                let [_, _, error_type, value] = r.array()?;
                Self::Error(ErrorCode { error_type, value }, Tlvs::decode(r)?)
            }
            (class::CLOSE, 1) => {
                let [_, _, _, reason] = r.array()?;
                Self::Close(CloseReason(reason), Tlvs::decode(r)?)
            }
            (class::LSP, 1) => Self::Lsp(Lsp::decode(r)?),
            (class::SRP, 1) => {
                Self::Srp(Srp { remove: r.u32()? & 1 != 0, id: r.u32()?, tlvs: Tlvs::decode(r)? })
            }
            (class::VENDOR_INFORMATION, 1) => Self::Vendor(Vendor::decode(r)?),
            (class::ASSOCIATION, 1 | 2) => Self::Association(Association {
                remove: r.u32()? & 1 != 0,
                association_type: r.u16()?,
                id: r.u16()?,
                source: r.ip(second)?,
                tlvs: Tlvs::decode(r)?,
            }),
            _ => Self::Unknown { class, object_type, body: r.rest().to_vec() },
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Open(open) => {
                out.put_slice(&[VERSION << 5, open.keepalive, open.dead_timer, open.session_id]);
            }
            Self::Rp(rp) => {
                out.put_u32(rp.flags);
                out.put_u32(rp.request_id);
            }
            Self::NoPath(no_path) => {
                out.put_u8(no_path.nature);
                out.put_u16(no_path.flags);
                out.put_u8(0);
            }
            Self::Endpoints(endpoints) => {
                out.put_ip_as(endpoints.source, endpoints.is_ipv6());
                out.put_ip_as(endpoints.destination, endpoints.is_ipv6());
            }
            Self::Bandwidth { value, .. } => out.put_u32(value.0),
            Self::Metric(metric) => {
                let flags = flag(metric.bound, 0x01) | flag(metric.computed, 0x02);
                out.put_slice(&[0, 0, flags, metric.metric_type]);
                out.put_u32(metric.value.0);
            }
            Self::Ero(route) | Self::Rro(route) | Self::Iro(route) => {
                route.iter().for_each(|subobject| subobject.encode(out));
            }
            Self::Lspa(lspa, _) => lspa.encode(out),
            Self::Notification((kind, value), _) => out.put_slice(&[0, 0, *kind, *value]),
            Self::Error(code, _) => out.put_slice(&[0, 0, code.error_type, code.value]),
            Self::Close(reason, _) => out.put_slice(&[0, 0, 0, reason.0]),
            Self::Lsp(lsp) => lsp.encode(out),
            Self::Srp(srp) => {
                out.put_u32(srp.remove.into());
                out.put_u32(srp.id);
            }
            Self::Vendor(vendor) => vendor.encode(out),
            Self::Association(group) => {
                out.put_u32(group.remove.into());
                out.put_u16(group.association_type);
                out.put_u16(group.id);
                out.put_ip(group.source);
            }
            Self::Unknown { body, .. } => out.put_slice(body),
        }
        if let Some(tlvs) = self.tlvs() {
            tlvs.encode(out);
        }
    }

    pub fn tlvs(&self) -> Option<&Tlvs> {
        match self {
            Self::Open(Open { tlvs, .. })
            | Self::Rp(Rp { tlvs, .. })
            | Self::NoPath(NoPath { tlvs, .. })
            | Self::Lspa(_, tlvs)
            | Self::Notification(_, tlvs)
            | Self::Error(_, tlvs)
            | Self::Close(_, tlvs)
            | Self::Lsp(Lsp { tlvs, .. })
            | Self::Srp(Srp { tlvs, .. })
            | Self::Association(Association { tlvs, .. }) => Some(tlvs),
            _ => None,
        }
    }
}

impl Endpoints {
    fn is_ipv6(&self) -> bool {
        self.source.is_ipv6() || self.destination.is_ipv6()
    }
}

impl Lspa {
    fn decode(r: &mut Reader) -> Result<Self> {
        let (exclude_any, include_any, include_all) = (r.u32()?, r.u32()?, r.u32()?);
        let [setup_priority, hold_priority, flags, _] = r.array()?;
        Ok(Self { exclude_any, include_any, include_all, setup_priority, hold_priority, flags })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.put_u32(self.exclude_any);
        out.put_u32(self.include_any);
        out.put_u32(self.include_all);
        out.put_slice(&[self.setup_priority, self.hold_priority, self.flags, 0]);
    }
}

impl Lsp {
    const DELEGATE: u32 = 0x001;
    const SYNC: u32 = 0x002;
    const REMOVE: u32 = 0x004;
    const ADMINISTRATIVE: u32 = 0x008;
    const CREATE: u32 = 0x080;
    const PCE_ALLOCATION: u32 = 0x800;

    fn decode(r: &mut Reader) -> Result<Self> {
        let word = r.u32()?;
        Ok(Self {
            plsp_id: word >> 12,
            delegate: word & Self::DELEGATE != 0,
            sync: word & Self::SYNC != 0,
            remove: word & Self::REMOVE != 0,
            administrative: word & Self::ADMINISTRATIVE != 0,
            operational: (word >> 4 & 7) as u8,
            create: word & Self::CREATE != 0,
            pce_allocation: word & Self::PCE_ALLOCATION != 0,
            tlvs: Tlvs::decode(r)?,
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.put_u32(
            self.plsp_id << 12
                | flag(self.delegate, Self::DELEGATE)
                | flag(self.sync, Self::SYNC)
                | flag(self.remove, Self::REMOVE)
                | flag(self.administrative, Self::ADMINISTRATIVE)
                | u32::from(self.operational & 7) << 4
                | flag(self.create, Self::CREATE)
                | flag(self.pce_allocation, Self::PCE_ALLOCATION),
        );
    }
}
