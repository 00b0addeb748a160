//! Dynamic paths: PCReq, PCRep, and the delegation that follows.

use super::*;
use crate::pcep::{ErrorCode, NoPath, Rp};

fn reply(sim: &Sim, pce: usize, result: Body) -> Message {
    let request = sim.pces[pce].of_kind(PcReq).pop().unwrap();
    Message::new(PcRep, [request.objects[0].body.clone(), result])
}

fn asking() -> Sim {
    let mut sim = Sim::up();
    sim.set_tunnel(dynamic("t"));
    sim
}

fn dynamic_policy() -> PolicyConfig {
    let kind = CandidateKind::Dynamic { setup: SrMpls, constraints: Constraints::default() };
    let path = CandidatePathConfig { kind, ..explicit(1, 100, &[]) };
    PolicyConfig { candidate_paths: vec![path], ..policy(5) }
}

#[test]
fn a_dynamic_path_is_reported_asked_for_and_then_delegated() {
    let mut sim = Sim::new(Options::default());
    let constraints = Constraints {
        minimize: Some(MetricType::Delay),
        bounds: vec![(MetricType::HopCount, 5)],
        exclude_any: Some(1),
        include_any: Some(2),
        include_all: Some(4),
    };
    let (setup_priority, hold_priority, bandwidth) = (3, 2, Some(8000));
    sim.set_tunnel(TunnelConfig {
        constraints,
        setup_priority,
        hold_priority,
        bandwidth,
        ..dynamic("t")
    });
    sim.add_peer(A, 0);
    let kinds = Vec::from_iter(sim.pces[A].received.iter().map(|message| message.kind));
    assert_eq!(kinds, [Open, Keepalive, PcRpt, PcRpt, PcReq]);
    let request = &sim.pces[A].received[4];
    assert_eq!(
        request.to_string(),
        "PCReq RP(request 1, flags 0x0) END-POINTS(192.0.2.1 to 192.0.2.9) \
         LSP(1, [A], Down, 192.0.2.1 to 192.0.2.9 tunnel 1 lsp 1, name \"t\") \
         LSPA(setup 3, hold 2, exclude-any 0x1, include-any 0x2, include-all 0x4) \
         BANDWIDTH(1000 bytes/s) METRIC(type 12, 0) METRIC(type 3, at most 5)"
    );
    assert!(request.objects[0].mandatory && request.objects[1].mandatory);
    assert_eq!(sim.holder("t"), None);
    sim.send(A, reply(&sim, A, hops(&[TAIL])));
    assert_eq!((sim.holder("t"), sim.seen("t").state()), (Some(A), OperationalState::Active));
}

#[test]
fn without_a_path_it_is_delegated_down_with_a_reason_and_not_asked_for_again() {
    type Outcome = fn(&mut Sim);
    let outcomes: [(DownReason, Outcome); 4] = [
        (DownReason::PceFoundNoPath, |sim| {
            drop(sim.send(A, reply(sim, A, Body::NoPath(NoPath::default()))))
        }),
        (DownReason::RequestTimedOut, |sim| {
            sim.advance(29);
            assert_eq!(sim.holder("t"), None);
            sim.advance(1);
            assert_eq!(
                sim.pces[A].of_kind(PcNtf)[0].to_string(),
                "PCNtf RP(request 1, flags 0x0) NOTIFICATION(1/1)"
            );
        }),
        (DownReason::NoPath, |sim| {
            let error = reply(sim, A, Body::Error(ErrorCode::UNSUPPORTED_CLASS, Tlvs::default()));
            sim.send(A, Message { kind: PcErr, ..error });
        }),
        (DownReason::NoPath, |sim| {
            assert_eq!(error_code(&sim.send(A, reply(sim, A, labels(&[16])))[0]), Some((4, 4)));
        }),
    ];
    for (reason, outcome) in outcomes {
        let mut sim = asking();
        outcome(&mut sim);
        assert_eq!((sim.holder("t"), sim.lsp("t").status.down_reason), (Some(A), Some(reason)));
        sim.advance(1000);
        assert_eq!(sim.pces[A].of_kind(PcReq).len(), 1);
    }
}

