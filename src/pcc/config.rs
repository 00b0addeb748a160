//! What the operator configures. The defaults are those of the YANG modules.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use compact_str::{CompactString, format_compact};

use crate::pcep::SetupType;
use crate::pcep::codes::{metric, protection};

/// Fixed for the life of a PCC.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Whether a data plane answers for paths. If not, a valid path counts as installed.
    pub data_plane: bool,
    /// The bytes of answers that may wait for one PCE to read them. At half of it we stop reading
    /// that PCE's requests. The default holds the answers to a burst of 250,000 updates.
    pub max_queued_output: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self { data_plane: false, max_queued_output: 64 << 20 }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EntityConfig {
    /// The headend: at most one address of each family.
    pub addresses: Vec<IpAddr>,
    pub asn: u32,
    pub admin_up: bool,
    pub color: bool,
    pub sr_policy_association: bool,
    pub path_protection_association: bool,
    pub pce_initiated: bool,
    pub srv6: bool,
    pub msd: u8,
    /// Empty means all.
    pub accepted_colors: Vec<RangeInclusive<u32>>,
    /// In seconds, as in Open.
    pub keepalive: u8,
    pub dead_timer: u8,
    pub request_timer: Duration,
    pub init_back_off: Duration,
    pub max_back_off: Duration,
    pub redelegation_timeout: Duration,
    pub state_timeout: Duration,
    pub max_initiated_lsps: u32,
    pub peers: Vec<PeerConfig>,
}

impl Default for EntityConfig {
    fn default() -> Self {
        Self {
            addresses: Vec::new(),
            asn: 0,
            admin_up: true,
            color: true,
            sr_policy_association: true,
            path_protection_association: true,
            pce_initiated: true,
            srv6: true,
            msd: 10,
            accepted_colors: Vec::new(),
            keepalive: 30,
            dead_timer: 120,
            request_timer: Duration::from_secs(30),
            init_back_off: Duration::from_secs(1),
            max_back_off: Duration::from_secs(60),
            redelegation_timeout: Duration::from_secs(30),
            state_timeout: Duration::from_secs(60),
            max_initiated_lsps: 100_000,
            peers: Vec::new(),
        }
    }
}

impl EntityConfig {
    /// Our address of the same family as `other`.
    pub fn address_like(&self, other: IpAddr) -> Option<IpAddr> {
        self.addresses.iter().copied().find(|address| address.is_ipv6() == other.is_ipv6())
    }

    /// The headend that we report for an endpoint: of its family if there is one.
    pub fn headend(&self, endpoint: IpAddr) -> IpAddr {
        let any = || self.addresses.first().copied();
        self.address_like(endpoint).or_else(any).unwrap_or(unspecified_like(endpoint))
    }

    pub(super) fn accepts_color(&self, color: u32) -> bool {
        let ranges = &self.accepted_colors;
        ranges.is_empty() || ranges.iter().any(|range| range.contains(&color))
    }
}

