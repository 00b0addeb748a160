//! Opening, keeping and ending sessions.

use super::*;
use crate::pcep::{CloseReason, ErrorCode};

/// Connected to a PCE that has said nothing.
fn silent(change: impl FnOnce(&mut EntityConfig)) -> Sim {
    let mut sim = Sim::new(Options::default());
    sim.pces[A].open = None;
    sim.entity.peers.push(PeerConfig::new(sim.pces[A].address));
    sim.configure(change);
    sim
}

fn open_message(open: pcep::Open) -> Message {
    Message::new(Open, [Body::Open(open)])
}

fn error(error_type: u8, value: u8) -> Message {
    Message::new(PcErr, [Body::Error(ErrorCode { error_type, value }, Tlvs::default())])
}

fn proposal(keepalive: u8, dead_timer: u8) -> Message {
    error(1, 4).with(Body::Open(pcep::Open { keepalive, dead_timer, ..Default::default() }))
}

fn with_tls() -> Sim {
    let file = std::path::PathBuf::new;
    let tls = TlsConfig {
        ca_file: file(),
        certificate_file: file(),
        key_file: file(),
        server_name: None,
    };
    silent(|entity| entity.peers[0].auth = Auth::Tls(tls))
}

fn gaps(sim: &Sim) -> Vec<u64> {
    sim.pces[A].connected_at.windows(2).map(|pair| (pair[1] - pair[0]).as_secs()).collect()
}

#[test]
fn our_open_offers_what_is_configured() {
    assert_eq!(
        Sim::up().pces[A].received[0].to_string(),
        "Open OPEN(keepalive 30, dead-timer 120, session 0, stateful 0x805, setup-types [0, 1, 3] \
         (sr flags 0x0 msd 10) (srv6 flags 0x0 msd [[41, 10], [44, 10]]), \
         association-types [1, 6], sr-policy 0x17)"
    );
    let sim = Sim::with(pce_open(), |entity| {
        (entity.color, entity.pce_initiated, entity.srv6) = (false, false, false);
        (entity.sr_policy_association, entity.path_protection_association) = (false, false);
        entity.peers[0].setup_types = vec![RsvpTe, Srv6];
    });
    let shown = "Open OPEN(keepalive 30, dead-timer 120, session 0, stateful 0x1, setup-types [0])";
    assert_eq!(sim.pces[A].received[0].to_string(), shown);
}

#[test]
fn synchronization_has_every_lsp_and_then_the_marker() {
    let mut sim = Sim::new(Options::default());
    sim.set_tunnel(TunnelConfig { delegate: None, bandwidth: Some(8000), ..protected("t", 5) });
    sim.add_peer(A, 0);
    let shown = Vec::from_iter(sim.pces[A].of_kind(PcRpt).iter().map(Message::to_string));
    assert_eq!(
        shown[1..],
        [
            "PCRpt LSP(2, [SA], Up, 192.0.2.1 to 192.0.2.9 tunnel 1 lsp 2, name \"t/p\", color 5) \
             ASSOCIATION(type 1, id 1, source 192.0.2.1, protection, protection-type 0x4) \
             ERO(192.0.2.2/32, 192.0.2.3/32, 192.0.2.9/32) \
             LSPA(setup 7, hold 7, exclude-any 0x0, include-any 0x0, include-all 0x0) \
             BANDWIDTH(1000 bytes/s)",
            "PCRpt LSP(0, [], Down, 0.0.0.0 to 0.0.0.0 tunnel 0 lsp 0) ERO()",
        ]
    );
    assert!(sim.peer(A).synchronized);
}

#[test]
fn a_bad_open_gets_its_error_and_no_session() {
    let types =
        |types: &[u8]| Tlv::SetupTypeCapability { types: types.into(), sub_tlvs: Tlvs::default() };
    let twice = |tlv: Tlv| open_message(open_with(&[tlv.clone(), tlv], &[]));
    for (message, code) in [
        (keepalive(), (1, 1)),
        (Message::new(Open, []), (1, 1)),
        (open_message(pce_open()).with(Body::Open(pce_open())), (1, 1)),
        (twice(Tlv::AssociationTypes(vec![1])), (1, 1)),
        (twice(Tlv::AssociationRanges(Vec::new())), (1, 1)),
        (open_message(open_with(&[Tlv::Unknown { tlv_type: 16, value: vec![1] }], &[])), (1, 1)),
        (open_message(open_with(&[types(&[])], &[])), (10, 11)),
        (open_message(open_with(&[types(&[1])], &[])), (10, 12)),
        (open_message(open_with(&[types(&[3])], &[])), (10, 34)),
        (open_message(open_with(&[types(&[2])], &[])), (21, 2)),
        (Message::new(StartTls, []), (25, 1)),
    ] {
        let mut sim = silent(|_| {});
        sim.send(A, message);
        assert_eq!(sim.pces[A].errors(), [code]);
        assert_eq!(
            (sim.peer(A).session_state, sim.peer(A).statistics.sessions_failed),
            (SessionState::Idle, 1)
        );
    }
}