#[test]
fn a_stateless_pce_is_asked_again_and_its_path_lasts_as_long_as_it_does() {
    let mut sim = Sim::with(open_with(&[], &[16]), |_| {});
    sim.set_tunnel(dynamic("t"));
    sim.send(A, reply(&sim, A, Body::NoPath(NoPath::default())));
    sim.advance(60);
    assert_eq!((sim.pces[A].of_kind(PcReq).len(), sim.pces[A].of_kind(PcRpt).len()), (2, 0));
    sim.send(A, reply(&sim, A, hops(&[TAIL])));
    sim.advance(1000);
    assert!(sim.lsp("t").status.active);
    sim.set_tunnel(TunnelConfig { bandwidth: Some(8), ..dynamic("t") });
    assert_eq!((sim.pces[A].of_kind(PcReq).len(), sim.lsp("t").status.active), (3, true));
    sim.crash(A);
    sim.advance(60);
    assert_eq!(sim.lsp("t").status.down_reason, Some(DownReason::NoPath));
}

#[test]
fn a_candidate_path_is_asked_for_only_with_the_l_flag() {
    let name = configured_path(5);
    for open in [pce_open(), without_association()] {
        let mut sim = Sim::with(open, |_| {});
        sim.set_policy(dynamic_policy());
        assert_eq!((sim.holder(&name), sim.pces[A].of_kind(PcReq).len()), (Some(A), 0));
    }
    let mut sim = Sim::with(open_with(&[Tlv::SrPolicyCapability(0x10)], &[]), |_| {});
    sim.set_policy(dynamic_policy());
    assert_eq!(Seen(sim.pces[A].of_kind(PcReq).remove(0)).policy_color(), Some(5));
    sim.send(A, reply(&sim, A, labels(&[16])));
    assert_eq!((sim.holder(&name), sim.policy(5).state), (Some(A), PolicyState::Up));
}

#[test]
fn a_new_destination_revokes_the_delegation_before_it_asks() {
    let mut sim = asking();
    sim.send(A, reply(&sim, A, hops(&[TAIL])));
    sim.pces[A].received.clear();
    sim.set_tunnel(TunnelConfig::new("t", ip("192.0.2.8")));
    let [report, request] = &sim.pces[A].received[..] else { panic!("two messages") };
    assert_eq!((Seen(report.clone()).lsp().delegate, request.kind), (false, PcReq));
    sim.remove_tunnel("t");
    assert_eq!(sim.pces[A].of_kind(PcNtf).len(), 1);
}

#[test]
fn the_next_pce_is_asked_when_the_first_is_lost_and_all_paths_wait() {
    let mut sim = Sim::up();
    sim.add_peer(B, 0);
    let mut config = TunnelConfig { delegate: None, ..protected("t", 1) };
    config.paths[1].hops.clear();
    sim.set_tunnel(config);
    sim.crash(A);
    assert_eq!(sim.holder("t/w"), None);
    sim.send(B, reply(&sim, B, hops(&[TAIL])));
    assert_eq!([sim.holder("t/w"), sim.holder("t/p")], [Some(B); 2]);
}

#[test]
fn bad_replies_get_their_errors() {
    let rp = |request_id, setup| {
        Body::Rp(Rp { flags: 0, request_id, tlvs: Tlvs::for_setup_type(setup) })
    };
    let mut sim = asking();
    sim.send(A, Message::new(PcRep, [hops(&[TAIL])]));
    sim.send(A, Message::new(PcRep, [rp(1, SrMpls), labels(&[16])]));
    assert_eq!((sim.pces[A].errors(), sim.peer(A).is_up()), (vec![(6, 1), (21, 2)], false));

    let mut sim = asking();
    sim.send(A, Message::new(PcRep, [99, 98, 97, 96, 95, 94].map(|id| rp(id, RsvpTe))));
    assert_eq!((sim.pces[A].errors(), sim.pces[A].close_reason()), (vec![(8, 0); 5], Some(4)));

    let mut sim = asking();
    let lsp = Body::Lsp(pcep::Lsp { tlvs: Tlvs(vec![binding(100)]), ..Default::default() });
    sim.send(A, reply(&sim, A, lsp));
    assert_eq!(sim.pces[A].close_reason(), Some(3));
}

#[test]
fn a_pce_that_returns_the_delegation_still_supplies_the_path() {
    let mut sim = asking();
    sim.configure(|entity| {
        (entity.redelegation_timeout, entity.state_timeout) =
            (Duration::from_secs(1), Duration::from_secs(2))
    });
    sim.send(A, reply(&sim, A, hops(&[TAIL])));
    sim.order(update(&sim.seen("t")).color(7)).unwrap();
    sim.order(update(&sim.seen("t")).returned()).unwrap();
    sim.send(A, reply(&sim, A, hops(&[TAIL])));
    sim.advance(59);
    assert_eq!(sim.seen("t").color(), None);
    assert_eq!((sim.holder("t"), sim.seen("t").state()), (None, OperationalState::Active));
}
