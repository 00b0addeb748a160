//! PCUpd and PCInitiate: what is accepted, and each error.

use super::*;
use crate::pcep::codes::{LspErrorCode, class};
use crate::pcep::{Endpoints, Float, Lspa, Metric, Nai, Object, OtherSubobject, Sid, Vendor};

fn raw(subobject_type: u8, contents: &[&[u8]]) -> Subobject {
    let contents = contents.concat();
    Subobject::Other(Box::new(OtherSubobject {
        loose: false,
        subobject_type,
        contents,
        fault: None,
    }))
}

fn sr(sid: Option<Sid>, nai: Option<Nai>) -> Subobject {
    Subobject::Sr { loose: false, sid, nai: nai.map(Box::new) }
}

#[test]
fn an_answer_has_the_srp_id_and_a_later_report_has_none() {
    let mut sim = Sim::up();
    sim.add_peer(B, 0);
    sim.set_tunnel(tunnel("t", None));
    let seen = sim.order(update(&sim.seen("t/p")).with(hops(&[TAIL]))).unwrap();
    assert_eq!(
        (seen.srp_id(), seen.ero(), seen.state()),
        (SRP_ID, hops(&[TAIL]), OperationalState::Active)
    );
    let other = sim.pces[B].find("t/p").unwrap();
    assert_eq!((other.srp_id(), other.ero()), (0, hops(&[TAIL])));
    sim.set_tunnel(tunnel("t", Some(1)));
    assert_eq!((sim.seen("t/p").srp_id(), sim.seen("t/p").ero()), (0, hops(&[TAIL])));
}

#[test]
fn a_request_that_cannot_be_met_gets_its_error() {
    let mut sim = Sim::up();
    sim.set_tunnel(tunnel("t", None));
    sim.set_tunnel(TunnelConfig { delegate: None, ..tunnel("mine", None) });
    sim.set_tunnel(tunnel("old", None));
    let (t, old) = (sim.seen("t/p"), sim.seen("old/p"));
    sim.remove_tunnel("old");
    sim.set_tunnel(tunnel("new", None));
    let mandatory = |body| {
        let mut message = update(&t);
        message.objects.push(Object::mandatory(body));
        message
    };
    let unknown = |class, object_type| Body::Unknown { class, object_type, body: vec![0; 4] };
    for (request, code) in [
        (mandatory(unknown(99, 1)), (3, 1)),
        (mandatory(unknown(class::BANDWIDTH, 9)), (3, 2)),
        (mandatory(unknown(class::PATH_ATTRIB, 1)), (4, 1)),
        (mandatory(Body::Vendor(Vendor { enterprise: 2636, data: Vec::new() })), (4, 1)),
        (update(&t).without(class::LSP), (6, 8)),
        (update(&t).without(class::ERO), (6, 9)),
        (initiate("x", RsvpTe).without(class::ERO), (6, 9)),
        (update(&t).without(class::SRP), (6, 10)),
        (Message::new(PcUpd, []), (6, 10)),
        (initiate("x", RsvpTe).lsp(|lsp| lsp.tlvs.0.clear()), (10, 8)),
        (update(&t).with(Body::Rro(vec![sr(None, None)])), (10, 7)),
        (update(&t).with(Body::Rro(vec![raw(40, &[&[0, 3], &[0; 4]])])), (10, 35)),
        (update(&sim.seen("mine/p")), (19, 1)),
        (update(&old), (19, 3)),
        (update(&t).lsp(|lsp| lsp.plsp_id = 0), (19, 3)),
        (delete(old.id()), (19, 3)),
        (initiate("x", RsvpTe).lsp(|lsp| lsp.plsp_id = 99), (19, 8)),
        (adopt(t.id()), (19, 8)),
        (delete(t.id()), (19, 9)),
        (update(&t).lsp(|lsp| lsp.sync = true), (20, 4)),
        (update(&t).srp(|srp| srp.tlvs = Tlvs::for_setup_type(SrMpls)), (21, 2)),
        (initiate("t/p", RsvpTe), (23, 1)),
        (initiate("t", RsvpTe), (23, 1)),
        (candidate("t", 5, 1), (23, 1)),
        (initiate("x", RsvpTe).without(class::END_POINTS).with(hops(&[])), (24, 1)),
        (initiate("x", RsvpTe).with(labels(&[16])), (24, 1)),
        (initiate("x", RsvpTe).with(hops(&[TAIL; 256])), (24, 1)),
        (update(&t).join(in_group(1, 4, false)).group(|it| it.association_type = 3), (26, 1)),
    ] {
        assert_eq!(sim.order(request.clone()), Err(code), "{request}");
        assert!(sim.peer(A).is_up());
    }
    let shown = sim.send(A, update(&sim.seen("mine/p")))[0].to_string();
    assert_eq!(shown, "PCErr SRP(7) PCEP-ERROR(19/1 the LSP is not delegated) LSP(2, [], Down)");
    sim.order(update(&t).with(unknown(99, 1)).with(unknown(class::BANDWIDTH, 5))).unwrap();
}

