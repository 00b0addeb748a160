//! The color rules of docs/color.md, by their numbers.

use super::*;
use crate::pcep::Vendor;
use ColorEncoding::{ColorTlv, SrPolicyAssociation};

fn accepting(range: std::ops::RangeInclusive<u32>) -> Sim {
    Sim::with(pce_open(), |entity| entity.accepted_colors = vec![range])
}

fn recolored() -> Sim {
    let mut sim = Sim::up();
    sim.set_tunnel(protected("t", 100));
    let (working, protection) = (sim.seen("t/w"), sim.seen("t/p"));
    sim.order(update(&working).color(150).and(update(&protection).color(150))).unwrap();
    assert_eq!(colors(&sim), [(Some(150), Origin::Pce); 2]);
    sim
}

fn colors(sim: &Sim) -> [(Option<u32>, Origin); 2] {
    ["t/w", "t/p"].map(|name| (sim.lsp(name).color(), sim.lsp(name).color_source()))
}

#[test]
fn rule_1_the_c_bit_and_the_tlv_have_their_code_points() {
    let mut sim = Sim::up();
    sim.set_tunnel(tunnel("t", Some(0x0102_0304)));
    let holds =
        |message: &Message, wanted: [u8; 8]| encoded(message).windows(8).any(|it| it == wanted);
    assert!(holds(&sim.pces[A].received[0], [0, 16, 0, 4, 0, 0, 0x08, 0x05]));
    assert!(holds(&sim.seen("t/p").0, [0, 67, 0, 4, 1, 2, 3, 4]));
    assert_eq!(
        sim.peer(A).color(),
        Negotiation { advertised: true, received: true, negotiated: true }
    );
}

#[test]
fn rule_2_every_report_has_the_color_and_zero_is_one() {
    for color in [None, Some(0), Some(u32::MAX)] {
        let mut sim = Sim::up();
        sim.set_tunnel(tunnel("t", color));
        sim.order(update(&sim.seen("t/p")).with(hops(&[TAIL]))).unwrap();
        assert_eq!(
            sim.told("t/p"),
            Ok(color.map(|it| (it, ColorTlv)).ok_or(ColorWithheld::NoColor))
        );
        sim.remove_tunnel("t");
        let reports = sim.pces[A].of_kind(PcRpt).into_iter().map(Seen).filter(|it| it.id() != 0);
        assert_eq!(Vec::from_iter(reports.map(|it| it.color())), [color; 3]);
    }
}

#[test]
fn rule_2_the_tlv_needs_both_c_bits() {
    for (open, ours, why) in [
        (without_c_bit(), true, ColorWithheld::PeerNotCapable),
        (pce_open(), false, ColorWithheld::LocalCapabilityOff),
        (without_c_bit(), false, ColorWithheld::LocalCapabilityOff),
    ] {
        let mut sim = Sim::with(open, |entity| entity.color = ours);
        sim.set_tunnel(tunnel("t", Some(100)));
        assert_eq!((sim.seen("t/p").color(), sim.told("t/p")), (None, Ok(Err(why))));
        assert!(!sim.peer(A).color().negotiated);
    }
}

#[test]
fn rule_3_no_tlv_on_sr_paths_while_we_advertise_the_association() {
    let name = configured_path(100);
    for (open, ours, sent, told) in [
        (pce_open(), true, (None, Some(100)), Ok((100, SrPolicyAssociation))),
        (
            without_association(),
            true,
            (None, None),
            Err(ColorWithheld::SrPolicyAssociationAdvertised),
        ),
        (pce_open(), false, (Some(100), None), Ok((100, ColorTlv))),
    ] {
        let mut sim = Sim::with(open, |entity| entity.peers[0].sr_policy_association = Some(ours));
        sim.set_policy(policy(100));
        assert_eq!((sim.seen(&name).color(), sim.seen(&name).policy_color()), sent);
        assert_eq!(sim.told(&name), Ok(told));
    }
}