#[test]
fn an_operator_range_for_protection_groups_is_disregarded() {
    let range = pcep::AssociationRange { association_type: 1, start: 0, count: 0 };
    let sim = Sim::with(open_with(&[Tlv::AssociationRanges(vec![range])], &[]), |_| {});
    assert!(sim.peer(A).is_up());
    assert!(first!(sim.pces[A].pcc_open().tlvs, Tlv::AssociationRanges(_) => ()).is_none());
}

#[test]
fn an_operator_range_for_policies_must_be_sound() {
    for (ranges, is_sound) in [
        (&[(11, 0xFFF4), (1, 10)][..], true),
        (&[(0, 1)], false),
        (&[(1, 0)], false),
        (&[(0xFFF0, 0x20)], false),
        (&[(10, 1), (1, 10)], false),
    ] {
        let range = |&(start, count)| pcep::AssociationRange { association_type: 6, start, count };
        let tlv = Tlv::AssociationRanges(ranges.iter().map(range).collect());
        let sim = Sim::with(open_with(&[tlv], &[]), |_| {});
        assert_eq!(sim.pces[A].errors(), Vec::from_iter((!is_sound).then_some((1, 1))));
    }
}

#[test]
fn each_wait_ends_after_a_minute() {
    let mut keep_wait = silent(|_| {});
    keep_wait.send(A, open_message(pce_open()));
    for (mut sim, state, code) in [
        (silent(|_| {}), SessionState::OpenWait, (1, 2)),
        (keep_wait, SessionState::KeepWait, (1, 7)),
        (with_tls(), SessionState::TlsWait, (25, 5)),
    ] {
        sim.advance(59);
        assert_eq!(sim.peer(A).session_state, state);
        sim.advance(1);
        assert_eq!(
            (sim.peer(A).session_state, sim.pces[A].errors()),
            (SessionState::Idle, vec![code])
        );
    }
}

#[test]
fn the_pces_timers_are_taken_once() {
    let mut sim = silent(|_| {});
    sim.send(A, open_message(pce_open()));
    sim.send(A, proposal(5, 20));
    sim.send(A, keepalive());
    let open = sim.pces[A].pcc_open();
    assert_eq!((open.keepalive, open.dead_timer, sim.peer(A).is_up()), (5, 20, true));
    sim.advance(20);
    assert_eq!(sim.pces[A].of_kind(Keepalive).len(), 1 + 4);
    sim.hang_up(A);
    sim.advance(1);
    assert_eq!((sim.pces[A].pcc_open().keepalive, sim.pces[A].pcc_open().session_id), (30, 1));

    for proposals in
        [vec![proposal(5, 20), proposal(6, 24)], vec![proposal(20, 5)], vec![error(1, 4)]]
    {
        let mut sim = silent(|_| {});
        sim.send_bytes(A, &proposals.iter().flat_map(encoded).collect::<Vec<_>>());
        assert_eq!(
            (sim.peer(A).session_state, sim.pces[A].errors()),
            (SessionState::Idle, vec![(1, 6)])
        );
    }
}

#[test]
fn a_dead_timer_below_the_keepalive_gets_one_counter_proposal() {
    let open = |dead_timer| pcep::Open { keepalive: 65, dead_timer, ..pce_open() };
    let mut sim = Sim::with(open(4), |_| {});
    let proposed = sim.pces[A].received[1].objects[1].body.to_string();
    assert_eq!(proposed, "OPEN(keepalive 63, dead-timer 252, session 0)");
    sim.send(A, open_message(open(252)));
    assert_eq!((sim.peer(A).is_up(), sim.pces[A].errors()), (true, vec![(1, 4)]));

    let mut sim = Sim::with(open(4), |_| {});
    sim.send(A, open_message(open(5)));
    assert_eq!(
        (sim.peer(A).session_state, sim.pces[A].errors()),
        (SessionState::Idle, vec![(1, 4), (1, 5)])
    );
}

#[test]
fn the_dead_timer_is_the_pces_and_any_message_restarts_it() {
    let mut sim = Sim::with(pcep::Open { keepalive: 10, dead_timer: 40, ..pce_open() }, |_| {});
    sim.advance(39);
    sim.send(A, delete(9));
    sim.advance(39);
    assert!(sim.peer(A).is_up());
    sim.advance(1);
    assert_eq!(sim.pces[A].close_reason(), Some(2));

    for (keepalive, dead_timer) in [(0, 4), (64, 0)] {
        let mut sim =
            Sim::with(pcep::Open { keepalive, dead_timer, ..pce_open() }, |it| it.keepalive = 0);
        sim.advance(10_000);
        assert_eq!((sim.pces[A].connected_at.len(), sim.pces[A].of_kind(Keepalive).len()), (1, 1));
    }
}

