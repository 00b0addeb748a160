//! Many LSPs, and the limits of PCEP's fields.

use std::collections::HashSet;

use super::*;
use crate::pcep::codes::MAX_PLSP_ID;
use crate::pcep::{Float, Metric, Nai, SidStructure, Srv6Segment};

#[test]
fn more_tunnels_than_16_bits_can_count_stay_apart() {
    const TUNNELS: usize = 66_000;
    let mut sim = Sim::new(Options::default());
    for n in 0..TUNNELS {
        let name = format!("t{n}");
        let config = if n % 65_534 < 10 { protected(&name, 1) } else { tunnel(&name, None) };
        sim.pcc.set_tunnel(TunnelConfig { delegate: None, ..config }, sim.now);
    }
    sim.add_peer(A, 0);
    let (mut sessions, mut groups) = (HashSet::new(), HashSet::new());
    for seen in sim.pces[A].lsps.values() {
        let ids = first!(seen.lsp().tlvs, Tlv::LspIdentifiers(ids) => *ids).unwrap();
        sessions.insert((ids.tunnel_id, ids.extended_tunnel_id));
        if let Some(group) = seen.association(1) {
            assert!(!matches!(group.id, 0 | 0xFFFF));
            groups.insert((
                group.id,
                first!(group.tlvs, Tlv::ExtendedAssociationId(id) => id.clone()),
            ));
        }
    }
    assert_eq!((sessions.len(), groups.len()), (TUNNELS, 20));
}

#[test]
fn work_on_all_lsps_comes_in_batches_and_changes_during_it_are_not_lost() {
    let mut sim = Sim::new(Options::default());
    (0..3000).for_each(|n| sim.pcc.set_tunnel(tunnel(&format!("t{n}"), Some(1)), sim.now));
    sim.pces[A].reading = false;
    sim.add_peer(A, 0);
    let (id, mut out) = (sim.pces[A].connection.unwrap(), Vec::new());
    sim.pcc.poll_transmit(id, &mut out, sim.now);
    assert!((64 << 10..65 << 10).contains(&out.len()));
    let snapshot = sim.pcc.snapshot();

    sim.set_tunnel(tunnel("t0", Some(2)));
    sim.set_tunnel(tunnel("t2999", Some(2)));
    sim.remove_tunnel("t1");
    sim.remove_tunnel("t2998");
    sim.advance(30);
    sim.pces[A].reading = true;
    sim.run();
    assert_eq!(sim.pces[A].received[0].kind, Keepalive);
    let reports = sim.pces[A].of_kind(PcRpt).into_iter().map(Seen);
    assert_eq!(Vec::from_iter(reports.filter(|it| it.lsp().remove).map(|it| it.id())), [2]);
    assert_eq!([sim.seen("t0/p").color(), sim.seen("t2999/p").color()], [Some(2); 2]);
    assert!(
        sim.pces[A].lsps.len() == 2998 && sim.pces[A].lsps.values().all(|it| it.lsp().delegate)
    );
    assert_eq!((snapshot.lsps.tunnels.len(), snapshot.lsps.tunnels["t0"].color), (3000, Some(1)));

    sim.entity.peers.clear();
    sim.pcc.set_entity(sim.entity.clone(), sim.now);
    assert!(!sim.pcc.is_settled());
    sim.run();
    assert!(sim.pcc.snapshot().lsps.by_id.values().all(|lsp| lsp.delegated_to.is_none()));
}

#[test]
fn reserved_plsp_ids_are_kept_from_pces() {
    let mut sim = Sim::up();
    sim.set_tunnel(tunnel("t", None));
    let free = MAX_PLSP_ID as usize - 1;
    assert_eq!(sim.pcc.reserve_plsp_ids(free + 1), Err(OutOfPlspIds { wanted: free + 1, free }));
    sim.pcc.reserve_plsp_ids(free).unwrap();
    assert_eq!(sim.order(initiate("x", RsvpTe)), Err((19, 6)));
    sim.remove_tunnel("t");
    assert_eq!(sim.order(initiate("x", RsvpTe)), Err((19, 6)));
    sim.pcc.reserve_plsp_ids(0).unwrap();
    sim.order(initiate("x", RsvpTe)).unwrap();
}

#[test]
fn the_largest_request_and_the_largest_refusal_fit_in_a_message() {
    let mut sim =
        Sim::with(pce_open(), |entity| (entity.msd, entity.accepted_colors) = (255, vec![5..=5]));
    let end = (ip("2001:db8::9"), 1);
    let segment = Subobject::Srv6(Box::new(Srv6Segment {
        loose: false,
        verify: false,
        behavior: 1,
        sid: Some(9.into()),
        nai: Some(Nai::Interfaces { local: end, remote: end }),
        structure: Some(SidStructure([32, 16, 16, 0])),
    }));
    let metric = |n: u32| Metric {
        metric_type: n as u8,
        bound: n > 255,
        computed: false,
        value: Float::new(1.0),
    };
    let request = initiate("\u{10000}".repeat(120), Srv6)
        .join(in_policy(5, 1))
        .group_tlv(Tlv::PolicyName(vec![b'a'; 1024]))
        .group_tlv(Tlv::CandidatePathName(vec![b'a'; 1024]))
        .with(Body::Ero(vec![segment; 255]));
    let seen =
        sim.order((0..512).map(metric).map(Body::Metric).fold(request, Request::with)).unwrap();
    assert!(encoded(&seen.0).len() < 30_000);

    let mut message = initiate("x", RsvpTe).color(6);
    let srps = (65_535 - encoded(&message).len()) / 12;
    message.objects.extend(vec![message.objects[0].clone(); srps]);
    assert_eq!(sim.send(A, message)[0].objects.len(), srps + 2);
}
