//! Several PCEs, and what happens when one goes.

use super::*;

/// `B` is preferred, and has given `t/p` a route and a color of its own.
fn two_pces() -> Sim {
    let mut sim = Sim::up();
    sim.add_peer(B, 7);
    sim.set_tunnel(tunnel("t", Some(1)));
    sim.order_from(B, update(&sim.seen("t/p")).color(2).with(hops(&[TAIL]))).unwrap();
    sim
}

#[test]
fn the_highest_preference_and_then_the_lowest_address_has_the_delegation() {
    let mut sim = Sim::new(Options::default());
    sim.set_tunnel(protected("t", 1));
    let holders = |sim: &Sim| [sim.holder("t/w"), sim.holder("t/p")];
    sim.add_peer(B, 0);
    assert_eq!(holders(&sim), [Some(B); 2]);
    sim.add_peer(A, 0);
    assert_eq!(holders(&sim), [Some(A); 2]);
    assert!(
        !Seen(sim.pces[A].of_kind(PcRpt).remove(0)).lsp().delegate,
        "not before it is synchronized"
    );
    sim.configure(|entity| entity.peers[0].delegation_pref = 1);
    assert_eq!(holders(&sim), [Some(B); 2]);
    assert_eq!(sim.order(update(&sim.seen("t/w"))), Err((19, 1)));
}

#[test]
fn a_pce_without_the_u_flag_gets_reports_and_no_delegation() {
    let mut sim = Sim::with(open_with(&[Tlv::StatefulCapability(0)], &[]), |_| {});
    sim.set_tunnel(tunnel("t", None));
    assert_eq!((sim.holder("t/p"), sim.order(update(&sim.seen("t/p")))), (None, Err((19, 1))));
}

#[test]
fn failover_waits_for_the_timeout_keeps_the_state_and_starts_no_second_sync() {
    let mut sim = two_pces();
    sim.crash(B);
    sim.advance(29);
    assert_eq!((sim.holder("t/p"), sim.lsp("t/p").delegated_to), (None, Some(sim.pces[B].address)));
    let earlier = sim.pces[A].of_kind(PcRpt).len();
    sim.advance(1000);
    let since = Vec::from_iter(sim.pces[A].of_kind(PcRpt).drain(earlier..).map(Seen));
    let summary = |seen: &Seen| (seen.lsp().delegate, seen.lsp().sync, seen.color(), seen.ero());
    assert_eq!(Vec::from_iter(since.iter().map(summary)), [(true, false, Some(2), hops(&[TAIL]))]);
    sim.revive(B);
    assert_eq!(sim.holder("t/p"), Some(B));
}

#[test]
fn a_pce_that_is_back_in_time_has_lost_nothing() {
    let mut sim = two_pces();
    let created = sim.order_from(B, candidate("x", 5, 1)).unwrap();
    sim.crash(B);
    sim.advance(29);
    sim.revive(B);
    sim.advance(1000);
    let (t, x) = (sim.pces[B].find("t/p").unwrap(), sim.pces[B].find("x").unwrap());
    assert!(t.lsp().sync && t.lsp().delegate && t.color() == Some(2));
    assert!(x.lsp().sync && x.lsp().delegate && x.lsp().create && x.id() == created.id());
    assert!(sim.pces[B].of_kind(PcReq).is_empty());
}

#[test]
fn a_peer_that_the_operator_takes_down_is_not_waited_for() {
    let mut sim = two_pces();
    sim.configure(|entity| entity.peers[1].admin_up = false);
    assert_eq!(sim.holder("t/p"), Some(A));
}

#[test]
fn without_a_pce_the_configuration_returns_at_the_state_timeout() {
    let mut sim = two_pces();
    sim.order_from(B, initiate("x", RsvpTe)).unwrap();
    sim.crash(A);
    sim.crash(B);
    let state = |sim: &Sim| (sim.lsp("t/p").intent.route.hops().len(), sim.exists("x"));
    sim.advance(59);
    assert_eq!((state(&sim), sim.lsp("t/p").delegated_to), ((1, true), None));
    sim.configure(|entity| entity.state_timeout = Duration::from_secs(100));
    sim.advance(40);
    assert_eq!(state(&sim), (1, true));
    sim.advance(1);
    assert_eq!(state(&sim), (3, false));
    assert!(sim.pcc.lsp_timers.is_empty());
}

#[test]
fn an_overloaded_pce_gives_way_until_it_recovers() {
    let mut sim = two_pces();
    sim.order_from(B, initiate("x", RsvpTe)).unwrap();
    sim.send(B, notification((2, 1), &[]));
    assert_eq!(
        (sim.peer(B).overloaded, sim.holder("t/p"), sim.holder("x")),
        (true, Some(A), Some(B))
    );
    sim.send(A, notification((2, 1), &[Tlv::OverloadDuration(500)]));
    sim.advance(499);
    assert_eq!((sim.holder("t/p"), sim.lsp("t/p").color()), (None, Some(2)));
    sim.advance(1);
    assert_eq!(sim.holder("t/p"), Some(A));
    sim.send(B, notification((2, 2), &[]));
    assert_eq!(sim.holder("t/p"), Some(B));
}

