//! The lines that agent and host exchange. docs/forwarding-protocol.md is their specification.

use std::net::{IpAddr, Ipv6Addr};
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::forwarding::{Entry, Key, Path, PathId, PathStatus, Route, SegmentList};

pub const VERSION: u32 = 1;

/// The longest line that a host may send, with its newline: room for over 1,000 color ranges.
pub const MAX_LINE: usize = 64 * 1024;

/// A reason is kept for each path, so only this many of its characters are.
const MAX_REASON: usize = 255;

#[derive(Debug, Deserialize)]
#[serde(tag = "type", rename_all = "kebab-case", expecting = "an object with a type")]
enum HostLine {
    Hello { version: u32, colors: Option<Vec<ColorRange>> },
    Installed { path: PathId },
    Failed { path: PathId, reason: String },
    Up { path: PathId },
    Down { path: PathId, reason: String },
}

#[derive(Debug, Deserialize)]
struct ColorRange {
    first: u32,
    last: u32,
}

#[derive(Debug, PartialEq)]
pub enum FromHost {
    Hello { colors: Option<Vec<RangeInclusive<u32>>> },
    Status(PathId, PathStatus),
}

impl FromHost {
    pub fn parse(line: &[u8]) -> Result<Self, String> {
        Ok(match serde_json::from_slice(line).map_err(|error| printable(&error.to_string()))? {
            // A host names the highest version it speaks, and our hello the one to use.
            HostLine::Hello { version: 0, .. } => {
                return Err(format!("there is no version 0; this agent speaks version {VERSION}"));
            }
            HostLine::Hello { colors, .. } => {
                let ranges = colors.map(|all| all.into_iter().map(ColorRange::checked).collect());
                Self::Hello { colors: Option::transpose(ranges)? }
            }
            HostLine::Installed { path } | HostLine::Up { path } => {
                Self::Status(path, PathStatus::Up)
            }
            HostLine::Failed { path, reason } | HostLine::Down { path, reason } => {
                Self::Status(path, PathStatus::Down { reason: printable(&reason) })
            }
        })
    }
}

impl ColorRange {
    fn checked(self) -> Result<RangeInclusive<u32>, String> {
        let Self { first, last } = self;
        if first > last {
            return Err(format!("the color range {first} to {last} ends before it begins"));
        }
        Ok(first..=last)
    }
}

/// A host's text goes on to XML, logs and terminals, which cannot carry every character.
fn printable(text: &str) -> String {
    let unfit = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.chars().take(MAX_REASON).map(|c| if unfit(c) { ' ' } else { c }).collect()
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "kebab-case")]
pub enum ToHost<'a> {
    Hello {
        version: u32,
        agent: &'a str,
        instance: &'a str,
    },
    Install(WireEntry<'a>),
    Replace(WireEntry<'a>),
    Remove {
        key: WireKey<'a>,
    },
    Synchronized,
    Error {
        #[serde(skip_serializing_if = "Option::is_none")]
        line: Option<u64>,
        message: &'a str,
        fatal: bool,
    },
}

impl ToHost<'_> {
    pub fn write(&self, output: &mut Vec<u8>) {
        serde_json::to_writer(&mut *output, self).expect("plain data, written to memory");
        output.push(b'\n');
    }
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum WireKey<'a> {
    Tunnel { name: &'a str },
    Policy { color: u32, endpoint: IpAddr },
}

#[derive(Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct WireEntry<'a> {
    key: WireKey<'a>,
    color: Option<u32>,
    source: Option<IpAddr>,
    endpoint: IpAddr,
    active: Option<PathId>,
    drop: bool,
    drop_upon_invalid: bool,
    binding_label: Option<u32>,
    binding_srv6_sid: Option<Ipv6Addr>,
    explicit_null: &'static str,
    paths: Vec<WirePath<'a>>,
}

#[derive(Serialize)]
struct WirePath<'a> {
    id: PathId,
    name: &'a str,
    #[serde(flatten)]
    route: WireRoute<'a>,
}

#[derive(Serialize)]
#[serde(tag = "setup-type", rename_all = "kebab-case", rename_all_fields = "kebab-case")]
enum WireRoute<'a> {
    RsvpTe { hops: Vec<WireHop>, bandwidth: Option<u64>, setup_priority: u8, hold_priority: u8 },
    SrMpls { segment_lists: Vec<WireList<'a, u32>> },
    Srv6 { segment_lists: Vec<WireList<'a, Ipv6Addr>> },
}

#[derive(Serialize)]
struct WireHop {
    address: IpAddr,
    loose: bool,
}

#[derive(Serialize)]
struct WireList<'a, Sid> {
    weight: u32,
    segments: &'a [Sid],
}

impl<'a> From<&'a Key> for WireKey<'a> {
    fn from(key: &'a Key) -> Self {
        match *key {
            Key::Tunnel { ref name } => Self::Tunnel { name },
            Key::Policy { color, endpoint } => Self::Policy { color, endpoint },
        }
    }
}