#[test]
fn some_errors_end_the_session() {
    for (request, code) in [
        (initiate("x", RsvpTe).srp(|srp| srp.tlvs.0.push(Tlv::SetupType(2))), (21, 1)),
        (initiate("x", RsvpTe).tlv(binding(100)).lsp(|lsp| lsp.pce_allocation = true), (19, 16)),
    ] {
        let mut sim = Sim::up();
        assert_eq!(sim.order(request), Err(code));
        assert_eq!(sim.pces[A].close_reason(), Some(1));
    }
}

#[test]
fn a_bad_segment_list_gets_its_error_and_the_old_path_stays() {
    let mut sim = Sim::up();
    let mpls = sim.order(candidate("mpls", 5, 1)).unwrap();
    let srv6 = sim.order(initiate("srv6", Srv6).join(in_policy(5, 2))).unwrap();
    let (label, sid) = (Subobject::label(16), Subobject::srv6(1.into()));
    let (node, link) =
        (Nai::Node(ip(TAIL)), Nai::Adjacency { local: ip(HEADEND), remote: ip(TAIL) });
    let loose_index =
        Subobject::Sr { loose: true, sid: Some(Sid::Index(1)), nai: Some(link.into()) };
    for (lsp, ero, code) in [
        (&mpls, vec![sr(None, Some(node))], (4, 4)),
        (&mpls, vec![Subobject::label(3)], (10, 2)),
        (&mpls, vec![label.clone(); 11], (10, 3)),
        (&mpls, vec![label.clone(), Subobject::hop(ip(TAIL), false)], (10, 5)),
        (&mpls, vec![sr(None, None)], (10, 6)),
        (&mpls, vec![raw(36, &[&[0x10, 0x01], &[0; 4]])], (10, 11)),
        (&mpls, vec![raw(36, &[&[0x10, 0x09], &[0; 4]])], (10, 11)),
        (&mpls, vec![raw(36, &[&[0x00, 0x0A], &[0; 4]])], (10, 11)),
        (&mpls, vec![raw(36, &[&[0x10, 0x05], &[0; 4]])], (10, 11)),
        (&mpls, vec![loose_index], (10, 11)),
        (&mpls, vec![raw(36, &[&[0x70, 0x01], &[0; 8]])], (10, 13)),
        (&mpls, vec![sr(Some(Sid::Index(1)), Some(node))], (10, 16)),
        (&mpls, vec![sr(Some(Sid::Index(1)), Some(link))], (10, 18)),
        (&mpls, vec![label.clone(), sr(Some(Sid::Index(1)), None)], (10, 20)),
        (&mpls, vec![sid.clone()], (19, 19)),
        (&srv6, vec![raw(40, &[&[0x20, 0x01], &[0; 20]])], (4, 4)),
        (&srv6, vec![raw(40, &[&[0x00, 0x02], &[0; 24]])], (10, 11)),
        (&srv6, vec![raw(40, &[&[0x00, 0x06], &[0; 20], &[64, 64, 1, 0], &[0; 4]])], (10, 37)),
        (&srv6, vec![sid.clone(); 11], (10, 40)),
        (&srv6, vec![raw(40, &[&[0x10, 0x00], &[0; 24]])], (10, 41)),
        (&srv6, vec![raw(40, &[&[0x00, 0x03], &[0; 4]])], (10, 42)),
        (&srv6, vec![sid, label], (10, 43)),
    ] {
        assert_eq!(sim.order(update(lsp).with(Body::Ero(ero))), Err(code));
    }
    let only_mpls = Tlv::SrCapability { flags: 0, msd: 0 };
    let mut sim = Sim::with(open_with(&[only_mpls], &[34]), |_| {});
    assert_eq!(sim.order(initiate("x", Srv6).join(in_policy(5, 1))), Err((19, 19)));
}