#[test]
fn back_off_doubles_also_for_a_pce_that_hangs_up_at_once() {
    let mut sim = Sim::up();
    sim.crash(A);
    sim.advance(200);
    assert_eq!(gaps(&sim), [1, 2, 4, 8, 16, 32, 60, 60]);

    let mut sim = Sim::up();
    for wait in [1, 2, 4] {
        sim.hang_up(A);
        sim.advance(wait);
    }
    sim.advance(100);
    sim.hang_up(A);
    sim.advance(1);
    assert_eq!((gaps(&sim), sim.close_reason().as_str()), (vec![1, 2, 4, 101], "hung up"));
}

#[test]
fn every_truncation_and_bad_length_ends_the_session_cleanly() {
    let good = encoded(&candidate("x", 5, 1));
    let boundaries = Vec::from_iter((0..=5).map(|count| {
        let objects = candidate("x", 5, 1).objects[..count].to_vec();
        encoded(&Message { kind: PcInitiate, objects }).len()
    }));
    let cut = (4..good.len()).filter(|at| !boundaries.contains(at));
    let truncated = cut.map(|at| [&good[..2], &[0, at as u8], &good[4..at]].concat());
    let bad_lengths = [0, 3, 252].map(|length| [&good[..7], &[length], &good[8..]].concat());
    for bytes in truncated.chain(bad_lengths).chain([vec![0x20, 2, 0, 0], vec![0x40, 2, 0, 4]]) {
        let mut sim = Sim::up();
        sim.send_bytes(A, &bytes);
        assert_eq!((sim.pces[A].close_reason(), sim.exists("x")), (Some(3), false), "{bytes:?}");
        assert!(sim.close_reason().contains("at byte"));
    }
}

#[test]
fn a_message_may_come_a_byte_at_a_time() {
    let mut sim = Sim::up();
    let answers =
        encoded(&candidate("x", 5, 1)).into_iter().flat_map(|byte| sim.send_bytes(A, &[byte]));
    assert_eq!(answers.count(), 1);
    assert!(sim.exists("x"));
}

#[test]
fn the_fifth_unknown_message_in_a_minute_ends_the_session() {
    let mut sim = Sim::up();
    for wait in [60, 0] {
        for kind in [Unknown(99), PcReq, PcRpt, Open] {
            sim.send(A, Message::new(kind, []));
        }
        sim.advance(wait);
    }
    assert_eq!(
        (&sim.pces[A].errors()[4..], sim.peer(A).is_up()),
        (&[(2, 0), (2, 0), (2, 0), (9, 1)][..], true)
    );
    sim.send(A, Message::new(Unknown(99), []));
    assert_eq!(sim.pces[A].close_reason(), Some(5));
}

#[test]
fn tls_never_falls_back_to_plain() {
    for (message, sent) in [
        (open_message(pce_open()), vec![(1, 1)]),
        (keepalive(), vec![(25, 2)]),
        (error(25, 4), vec![]),
    ] {
        let mut sim = with_tls();
        sim.send(A, message);
        assert_eq!((sim.peer(A).session_state, sim.pces[A].errors()), (SessionState::Idle, sent));
        sim.advance(1);
        assert_eq!(sim.pces[A].received, [Message::new(StartTls, [])]);
    }
    let mut sim = with_tls();
    sim.send(A, Message::new(StartTls, []));
    let id = sim.pces[A].connection.unwrap();
    assert_eq!(sim.pcc.link(id), Link::Handshake);
    sim.pcc.handle_tls_established(id, sim.now);
    sim.send(A, open_message(pce_open()));
    sim.send(A, keepalive());
    assert!(sim.peer(A).synchronized);
    sim.send(A, Message::new(StartTls, []));
    assert_eq!((sim.peer(A).is_up(), sim.pces[A].errors()), (false, vec![(25, 1)]));
}