pub(super) fn unspecified_like(address: IpAddr) -> IpAddr {
    if address.is_ipv6() { IpAddr::from([0_u8; 16]) } else { IpAddr::from([0_u8; 4]) }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeerConfig {
    pub address: IpAddr,
    pub admin_up: bool,
    pub port: u16,
    pub source_address: Option<IpAddr>,
    pub source_port: Option<u16>,
    pub delegation_pref: u8,
    /// Empty means all.
    pub setup_types: Vec<SetupType>,
    /// If unset, the entity's value.
    pub color: Option<bool>,
    pub sr_policy_association: Option<bool>,
    pub compatibility: Compatibility,
    pub auth: Auth,
}

#[cfg(any(fuzzing, test))]
impl PeerConfig {
    pub fn new(address: IpAddr) -> Self {
        Self {
            address,
            admin_up: true,
            port: 4189,
            source_address: None,
            source_port: None,
            delegation_pref: 0,
            setup_types: Vec::new(),
            color: None,
            sr_policy_association: None,
            compatibility: Compatibility::default(),
            auth: Auth::None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Compatibility {
    pub sr_policy_draft: bool,
    pub cisco_legacy: bool,
    pub error_object_first: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Auth {
    None,
    Tls(TlsConfig),
    Md5(Secret),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TlsConfig {
    pub ca_file: PathBuf,
    pub certificate_file: PathBuf,
    pub key_file: PathBuf,
    /// If unset, the peer's address.
    pub server_name: Option<String>,
}

/// Text that `Debug` does not show.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(pub String);

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TunnelConfig {
    pub name: CompactString,
    pub admin_up: bool,
    pub color: Option<u32>,
    pub source: Option<IpAddr>,
    pub destination: IpAddr,
    /// In bits per second.
    pub bandwidth: Option<u64>,
    pub setup_priority: u8,
    pub hold_priority: u8,
    pub protection_type: ProtectionType,
    pub constraints: Constraints,
    /// If unset, delegated when a path has no hops.
    pub delegate: Option<bool>,
    /// Empty means one dynamic working path.
    pub paths: Vec<PathConfig>,
}

#[cfg(any(fuzzing, test))]
impl TunnelConfig {
    pub fn new(name: impl Into<CompactString>, destination: IpAddr) -> Self {
        Self {
            name: name.into(),
            admin_up: true,
            color: None,
            source: None,
            destination,
            bandwidth: None,
            setup_priority: 7,
            hold_priority: 7,
            protection_type: ProtectionType::OneForN,
            constraints: Constraints::default(),
            delegate: None,
            paths: Vec::new(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathConfig {
    pub name: CompactString,
    pub role: Role,
    /// In the order in which they are visited.
    pub hops: Vec<crate::forwarding::Hop>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Working,
    Protection,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum ProtectionType {
    OneForN = protection::ONE_FOR_N,
    OnePlusOneUnidirectional = protection::ONE_PLUS_ONE_UNIDIRECTIONAL,
    OnePlusOneBidirectional = protection::ONE_PLUS_ONE_BIDIRECTIONAL,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Constraints {
    pub minimize: Option<MetricType>,
    pub bounds: Vec<(MetricType, u32)>,
    pub exclude_any: Option<u32>,
    pub include_any: Option<u32>,
    pub include_all: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum MetricType {
    Igp = metric::IGP,
    Te = metric::TE,
    HopCount = metric::HOP_COUNT,
    Delay = metric::DELAY,
}

/// A SID: one of a segment list, which holds one kind, or a binding SID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Segment {
    Label(u32),
    Srv6(Ipv6Addr),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PolicyKey {
    pub color: u32,
    pub endpoint: IpAddr,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PolicyConfig {
    pub key: PolicyKey,
    pub name: Option<CompactString>,
    pub admin_up: bool,
    pub priority: u8,
    pub drop_upon_invalid: bool,
    pub explicit_null: Option<ExplicitNull>,
    pub binding_label: Option<u32>,
    pub binding_srv6_sid: Option<Ipv6Addr>,
    pub specified_binding_only: bool,
    pub candidate_paths: Vec<CandidatePathConfig>,
}

/// RFC 9256 sections 2.12 and 2.7.
pub const DEFAULT_PRIORITY: u8 = 128;
pub const DEFAULT_PREFERENCE: u32 = 100;

#[cfg(any(fuzzing, test))]
impl PolicyConfig {
    pub fn new(key: PolicyKey) -> Self {
        Self {
            key,
            name: None,
            admin_up: true,
            priority: DEFAULT_PRIORITY,
            drop_upon_invalid: false,
            explicit_null: None,
            binding_label: None,
            binding_srv6_sid: None,
            specified_binding_only: false,
            candidate_paths: Vec::new(),
        }
    }
}

/// The Explicit NULL Label Policy (RFC 9862 section 5.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExplicitNull {
    Ipv4 = 1,
    Ipv6 = 2,
    Both = 3,
    None = 4,
}

impl ExplicitNull {
    pub(super) fn from_code(code: u8) -> Option<Self> {
        [Self::Ipv4, Self::Ipv6, Self::Both, Self::None].into_iter().find(|it| *it as u8 == code)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CandidatePathConfig {
    pub discriminator: u32,
    pub name: Option<CompactString>,
    pub preference: u32,
    pub kind: CandidateKind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CandidateKind {
    /// Segment lists by name, each with its weight.
    Explicit {
        segment_lists: Vec<(CompactString, u32)>,
        delegate: bool,
    },
    Dynamic {
        setup: SetupType,
        constraints: Constraints,
    },
}

/// The symbolic name of a configured tunnel's path.
pub fn tunnel_lsp_name(tunnel: &str, path: Option<&str>) -> CompactString {
    let mut name = CompactString::from(tunnel);
    name.extend(path.into_iter().flat_map(|path| ["/", path]));
    name
}

/// The symbolic name of a configured candidate path.
pub fn candidate_lsp_name(policy: PolicyKey, discriminator: u32) -> CompactString {
    format_compact!("sr/{}/{}/{discriminator}", policy.color, policy.endpoint)
}
