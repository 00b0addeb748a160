//! Whatever operator, PCEs, data plane and time do, all parties end up agreeing.

use std::collections::BTreeMap;

use proptest::prelude::*;

use super::*;
use crate::forwarding::{Change, Entry, Key, PathStatus};

type DataPlane = BTreeMap<Key, Entry>;

fn step(sim: &mut Sim, plane: &DataPlane, [action, a, b, c]: [u8; 4]) {
    let name = ["t", "u", "t/p", "x"][usize::from(a % 4)];
    let (pce, color) = (usize::from(b % 2), u32::from(c % 3) + 1);
    let seen = sim.pces[pce].lsps.values().cycle().nth(a.into()).cloned();
    let order = match (action % 22, seen) {
        (0, _) => return sim.set_tunnel(tunnel(&name[..1], Some(color))),
        (1, _) => return sim.set_tunnel(protected(&name[..1], color)),
        (2, _) => return sim.set_tunnel(TunnelConfig { admin_up: b > 50, ..dynamic(&name[..1]) }),
        (3, _) => return sim.remove_tunnel(name),
        (4, _) => {
            return sim.set_policy(PolicyConfig {
                binding_label: Some(100 + u32::from(b % 2)),
                ..policy(color)
            });
        }
        (5, _) => return sim.pcc.remove_policy(key(color), sim.now),
        (6, _) => return sim.advance(u64::from(a / 4)),
        (7, _) => return sim.hang_up(pce),
        (8, _) => {
            return sim.configure(|it| (it.color, it.peers[pce].delegation_pref) = (a > 50, c % 8));
        }
        (9, _) => {
            let path = plane.values().flat_map(|entry| &entry.paths).cycle().nth(a.into());
            let status =
                if b > 80 { PathStatus::Up } else { PathStatus::Down { reason: String::new() } };
            return path
                .into_iter()
                .for_each(|it| sim.pcc.handle_path_status(it.id, status.clone(), sim.now));
        }
        (10, _) => notification((2, 1 + c % 2), &[]),
        (11, _) => initiate(name, RsvpTe).color(color).join(in_group(1, 4, b > 127)),
        (12, _) => candidate(name, color, a.into()).tlv(binding(100 + u32::from(b % 3))),
        (13, _) => {
            delete(0).and(initiate(name, RsvpTe)).and(candidate("y", color, 1).tlv(binding(100)))
        }
        (14, Some(seen)) => update(&seen).color(color),
        (15, Some(seen)) => update(&seen).with(hops(&[TAIL][..usize::from(c % 2)])),
        (16, Some(seen)) => update(&seen).returned(),
        (17, Some(seen)) => {
            update(&seen).join(in_group(1, 4, b > 127)).group(|it| it.remove = c > 170)
        }
        (18, Some(seen)) => delete(seen.id()),
        (19, Some(seen)) => adopt(seen.id()),
        (20, _) => match sim.pces[pce].of_kind(PcReq).pop() {
            Some(request) => Message::new(PcRep, [request.objects[0].body.clone(), hops(&[TAIL])]),
            None => return,
        },
        _ => {
            let mut bytes = encoded(&candidate(name, color, 1).tlv(binding(100)));
            let at = 4 + usize::from(b) % (bytes.len() - 4);
            bytes[at] = c;
            return drop(sim.send_bytes(pce, &bytes));
        }
    };
    sim.send(pce, order);
}

fn check_agreement(sim: &mut Sim, plane: &mut DataPlane) {
    while let Some(change) = sim.pcc.poll_forwarding() {
        match change {
            Change::Set(entry) => drop(plane.insert(entry.key.clone(), entry)),
            Change::Remove(key) => assert!(plane.remove(&key).is_some()),
        }
    }
    sim.pcc.resync_forwarding();
    let afresh = Vec::from_iter(std::iter::from_fn(|| sim.pcc.poll_forwarding()));
    assert_eq!(afresh, Vec::from_iter(plane.values().cloned().map(Change::Set)));

    let lsps = sim.pcc.snapshot().lsps;
    let in_tunnels: usize = lsps.tunnels.values().map(|tunnel| tunnel.lsps.len()).sum();
    let in_policies: usize = lsps.policies.values().map(|policy| policy.lsps.len()).sum();
    assert_eq!(in_tunnels + in_policies, lsps.by_id.len());
    assert_eq!(sim.pcc.table.free_plsp_ids(), pcep::codes::MAX_PLSP_ID as usize - lsps.by_id.len());
    for (state, count) in sim.pcc.lsp_counts() {
        assert_eq!(
            count,
            lsps.by_id.values().filter(|lsp| lsp.status.operational == state).count()
        );
    }
    for lsp in lsps.by_id.values() {
        assert_eq!(sim.lsp(&lsp.name).plsp_id, lsp.plsp_id);
        let mut members = lsp.group().into_iter().flat_map(|group| sim.pcc.table.members(group));
        assert!(members.all(|member| member.color() == lsp.color()));
    }
    for (index, pce) in sim.pces.iter().enumerate().filter(|(_, pce)| pce.connection.is_some()) {
        assert!(pce.lsps.keys().eq(lsps.by_id.keys()));
        for (seen, lsp) in pce.lsps.values().zip(lsps.by_id.values()) {
            assert_eq!(seen.lsp().delegate, lsp.delegated_to == Some(pce.address));
            assert_eq!(
                (seen.state(), seen.block().ero()),
                (lsp.status.operational, Some(lsp.intent.route.hops()))
            );
            if sim.peer(index).color().negotiated {
                assert_eq!(seen.color().or(seen.policy_color()), lsp.color());
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 200, failure_persistence: None, ..Default::default() })]

    #[test]
    fn all_parties_agree_after_every_step(steps in prop::collection::vec(any::<[u8; 4]>(), 1..80)) {
        let mut sim = Sim::new(Options { data_plane: true, ..Options::default() });
        sim.add_peer(A, 0);
        sim.add_peer(B, 0);
        sim.set_list("list", &[16]);
        let mut plane = DataPlane::new();
        for action in steps {
            step(&mut sim, &plane, action);
            sim.run();
            check_agreement(&mut sim, &mut plane);
        }

        // With the PCEs gone, nothing of theirs is left.
        sim.crash(A);
        sim.crash(B);
        sim.advance(60);
        for lsp in sim.pcc.snapshot().lsps.by_id.values() {
            assert!(lsp.initiated_by.is_none() && lsp.delegated_to.is_none() && !lsp.has_pce_state());
        }
    }
}