#[test]
fn a_returned_delegation_goes_to_the_next_pce_and_is_offered_again_ever_later() {
    let mut sim = two_pces();
    let giving_back = update(&sim.seen("t/p")).with(hops(&[])).returned();
    let answer = sim.order_from(B, giving_back.clone()).unwrap();
    assert_eq!((answer.lsp().delegate, answer.ero()), (false, hops(&[TAIL])));
    sim.advance(1000);
    assert_eq!(sim.holder("t/p"), Some(A));
    sim.order(giving_back.clone()).unwrap();
    for wait in [60, 120] {
        sim.advance(wait - 1);
        assert_eq!(sim.holder("t/p"), None);
        sim.advance(1);
        assert_eq!((sim.holder("t/p"), sim.lsp("t/p").color()), (Some(B), Some(1)));
        sim.order_from(B, giving_back.clone()).unwrap();
        sim.order(giving_back.clone()).unwrap();
    }
}

#[test]
fn a_pce_that_returned_it_long_ago_gets_it_when_the_other_fails() {
    let failures: [fn(&mut Sim); 3] = [
        |sim| sim.crash(A),
        |sim| drop(sim.send(A, notification((2, 1), &[]))),
        |sim| sim.configure(|entity| drop(entity.peers.remove(0))),
    ];
    for fail in failures {
        let mut sim = two_pces();
        sim.order_from(B, update(&sim.seen("t/p")).returned()).unwrap();
        sim.advance(100);
        fail(&mut sim);
        sim.advance(30);
        assert_eq!(sim.holder("t/p"), Some(B));
    }
}

#[test]
fn an_orphaned_protection_group_gives_way_to_its_names() {
    let mut sim = Sim::up();
    sim.add_peer(B, 0);
    let members = |id| {
        [("w", false), ("p", true)]
            .map(|(name, protects)| initiate(name, RsvpTe).join(in_group(id, 4, protects)))
    };
    members(1).into_iter().for_each(|member| drop(sim.order(member).unwrap()));
    sim.crash(A);
    sim.advance(45);
    members(2).into_iter().for_each(|member| drop(sim.send(B, member)));
    sim.advance(1000);
    assert_eq!((sim.pces[B].errors(), sim.pces[B].lsps.len()), (vec![], 2));
    assert_eq!(sim.lsp("w").owner, sim.lsp("p").owner);
}

#[test]
fn the_paths_of_a_tunnel_are_returned_together() {
    let mut sim = Sim::up();
    sim.add_peer(B, 0);
    sim.set_tunnel(protected("t", 1));
    sim.order(update(&sim.seen("t/p")).returned()).unwrap();
    assert_eq!([sim.holder("t/w"), sim.holder("t/p")], [Some(B); 2]);
    assert!(!sim.order(update(&sim.seen("t/w")).returned()).unwrap().lsp().delegate);
    assert_eq!(sim.holder("t/w"), Some(B));
}

#[test]
fn only_an_orphan_can_be_adopted() {
    let orphaners: [fn(&mut Sim); 2] = [
        |sim| drop(sim.order(update(&sim.seen("x")).returned())),
        |sim| {
            sim.crash(A);
            sim.advance(30);
        },
    ];
    for make_orphan in orphaners {
        let mut sim = Sim::up();
        sim.add_peer(B, 7);
        let id = sim.order(initiate("x", RsvpTe)).unwrap().id();
        assert_eq!((sim.holder("x"), sim.order_from(B, adopt(id))), (Some(A), Err((19, 8))));
        make_orphan(&mut sim);
        assert_eq!(sim.holder("x"), None);
        assert!(sim.order_from(B, adopt(id)).unwrap().lsp().delegate);
        sim.advance(1000);
        assert_eq!(sim.lsp("x").initiated_by, Some(sim.pces[B].address));
    }
}

#[test]
fn an_orphan_goes_back_to_its_pce_or_gives_way_to_its_name() {
    let mut sim = Sim::up();
    sim.add_peer(B, 0);
    let [x, y] = ["x", "y"].map(|name| sim.order(initiate(name, RsvpTe)).unwrap().id());
    assert_eq!(sim.order_from(B, initiate("y", RsvpTe)), Err((23, 1)));
    sim.crash(A);
    sim.advance(45);
    let answers = sim.send(B, initiate("y", RsvpTe)).into_iter().map(Seen);
    let summary = answers.map(|seen| (seen.id() == y, seen.lsp().remove, seen.srp_id()));
    assert_eq!(Vec::from_iter(summary), [(true, true, 0), (false, false, SRP_ID)]);
    sim.revive(A);
    sim.advance(1000);
    assert_eq!((sim.holder("x"), sim.pces[B].lsps.len()), (Some(A), 2));
    sim.order(adopt(x)).unwrap();
}