#[test]
fn every_nai_type_is_taken_and_reported_back() {
    let ero = Body::Ero(Vec::from_iter(
        [(HEADEND, TAIL), ("2001:db8::1", "2001:db8::9")].into_iter().flat_map(
            |(local, remote)| {
                let (local, remote) = (ip(local), ip(remote));
                let interfaces = Nai::Interfaces { local: (local, 1), remote: (remote, 2) };
                [Nai::Node(remote), Nai::Adjacency { local, remote }, interfaces]
                    .map(|nai| sr(Some(Sid::Label(16009)), Some(nai)))
            },
        ),
    ));
    assert_eq!(Sim::up().order(candidate("x", 5, 1).with(ero.clone())).unwrap().ero(), ero);
}

#[test]
fn unacceptable_parameters_in_an_update_are_a_report_with_error_4() {
    let mut sim = Sim::up();
    sim.set_tunnel(tunnel("t", Some(1)));
    let before = sim.seen("t/p");
    for body in [
        Body::Bandwidth { existing: false, value: Float::new(f32::NAN) },
        Body::Lspa(Lspa { setup_priority: 8, ..Lspa::default() }, Tlvs::default()),
        labels(&[16]),
    ] {
        let seen = sim.order(update(&before).color(2).with(body)).unwrap();
        assert!(seen.has(Tlv::LspError(LspErrorCode::UNACCEPTABLE_PARAMETERS)));
        assert_eq!((seen.srp_id(), seen.color(), seen.ero()), (SRP_ID, Some(1), before.ero()));
    }
}

#[test]
fn attributes_come_in_any_order_and_are_reported_in_the_rfcs() {
    let mut sim = Sim::up();
    let attributes = [
        Body::Lspa(
            Lspa { setup_priority: 3, hold_priority: 2, ..Lspa::default() },
            Tlvs::default(),
        ),
        Body::Bandwidth { existing: false, value: Float::new(1e6) },
        Body::Metric(Metric {
            metric_type: 2,
            bound: true,
            computed: false,
            value: Float::new(9.0),
        }),
    ];
    let request = attributes.iter().rev().cloned().fold(initiate("x", RsvpTe), Request::with);
    let seen = sim.order(request.with(hops(&[TAIL]))).unwrap();
    assert_eq!(Vec::from_iter(seen.0.bodies().skip(3).cloned()), attributes);
    assert_eq!(sim.lsp("x").intent.bandwidth(), Some(8_000_000));
}

#[test]
fn the_a_flag_takes_down_only_what_a_pce_created() {
    let down = |seen: &Seen| update(seen).lsp(|lsp| lsp.administrative = false);
    let mut sim = Sim::up();
    sim.set_tunnel(tunnel("t", None));
    assert_eq!(sim.order(down(&sim.seen("t/p"))).unwrap().state(), OperationalState::Active);

    let created = sim.order(candidate("x", 5, 9)).unwrap();
    let seen = sim.order(down(&created)).unwrap();
    assert!(
        seen.state() == OperationalState::Down && seen.has(Tlv::LspError(LspErrorCode::ADMIN_DOWN))
    );

    sim.set_policy(PolicyConfig { admin_up: false, ..PolicyConfig::new(key(5)) });
    assert_eq!(sim.order(update(&seen)).unwrap().state(), OperationalState::Down);
    sim.order(down(&seen)).unwrap();
    sim.set_policy(PolicyConfig::new(key(5)));
    assert_eq!(sim.seen("x").state(), OperationalState::Active);
}

#[test]
fn only_the_name_of_a_tunnel_has_to_be_short() {
    let (mut sim, long) = (Sim::up(), "n".repeat(4096));
    assert_eq!(sim.order(initiate(&long[..121], RsvpTe)), Err((24, 1)));
    assert_eq!(sim.order(candidate(&format!("{long}n"), 5, 1)), Err((24, 1)));
    assert!(sim.order(candidate(&long, 5, 1)).unwrap().has(Tlv::SymbolicName(long.into())));
}

#[test]
fn one_bad_request_leaves_the_others_of_its_message_alone() {
    let mut sim = Sim::up();
    let message = initiate("a", RsvpTe).and(initiate("a", RsvpTe)).and(initiate("b", RsvpTe));
    let answers = sim.send(A, message);
    assert_eq!(Vec::from_iter(answers.iter().map(error_code)), [None, Some((23, 1)), None]);
    assert_eq!((sim.seen("a").srp_id(), sim.seen("b").srp_id()), (7, 9));
}

