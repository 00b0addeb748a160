//! The PCEP decoder, and the PCC behind it.

use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use crate::datastore::{Builder, Node, to_xml};
use crate::forwarding::{Change, Hop, PathStatus};
use crate::netconf::Backend;
use crate::pcc::config::{
    CandidateKind, CandidatePathConfig, Compatibility, Constraints, EntityConfig, Options,
    PathConfig, PeerConfig, PolicyConfig, PolicyKey, Role, Segment, TunnelConfig,
};
use crate::pcc::{ConnectionId, Link, Pcc};
use crate::pcep::{Message, SetupType};
use crate::schema::Schema;
use crate::xml::Document;

const HEADEND: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1));
const TAILEND: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 9));
const PEERS: [IpAddr; 2] =
    [IpAddr::V4(Ipv4Addr::new(127, 0, 0, 1)), IpAddr::V4(Ipv4Addr::new(127, 0, 0, 2))];

/// What decodes can be shown, and means the same after it is encoded again.
pub fn pcep_decoder(bytes: &[u8]) {
    let Ok(message) = Message::decode(bytes) else { return };
    assert!(!message.to_string().contains(char::is_control), "a log line can be forged");
    let mut again = Vec::new();
    if message.encode(&mut again).is_ok() {
        assert_eq!(Message::decode(&again).ok(), Some(message));
    }
}

/// Two PCEs, an operator, a data plane and a clock take turns.
///
/// The first byte picks the data plane. Then each turn is a byte that says whose it is, and either
/// a PCEP message or one more byte.
pub fn pcc_core(bytes: &[u8]) {
    let Some((mode, mut script)) = bytes.split_first() else { return };
    let pcc = Pcc::new(Options { data_plane: mode & 1 == 1, ..Options::default() });
    let mut world = World { pcc, now: Instant::now(), connections: [None; 2], paths: Vec::new() };
    (2..6).for_each(|turn| world.other_turn(turn, 0x0f));
    while let Some((&turn, rest)) = script.split_first() {
        world.settle();
        let is_message = turn % 10 < 2;
        let length = if is_message { Message::frame(rest).ok().flatten().unwrap_or(4) } else { 1 };
        let Some((data, rest)) = rest.split_at_checked(length) else { break };
        if !is_message {
            world.other_turn(turn % 10, data[0]);
        } else if let Some(id) = world.connections[usize::from(turn % 10)] {
            world.pcc.handle_input(id, data, world.now);
        }
        script = rest;
    }
    world.settle();
    world.check();
}

struct World {
    pcc: Pcc,
    now: Instant,
    connections: [Option<ConnectionId>; 2],
    paths: Vec<u64>,
}

impl World {
    fn other_turn(&mut self, turn: u8, choice: u8) {
        let (pcc, now, bit) = (&mut self.pcc, self.now, |n: u8| choice >> n & 1 == 1);
        let key = PolicyKey { color: 100, endpoint: TAILEND };
        match turn {
            2 => pcc.set_entity(entity(choice), now),
            3 if bit(7) => pcc.remove_tunnel(["a", "b"][usize::from(bit(6))], now),
            3 => pcc.set_tunnel(tunnel(choice), now),
            4 => pcc.set_segment_list(
                "list",
                &[Segment::Label(16002); 15][..usize::from(choice % 14)],
                now,
            ),
            5 if bit(7) => pcc.remove_policy(key, now),
            5 => pcc.set_policy(policy(key, choice), now),
            6 => self.now += Duration::from_secs(choice.into()),
            7 => self.connections[usize::from(bit(0))]
                .iter()
                .for_each(|id| pcc.handle_disconnected(*id, "lost", now)),
            _ => {
                let status = if turn == 8 {
                    PathStatus::Up
                } else {
                    PathStatus::Down { reason: "no".into() }
                };
                let path = self.paths.iter().rev().nth(usize::from(choice % 8));
                path.into_iter()
                    .for_each(|path| pcc.handle_path_status(*path, status.clone(), now));
            }
        }
    }