#[test]
fn rule_4_the_first_tlv_counts_and_the_association_beats_it() {
    let mut sim = accepting(100..=199);
    let broken_copy = Tlv::Unknown { tlv_type: 67, value: vec![1] };
    let seen = sim.order(initiate("t", RsvpTe).color(150).color(999).tlv(broken_copy)).unwrap();
    assert_eq!(seen.color(), Some(150));
    let seen = sim.order(candidate("c", 100, 1).color(999)).unwrap();
    assert_eq!((seen.color(), seen.policy_color()), (None, Some(100)));
    sim.order(update(&seen).color(0).join(in_policy(100, 1))).unwrap();
}

#[test]
fn rule_5_a_color_outside_the_ranges_is_19_31_in_every_encoding() {
    let mut sim = accepting(100..=199);
    sim.set_tunnel(tunnel("t", Some(100)));
    let vendor = Body::Vendor(Vendor::cisco(200, None));
    for request in [
        update(&sim.seen("t/p")).color(200),
        update(&sim.seen("t/p")).with(vendor.clone()),
        initiate("x", RsvpTe).color(99),
        initiate("x", RsvpTe).with(vendor),
        candidate("x", 200, 1),
    ] {
        assert_eq!(sim.order(request), Err((19, 31)));
    }
    assert_eq!(sim.order(update(&sim.seen("t/p")).color(199)).unwrap().color(), Some(199));
}

#[test]
fn rule_5_a_policy_keeps_its_color_and_has_none_of_zero() {
    let mut sim = Sim::up();
    let seen = sim.order(candidate("c", 100, 1)).unwrap();
    assert_eq!(sim.order(update(&seen).color(101)), Err((19, 31)));
    assert_eq!(sim.order(update(&seen).join(in_policy(101, 1))), Err((26, 20)));
    assert_eq!(sim.order(candidate("x", 0, 1)), Err((26, 20)));
    let mut sim = Sim::with(without_association(), |_| {});
    assert_eq!(sim.order(initiate("x", SrMpls).color(0)), Err((19, 31)));
    assert_eq!(sim.order(initiate("x", RsvpTe).color(0)).unwrap().color(), Some(0));
}

#[test]
fn rule_5_the_color_in_effect_and_that_of_a_removal_always_pass() {
    let mut sim = accepting(100..=199);
    sim.set_tunnel(tunnel("t", Some(5)));
    sim.order(update(&sim.seen("t/p")).color(5)).unwrap();
    assert_eq!(sim.lsp("t/p").color_source(), Origin::Configuration);
    let seen = sim.order(initiate("x", RsvpTe).color(100)).unwrap();
    assert!(sim.order(delete(seen.id()).color(999)).unwrap().lsp().remove);
}

#[test]
fn rule_6_a_protection_group_has_one_color() {
    let mut sim = recolored();
    let (working, protection) = (sim.seen("t/w"), sim.seen("t/p"));
    assert_eq!(sim.order(update(&protection).color(7)), Err((19, 32)));
    assert_eq!(
        sim.order(update(&working).color(7).and(update(&protection).color(8))),
        Err((19, 32))
    );
    assert_eq!(sim.pcc.snapshot().lsps.tunnels["t"].color, Some(150));

    sim.order(initiate("w", RsvpTe).color(1).join(in_group(9, 4, false))).unwrap();
    let joining = initiate("p", RsvpTe).join(in_group(9, 4, true));
    assert_eq!(sim.order(joining.clone().color(2)), Err((19, 32)));
    assert_eq!(sim.order(joining), Err((19, 32)));
    let configured = protection.association(1).unwrap().clone();
    assert_eq!(sim.order(initiate("p", RsvpTe).color(2).join(configured)), Err((19, 32)));
}