#[test]
fn a_deletion_may_be_bare_or_padded_and_zero_means_all_of_that_pces() {
    let mut sim = Sim::up();
    sim.add_peer(B, 0);
    let ids = ["a", "b", "c", "d"].map(|name| sim.order(initiate(name, RsvpTe)).unwrap().id());
    let others = sim.order_from(B, initiate("e", RsvpTe)).unwrap();
    assert_eq!(sim.order(delete(others.id())), Err((19, 1)));
    for request in [delete(ids[0]), delete(ids[1]).returned().with(hops(&[TAIL]))] {
        let answers = sim.send(A, request);
        let seen = Seen(answers[0].clone());
        assert!(answers.len() == 1 && seen.lsp().remove && seen.block().srp().unwrap().remove);
        assert_eq!(seen.srp_id(), SRP_ID);
    }
    assert_eq!(sim.send(A, delete(0)).len(), 2);
    assert!(sim.pces.iter().all(|pce| Vec::from_iter(pce.lsps.keys()) == [&others.id()]));
}

#[test]
fn a_name_must_be_text_and_comes_back_as_it_was_sent() {
    let mut sim = Sim::up();
    let long = "é".repeat(121);
    for name in
        [&b""[..], b"\0", b"a\0b", b"\x1b[2J", b"\xff", "\u{FFFF}".as_bytes(), long.as_bytes()]
    {
        assert_eq!(sim.order(initiate(name, RsvpTe)), Err((24, 1)));
    }
    assert!(
        sim.peer(A)
            .statistics
            .errors
            .recent
            .iter()
            .all(|it| !it.message.contains(char::is_control))
    );
    for name in ["a'b\"c]/&<", &long[2..], "cisco\0"] {
        let seen = sim.order(initiate(name, RsvpTe)).unwrap();
        assert_eq!(seen.lsp().tlvs.symbolic_name(), Some(name.as_bytes()));
        assert!(sim.pcc.snapshot().lsps.tunnels.contains_key(name.trim_end_matches('\0')));
    }
}

#[test]
fn initiation_can_be_limited_or_turned_off() {
    let mut sim = Sim::with(pce_open(), |entity| entity.max_initiated_lsps = 1);
    let seen = sim.order(initiate("a", RsvpTe)).unwrap();
    assert!(seen.lsp().create && seen.lsp().delegate);
    assert_eq!(sim.order(initiate("b", RsvpTe)), Err((19, 6)));
    sim.configure(|entity| (entity.max_initiated_lsps, entity.pce_initiated) = (9, false));
    assert_eq!(sim.order(initiate("b", RsvpTe)), Err((24, 1)));
}

#[test]
fn ipv6_endpoints_get_the_headend_of_their_family() {
    let mut sim = Sim::with(pce_open(), |entity| entity.addresses.push(ip("2001:db8::1")));
    let ends = Body::Endpoints(Endpoints { source: ip("::"), destination: ip("2001:db8::9") });
    let seen = sim.order(initiate("x", RsvpTe).with(ends).with(hops(&["2001:db8::9"]))).unwrap();
    let ids = first!(seen.lsp().tlvs, Tlv::LspIdentifiers(ids) => *ids).unwrap();
    assert_eq!((ids.sender, ids.endpoint), (ip("2001:db8::1"), ip("2001:db8::9")));
}

#[test]
fn configuration_displaces_a_pces_lsp_of_the_same_name() {
    let mut sim = Sim::up();
    for name in ["t", "t/p", &configured_path(5)] {
        sim.order(initiate(name, RsvpTe)).unwrap();
    }
    sim.set_tunnel(tunnel("t", None));
    sim.set_policy(policy(5));
    assert_eq!(Vec::from_iter(sim.pces[A].lsps.values().map(|seen| seen.lsp().create)), [false; 2]);
    assert_eq!(Vec::from_iter(sim.pcc.snapshot().lsps.tunnels.keys()), ["t"]);
}

#[test]
fn a_name_may_pass_between_configured_lsps_within_a_commit() {
    let mut sim = Sim::up();
    sim.set_tunnel(tunnel("t", None));
    sim.set_tunnel(dynamic("t/p"));
    sim.set_tunnel(dynamic("t"));
    assert_eq!(sim.order(initiate("t/p", RsvpTe).join(in_group(1, 4, false))), Err((23, 1)));
    assert_eq!(sim.lsp("t/p").path_name(), None);
}