#[test]
fn only_what_a_session_depends_on_restarts_it() {
    type Change = fn(&mut EntityConfig);
    let changes: [(usize, Change); 10] = [
        (2, |entity| entity.asn = 1),
        (2, |entity| entity.addresses.push(ip("2001:db8::1"))),
        (2, |entity| entity.msd = 5),
        (2, |entity| entity.keepalive = 5),
        (2, |entity| entity.peers[0].port = 1),
        (2, |entity| entity.peers[0].auth = Auth::Md5(Secret("key".into()))),
        (1, |entity| entity.peers[0].color = Some(true)),
        (1, |entity| entity.peers[0].delegation_pref = 3),
        (1, |entity| entity.accepted_colors = vec![1..=2]),
        (1, |entity| entity.state_timeout = Duration::from_secs(99)),
    ];
    for (connections, change) in changes {
        let mut sim = Sim::up();
        sim.configure(change);
        assert_eq!((sim.pces[A].connected_at.len(), sim.peer(A).is_up()), (connections, true));
        assert!(!format!("{:?}", sim.pcc).contains("\"key\""));
    }
}

#[test]
fn admin_down_removal_and_shutdown_send_close_and_stay_down() {
    let causes: [fn(&mut Sim); 4] = [
        |sim| sim.configure(|entity| entity.admin_up = false),
        |sim| sim.configure(|entity| entity.peers[0].admin_up = false),
        |sim| sim.configure(|entity| entity.peers.clear()),
        |sim| sim.pcc.shutdown(sim.now),
    ];
    for cause in causes {
        let mut sim = Sim::up();
        cause(&mut sim);
        sim.run();
        sim.advance(1000);
        assert_eq!((sim.pces[A].close_reason(), sim.pces[A].connected_at.len()), (Some(1), 1));
        assert!(matches!(sim.events.last(), Some(Event::SessionChanged { reason: Some(_), .. })));
    }
}

#[test]
fn the_pces_close_and_errors_are_on_record() {
    let mut sim = Sim::up();
    sim.set_tunnel(tunnel("t", None));
    let about = update(&sim.seen("t/p")).without(7).objects;
    for at in [0, 1] {
        let mut objects = about.clone();
        objects.insert(at, error(20, 1).objects.remove(0));
        sim.send(A, Message { kind: PcErr, objects });
        let record = sim.lsp("t/p").last_error.clone().unwrap();
        assert_eq!(
            (record.sequence, record.direction, record.srp_id),
            (at as u64 + 1, Direction::Received, Some(7))
        );
        assert_eq!(sim.events.last(), Some(&Event::PcepError(record)));
    }
    (0..120).for_each(|_| drop(sim.send(A, error(6, 9))));
    let errors = sim.peer(A).statistics.errors;
    assert_eq!((errors.recent.len(), errors.recent[99].sequence), (100, 122));
    assert_eq!(Vec::from_iter(errors.counters.values()), [&120, &2]);

    sim.send(A, Message::new(Close, [Body::Close(CloseReason::DEAD_TIMER, Tlvs::default())]));
    assert_eq!(sim.close_reason(), "the PCE sent Close with reason 2 (DeadTimer expired)");
    sim.pcc.clear_statistics(None).unwrap();
    assert!(sim.peer(A).statistics.messages().all(|(_, count)| count.sent + count.received == 0));
    assert_eq!(sim.pcc.clear_statistics(Some(ip(TAIL))), Err(UnknownPeer(ip(TAIL))));
}

#[test]
fn the_state_says_why_a_pce_hears_nothing_of_an_lsp() {
    let name = configured_path(5);
    let draft_sr = Tlv::SrCapability { flags: 0, msd: 0 };
    for (open, why) in [
        (open_with(&[], &[34]), Some(NotReported::SetupTypeNotShared)),
        (open_with(&[], &[16]), Some(NotReported::PeerNotStateful)),
        (open_with(&[draft_sr], &[34]), None),
    ] {
        let mut sim = Sim::with(open, |_| {});
        sim.set_policy(policy(5));
        assert_eq!((sim.told(&name).err(), sim.holder(&name)), (why, why.is_none().then_some(A)));
        assert_eq!(sim.pces[A].find(&name).is_some(), why.is_none());
    }
}

#[test]
fn a_pce_that_does_not_read_is_held_back_and_then_dropped() {
    let mut sim = Sim::new(Options { max_queued_output: 20_000, ..Options::default() });
    sim.add_peer(A, 0);
    sim.set_tunnel(tunnel("t", None));
    let flood = encoded(&update(&sim.seen("t/p"))).repeat(1000);
    let updates =
        |sim: &Sim| sim.peer(A).statistics.messages().find(|it| it.0 == PcUpd).unwrap().1.received;
    sim.pces[A].reading = false;
    sim.send_bytes(A, &flood);
    assert!(updates(&sim) < 200);
    sim.pces[A].reading = true;
    sim.run();
    assert_eq!(updates(&sim), 1000);

    sim.pces[A].reading = false;
    sim.send_bytes(A, &flood);
    sim.advance(30);
    assert!(sim.close_reason().contains("the limit on queued output is 20000"));
}