impl<'a> From<&'a Entry> for WireEntry<'a> {
    fn from(entry: &'a Entry) -> Self {
        Self {
            key: (&entry.key).into(),
            color: entry.color,
            source: entry.source,
            endpoint: entry.endpoint,
            active: entry.active,
            drop: entry.drop,
            drop_upon_invalid: entry.drop_upon_invalid,
            binding_label: entry.binding_label,
            binding_srv6_sid: entry.binding_srv6_sid,
            explicit_null: match (entry.explicit_null.ipv4, entry.explicit_null.ipv6) {
                (false, false) => "none",
                (true, false) => "ipv4",
                (false, true) => "ipv6",
                (true, true) => "both",
            },
            paths: entry.paths.iter().map(WirePath::from).collect(),
        }
    }
}

impl<'a> From<&'a Path> for WirePath<'a> {
    fn from(path: &'a Path) -> Self {
        let route = match path.route {
            Route::RsvpTe { ref hops, bandwidth, setup_priority, hold_priority } => {
                let hops = hops.iter().map(|h| WireHop { address: h.address, loose: h.loose });
                WireRoute::RsvpTe { hops: hops.collect(), bandwidth, setup_priority, hold_priority }
            }
            Route::SrMpls(ref lists) => WireRoute::SrMpls { segment_lists: wire_lists(lists) },
            Route::Srv6(ref lists) => WireRoute::Srv6 { segment_lists: wire_lists(lists) },
        };
        Self { id: path.id, name: &path.name, route }
    }
}

fn wire_lists<Sid>(lists: &[SegmentList<Sid>]) -> Vec<WireList<'_, Sid>> {
    lists.iter().map(|list| WireList { weight: list.weight, segments: &list.segments }).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::forwarding::{Hop, fake};

    #[test]
    fn a_policy_has_the_documented_form() {
        let mut entry = fake::policy(7, [(1, fake::labels(&[16, 17])), (2, fake::sids(&["a::1"]))]);
        entry.active = Some(1);
        entry.binding_label = Some(1000);
        entry.explicit_null.ipv6 = true;
        let expected = json!({
            "type": "install", "key": {"kind": "policy", "color": 7, "endpoint": "192.0.2.9"},
            "color": 7, "source": null, "endpoint": "192.0.2.9", "active": 1, "drop": false,
            "drop-upon-invalid": false,
            "binding-label": 1000, "binding-srv6-sid": null, "explicit-null": "ipv6",
            "paths": [
                {"id": 1, "name": "path-1", "setup-type": "sr-mpls",
                 "segment-lists": [{"weight": 1, "segments": [16, 17]}]},
                {"id": 2, "name": "path-2", "setup-type": "srv6",
                 "segment-lists": [{"weight": 1, "segments": ["a::1"]}]},
            ],
        });
        assert_eq!(json!(ToHost::Install((&entry).into())), expected);
    }

    #[test]
    fn a_tunnel_stays_on_one_line_whatever_its_name() {
        let hops = vec![Hop { address: [10, 0, 0, 1].into(), loose: true }];
        let route = Route::RsvpTe { hops, bandwidth: Some(8), setup_priority: 7, hold_priority: 3 };
        let mut entry = fake::policy(0, [(1, route)]);
        entry.key = Key::Tunnel { name: "a\n\"b".into() };
        let mut line = Vec::new();
        ToHost::Replace((&entry).into()).write(&mut line);
        assert_eq!(memchr::memchr(b'\n', &line), Some(line.len() - 1));
        let message: serde_json::Value = serde_json::from_slice(&line).unwrap();
        assert_eq!(message["key"], json!({"kind": "tunnel", "name": "a\n\"b"}));
        let expected = json!({
            "id": 1, "name": "path-1", "setup-type": "rsvp-te", "bandwidth": 8,
            "hops": [{"address": "10.0.0.1", "loose": true}],
            "setup-priority": 7, "hold-priority": 3,
        });
        assert_eq!(message["paths"][0], expected);
    }

    #[test]
    fn a_later_version_and_unknown_members_are_accepted() {
        let hello = br#"{"type":"hello","version":9,"x":[],"colors":[{"first":1,"last":5}]}"#;
        assert_eq!(FromHost::parse(hello), Ok(FromHost::Hello { colors: Some(vec![1..=5]) }));
    }

    #[test]
    fn a_bad_line_says_what_is_wrong() {
        for (line, complaint) in [
            (&br#"{"type":"up"}"#[..], "missing field `path`"),
            (br#"{"type":"failed","path":1}"#, "missing field `reason`"),
            (br#"{"type":"sideways"}"#, "unknown variant `sideways`"),
            (br#"{"type":"hello","version":0}"#, "speaks version 1"),
            (br#"{"type":"hello","version":1,"colors":[{"first":2,"last":1}]}"#, "2 to 1"),
            (b"7", "an object with a type"),
            (b"\xff", "expected value"),
        ] {
            let error = FromHost::parse(line).unwrap_err();
            assert!(error.contains(complaint), "{error}");
        }
    }

    #[test]
    fn a_reason_is_cut_and_loses_control_characters() {
        let reason = format!("\0\x1b[m<é{}", "x".repeat(999));
        let line = json!({"type": "down", "path": 4, "reason": reason}).to_string();
        let reason = format!("  [m<é{}", "x".repeat(249));
        let expected = FromHost::Status(4, PathStatus::Down { reason });
        assert_eq!(FromHost::parse(line.as_bytes()), Ok(expected));
    }
}