#[test]
fn rule_7_the_whole_message_falls_with_one_error() {
    let mut sim = accepting(100..=199);
    sim.set_tunnel(tunnel("a", Some(100)));
    sim.set_tunnel(tunnel("b", Some(100)));
    let (a, b) = (sim.seen("a/p"), sim.seen("b/p"));
    let message = update(&a).color(150).and(update(&b).color(200)).and(update(&a).returned());
    assert_eq!(sim.order(message), Err((19, 31)));
    let shown = sim.pces[A].received.last().unwrap().to_string();
    assert_eq!(shown, "PCErr SRP(7) SRP(8) SRP(9) PCEP-ERROR(19/31 invalid color)");
    let errors = sim.peer(A).statistics.errors;
    assert_eq!(Vec::from_iter(errors.counters.values()), [&1]);
    assert_eq!((errors.recent[0].srp_id, errors.recent[0].plsp_id), (Some(8), Some(b.id())));
    assert!(sim.lsp("a/p").last_error.is_none() && sim.lsp("b/p").last_error.is_some());

    let created = sim.order(initiate("x", RsvpTe)).unwrap();
    let message =
        delete(created.id()).and(candidate("y", 100, 1)).and(initiate("z", RsvpTe).color(1));
    assert_eq!(sim.order(message), Err((19, 31)));
}

#[test]
fn rule_8_a_received_tlv_counts_if_we_set_the_c_bit() {
    for (open, ours, color, ignored) in
        [(without_c_bit(), true, Some(5), 0), (pce_open(), false, None, 1)]
    {
        let mut sim = Sim::with(open, |entity| entity.color = ours);
        assert_eq!(sim.order(initiate("x", RsvpTe).color(5)).unwrap().color(), None);
        assert_eq!(
            (sim.lsp("x").color(), sim.peer(A).statistics.color_tlv_ignored),
            (color, ignored)
        );
    }
}

#[test]
fn rule_9_the_switch_reopens_only_the_affected_sessions_at_once() {
    let mut sim = Sim::with(pce_open(), |entity| entity.init_back_off = Duration::from_secs(30));
    sim.add_peer(B, 0);
    sim.configure(|entity| entity.peers[1].color = Some(true));
    sim.set_tunnel(tunnel("t", Some(100)));
    let created = sim.order(initiate("x", RsvpTe)).unwrap();
    let before = sim.seen("t/p");
    sim.events.clear();

    sim.configure(|entity| entity.color = false);
    assert_eq!(sim.pces.each_ref().map(|pce| pce.connected_at.len()), [2, 1]);
    assert_eq!((sim.seen("t/p").id(), sim.seen("t/p").color()), (before.id(), None));
    assert_eq!(
        (sim.seen("x").id(), sim.holder("x"), sim.holder("t/p")),
        (created.id(), Some(A), Some(A))
    );
    assert!(sim.events.iter().all(|event| matches!(event, Event::SessionChanged { .. })));
    sim.configure(|entity| entity.color = true);
    assert_eq!(sim.seen("t/p").color(), Some(100));
}

#[test]
fn rule_10_an_update_without_the_tlv_and_an_unrelated_edit_keep_the_color() {
    let mut sim = recolored();
    assert_eq!(sim.order(update(&sim.seen("t/w"))).unwrap().color(), Some(150));
    sim.set_tunnel(TunnelConfig { bandwidth: Some(8), ..protected("t", 100) });
    sim.configure(|entity| entity.accepted_colors = vec![150..=150]);
    assert_eq!(colors(&sim), [(Some(150), Origin::Pce); 2]);
    let mut renamed = protected("t", 100);
    renamed.paths[1].name = "q".into();
    sim.set_tunnel(renamed);
    assert_eq!(sim.seen("t/q").color(), Some(150));
}

#[test]
fn rule_10_the_configured_color_returns_for_the_whole_tunnel() {
    type Cause = fn(&mut Sim);
    let causes: [(u32, Cause); 6] = [
        (101, |sim| sim.set_tunnel(protected("t", 101))),
        (100, |sim| sim.set_tunnel(TunnelConfig { delegate: Some(false), ..protected("t", 100) })),
        (100, |sim| sim.configure(|entity| entity.peers.clear())),
        (100, |sim| sim.configure(|entity| entity.peers[0].color = Some(false))),
        (100, |sim| sim.configure(|entity| entity.accepted_colors = vec![100..=149])),
        (100, |sim| {
            sim.crash(A);
            sim.advance(59);
            assert_eq!(sim.lsp("t/w").color(), Some(150));
            sim.advance(1);
        }),
    ];
    for (color, cause) in causes {
        let mut sim = recolored();
        sim.events.clear();
        cause(&mut sim);
        assert_eq!(colors(&sim), [(Some(color), Origin::Configuration); 2]);
        let changed =
            |event: &&Event| matches!(event, Event::ColorChanged { old_color: Some(150), .. });
        assert_eq!(sim.events.iter().filter(changed).count(), 2);
    }
}