    /// Does what a driver would, and checks that all that is sent is sound.
    fn settle(&mut self) {
        let (pcc, now) = (&mut self.pcc, self.now);
        for round in 0.. {
            assert!(round < 1000, "a timer fires for ever");
            pcc.handle_timeout(now);
            while let Some(connect) = pcc.poll_connect() {
                self.connections[usize::from(connect.id.peer == PEERS[1])] = Some(connect.id);
                pcc.handle_connected(connect.id, PEERS[0], now);
            }
            let mut sent = Vec::new();
            for slot in &mut self.connections {
                slot.iter().for_each(|id| pcc.poll_transmit(*id, &mut sent, now));
                if let Some(id) = slot.take_if(|id| pcc.link(*id) == Link::Closed) {
                    pcc.handle_disconnected(id, "closed", now);
                }
            }
            let mut rest = &sent[..];
            while let Some(length) = Message::frame(rest).expect("a sound header") {
                Message::decode(&rest[..length]).expect("a sound message");
                rest = &rest[length..];
            }
            assert!(rest.is_empty(), "half a message");
            if sent.is_empty() && pcc.poll_timeout(now).is_none_or(|at| at > now) {
                break;
            }
        }
        while pcc.poll_event().is_some() {}
        while let Some(change) = pcc.poll_forwarding() {
            if let Change::Set(entry) = change {
                self.paths.extend(entry.paths.iter().map(|path| path.id));
            }
        }
    }

    fn check(self) {
        let lsps = self.pcc.snapshot().lsps;
        let counted: usize = self.pcc.lsp_counts().iter().map(|(_, count)| count).sum();
        let groups =
            (lsps.tunnels.values().map(|t| &t.lsps)).chain(lsps.policies.values().map(|p| &p.lsps));
        let owned: usize = groups.map(|ids| lsps.among(ids).count()).sum();
        assert_eq!((counted, owned), (lsps.by_id.len(), lsps.by_id.len()));
        for policy in lsps.policies.values() {
            assert!(lsps.among(&policy.lsps).filter(|lsp| lsp.status.active).count() <= 1);
        }
        for tunnel in lsps.tunnels.values() {
            assert!(
                lsps.among(&tunnel.lsps).all(|lsp| lsp.color() == tunnel.color),
                "color rule 6"
            );
        }

        let schema = Schema::builtin();
        let model = super::model(self.pcc);
        let state = Builder::build(&schema.data, |root| model.state(root, &Node::default()));
        let xml = format!("<data>{}</data>", to_xml(schema, &state));
        Document::parse(&xml, &Default::default()).expect("well-formed state");
    }
}

fn entity(choice: u8) -> EntityConfig {
    let bit = |n: u8| choice >> n & 1 == 1;
    let compatibility =
        Compatibility { sr_policy_draft: bit(4), cisco_legacy: bit(4), error_object_first: bit(4) };
    let peer = |address| PeerConfig {
        compatibility,
        delegation_pref: u8::from(bit(5) && address == PEERS[1]),
        ..PeerConfig::new(address)
    };
    EntityConfig {
        addresses: vec![HEADEND],
        color: bit(0),
        sr_policy_association: bit(1),
        accepted_colors: if bit(6) { vec![100..=199] } else { Vec::new() },
        msd: if bit(7) { 1 } else { 10 },
        peers: PEERS
            .into_iter()
            .zip([2, 3])
            .filter(|(_, n)| bit(*n))
            .map(|(address, _)| peer(address))
            .collect(),
        ..EntityConfig::default()
    }
}

fn tunnel(choice: u8) -> TunnelConfig {
    let bit = |n: u8| choice >> n & 1 == 1;
    let hops = || if bit(2) { vec![Hop { address: TAILEND, loose: false }] } else { Vec::new() };
    let path = |(name, role): (&str, _)| PathConfig { name: name.into(), role, hops: hops() };
    let roles = [("w", Role::Working), ("p", Role::Protection)];
    TunnelConfig {
        color: bit(3).then_some(100 + u32::from(bit(4))),
        admin_up: !bit(5),
        delegate: Some(true),
        paths: roles.into_iter().take(usize::from(choice & 3)).map(path).collect(),
        ..TunnelConfig::new(["a", "b"][usize::from(bit(6))], TAILEND)
    }
}

fn policy(key: PolicyKey, choice: u8) -> PolicyConfig {
    let bit = |n: u8| choice >> n & 1 == 1;
    let kinds = [
        CandidateKind::Explicit { segment_lists: vec![("list".into(), 1)], delegate: bit(2) },
        CandidateKind::Dynamic { setup: SetupType::SrMpls, constraints: Constraints::default() },
    ];
    let path = |(kind, n): (_, u8)| CandidatePathConfig {
        discriminator: n.into(),
        name: None,
        preference: 100,
        kind,
    };
    PolicyConfig {
        binding_label: bit(3).then_some(24001),
        drop_upon_invalid: bit(4),
        specified_binding_only: bit(5),
        admin_up: !bit(6),
        candidate_paths: kinds.into_iter().zip(0..).filter(|(_, n)| bit(*n)).map(path).collect(),
        ..PolicyConfig::new(key)
    }
}