#[test]
fn rule_11_an_sr_path_without_the_association() {
    assert_eq!(Sim::up().order(initiate("x", SrMpls).color(5)), Err((6, 22)));

    let mut sim = Sim::with(without_association(), |_| {});
    let colored = sim.order(initiate("colored", SrMpls).color(5)).unwrap();
    let id = sim.lsp("colored").candidate_id(&sim.entity).unwrap();
    assert_eq!(*sim.policy(5).lsps, [colored.id()]);
    assert_eq!(
        (id.protocol_origin, id.originator_asn, id.originator_address, id.discriminator),
        (10, 0, sim.pces[A].address, colored.id())
    );
    sim.order(initiate("plain", SrMpls)).unwrap();
    assert_eq!(sim.pcc.snapshot().lsps.tunnels["plain"].color, None);

    sim.add_peer(B, 0);
    assert_eq!(sim.pces[B].find("colored").unwrap().policy_color(), Some(5));
    let (snapshot, plain) = (sim.pcc.snapshot(), sim.lsp("plain"));
    assert_eq!(snapshot.reports(&plain).last().unwrap().1, Err(NotReported::NoSrPolicy));
    assert!(sim.pces[B].find("plain").is_none());
}

#[test]
fn rule_12_cisco_forms_are_always_read_and_rank_below() {
    let mut sim = Sim::with(without_association(), |_| {});
    let vendor = Vendor::cisco(5, Some(300));
    let cisco =
        initiate("a", SrMpls).with(Body::Vendor(vendor.clone())).tlv(Tlv::LegacyBinding(1111));
    let seen = sim.order(cisco).unwrap();
    assert_eq!(
        (sim.policy(5).bindings.label(), sim.lsp("a").intent.preference()),
        (Some(1111), 300)
    );
    assert!(seen.has(binding(1111)) && !seen.has(Tlv::LegacyBinding(1111)));
    assert_eq!(seen.block().cisco_value(1), None);

    let both = initiate("b", SrMpls).with(Body::Vendor(vendor)).tlv(Tlv::LegacyBinding(1111));
    sim.order(both.color(6).tlv(binding(2222))).unwrap();
    assert_eq!(sim.policy(6).bindings.label(), Some(2222));

    sim.configure(|entity| entity.peers[0].compatibility.cisco_legacy = true);
    assert_eq!(sim.seen("a").block().cisco_value(1), Some(5));
    assert!(sim.seen("a").has(Tlv::LegacyBinding(1111)));
    assert_eq!(sim.told("a"), Ok(Ok((5, ColorEncoding::Vendor))));
}

#[test]
fn rule_12_a_draft_peer_is_10_44_until_it_is_named() {
    let mut sim = Sim::with(open_with(&[], &[71]), |_| {});
    let unusable = Negotiation { advertised: true, received: true, negotiated: false };
    assert_eq!(sim.peer(A).sr_policy_association(), unusable);
    assert_eq!(sim.order(candidate("x", 5, 1)), Err((10, 44)));
    assert!(!sim.peer(A).is_up() && sim.close_reason().contains("sr-policy-draft"));
    sim.configure(|entity| entity.peers[0].compatibility.sr_policy_draft = true);
    assert_eq!(sim.order(candidate("x", 5, 1)).unwrap().policy_color(), Some(5));
}

#[test]
fn rule_12_the_error_object_can_come_first() {
    let mut sim = Sim::up();
    sim.configure(|entity| entity.peers[0].compatibility.error_object_first = true);
    assert_eq!(
        sim.send(A, delete(9))[0].to_string(),
        "PCErr PCEP-ERROR(19/3 unknown PLSP-ID) SRP(7, remove)"
    );
    assert_eq!(sim.pces[A].connected_at.len(), 1);
}
