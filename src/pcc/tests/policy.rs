//! SR policies: RFC 9862 on the wire, RFC 9256 for selection, RFC 9604 for binding SIDs.

use super::*;
use crate::pcep::codes::class;
use crate::pcep::{BindingValue, CandidatePathId, SidStructure};

fn with_id(name: &str, id: CandidatePathId) -> Message {
    candidate(name, 5, 0).group(|group| group.tlvs.0[1] = Tlv::CandidatePathId(id))
}

fn asks(value: BindingValue) -> Tlv {
    Tlv::Binding { remove: false, value }
}

fn withdraws(value: BindingValue) -> Tlv {
    Tlv::Binding { remove: true, value }
}

#[test]
fn a_configured_policy_is_reported_whole() {
    let mut sim = Sim::with(pce_open(), |entity| entity.asn = 64496);
    let mut config = PolicyConfig {
        name: Some("gold".into()),
        priority: 9,
        drop_upon_invalid: true,
        explicit_null: Some(ExplicitNull::Both),
        binding_label: Some(24001),
        ..policy(5)
    };
    config.candidate_paths[0].name = Some("main".into());
    sim.set_policy(config.clone());
    assert_eq!(
        sim.seen(&configured_path(5)).0.to_string(),
        "PCRpt SRP(0, setup-type 1) LSP(1, [DA], Active, 192.0.2.1 to 192.0.2.9 tunnel 1 lsp 1, \
         name \"sr/5/192.0.2.9/1\", binding 24001, priority 9, explicit-null 3, \
         drop-upon-invalid true) ASSOCIATION(type 6, id 1, source 192.0.2.1, color 5, \
         endpoint 192.0.2.9, policy-name \"gold\", origin 30 asn 64496 originator 192.0.2.1 \
         discriminator 1, path-name \"main\", preference 100) ERO(label 16002, label 16009)"
    );
    sim.set_policy(PolicyConfig { priority: 1, ..config });
    assert!(sim.seen(&configured_path(5)).has(Tlv::ComputationPriority(1)));
}

#[test]
fn identifiers_are_the_same_for_every_pce_and_path() {
    let mut sim = Sim::up();
    sim.add_peer(B, 0);
    sim.set_policy(policy(5));
    sim.order(candidate("x", 5, 1).group(|it| it.source = ip(OUR_END))).unwrap();
    for seen in sim.pces.iter().flat_map(|pce| pce.lsps.values()) {
        let group = seen.association(6).unwrap();
        assert_eq!((group.source, group.tlvs.policy_id()), (ip(HEADEND), Some((5, ip(TAIL)))));
    }
    assert_eq!(sim.pces[B].find("x").unwrap().association(6), sim.seen("x").association(6));
}

#[test]
fn a_bad_association_gets_its_error() {
    let mut sim = Sim::up();
    let seen = sim.order(candidate("c", 5, 1)).unwrap();
    let tunnel = sim.order(initiate("t", RsvpTe)).unwrap();
    let new = || candidate("x", 5, 2);
    let ours =
        CandidatePathId { protocol_origin: 30, originator_address: ip(HEADEND), ..candidate_id(1) };
    for (request, code) in [
        (new().group(|it| it.tlvs.0.truncate(1)), (6, 21)),
        (new().group(|it| drop(it.tlvs.0.remove(0))), (6, 21)),
        (new().group_tlv(Tlv::PolicyName(b"a\nb".into())), (24, 1)),
        (new().join(in_policy(6, 2)), (26, 7)),
        (initiate("x", RsvpTe).join(in_policy(5, 2)), (26, 7)),
        (update(&tunnel).join(in_policy(5, 2)), (26, 7)),
        (new().group(|it| it.id = 2), (26, 20)),
        (new().group(|it| it.source = ip(TAIL)), (26, 20)),
        (new().group(|it| it.tlvs.0[0] = Tlv::ExtendedAssociationId(vec![1; 12])), (26, 20)),
        (update(&seen).join(in_policy(5, 1)).group(|it| it.remove = true), (26, 20)),
        (update(&seen).join(in_policy(5, 2)), (26, 21)),
        (candidate("x", 5, 1), (26, 21)),
        (with_id("x", ours), (26, 21)),
        (with_id("x", CandidatePathId { protocol_origin: 1, ..candidate_id(2) }), (26, 21)),
    ] {
        assert_eq!(sim.order(request.clone()), Err(code), "{request}");
    }
    let mut sim = Sim::with(pce_open(), |entity| entity.sr_policy_association = false);
    assert_eq!(sim.order(new()), Err((26, 1)));
    let mut sim = Sim::with(open_with(&[Tlv::AssociationTypes(vec![1])], &[]), |_| {});
    assert_eq!(sim.order(new()), Err((26, 1)));
}

#[test]
fn the_association_alone_can_name_headend_and_destination() {
    let mut sim = Sim::up();
    let request =
        candidate("x", 5, 1).without(class::END_POINTS).group(|it| it.source = ip(OUR_END));
    assert_eq!(sim.order(request).unwrap().association(6).unwrap().source, ip(HEADEND));
    assert_eq!(sim.lsp("x").destination, ip(TAIL));
}

#[test]
fn the_first_copy_of_each_tlv_counts_and_updates_keep_the_rest() {
    let mut sim = Sim::up();
    let request = candidate("x", 5, 1)
        .group_tlv(Tlv::Preference(7))
        .group_tlv(Tlv::Preference(8))
        .group_tlv(Tlv::PolicyName(b"gold\0\0".into()))
        .tlv(Tlv::ComputationPriority(1))
        .tlv(Tlv::ComputationPriority(2));
    let first = sim.order(request).unwrap();
    assert!(first.has(Tlv::ComputationPriority(1)));
    assert_eq!(
        (sim.lsp("x").intent.preference(), sim.policy(5).name.as_deref()),
        (7, Some("gold"))
    );
    assert_eq!(sim.order(update(&first)).unwrap(), first);
}

#[test]
fn tlvs_68_to_70_need_the_pces_flag_in_both_directions() {
    let tlvs = [
        Tlv::ComputationPriority(1),
        Tlv::ExplicitNull(2),
        Tlv::Invalidation { dropping: false, drop_enabled: true },
    ];
    for flag in 0..3 {
        let mut sim =
            Sim::with(open_with(&[Tlv::SrPolicyCapability(1 << flag | 0x8000)], &[]), |_| {});
        sim.add_peer(B, 0);
        let seen =
            sim.order(tlvs.iter().cloned().fold(candidate("x", 5, 1), Request::tlv)).unwrap();
        assert_eq!(seen.lsp().tlvs.0[2..], [tlvs[flag].clone()]);
        let taken = tlvs.clone().map(|tlv| sim.pces[B].find("x").unwrap().has(tlv));
        assert_eq!(taken, [0, 1, 2].map(|index| index == flag));
    }
}

#[test]
fn explicit_null_is_void_for_srv6_and_unknown_values_and_below_configuration() {
    let mut sim = Sim::up();
    sim.set_policy(PolicyConfig { explicit_null: Some(ExplicitNull::None), ..policy(7) });
    for (request, reported) in [
        (initiate("a", Srv6).join(in_policy(5, 1)).tlv(Tlv::ExplicitNull(1)), None),
        (candidate("b", 6, 1).tlv(Tlv::ExplicitNull(9)), None),
        (candidate("c", 7, 1).tlv(Tlv::ExplicitNull(1)), Some(4)),
    ] {
        let seen = sim.order(request).unwrap();
        assert_eq!(first!(seen.lsp().tlvs, Tlv::ExplicitNull(code) => *code), reported);
    }
}

#[test]
fn each_loser_has_the_step_at_which_it_lost() {
    let mut sim = Sim::up();
    let bgp = |id| CandidatePathId { protocol_origin: 20, ..id };
    for request in [
        with_id("invalid", bgp(candidate_id(9))).with(labels(&[])),
        with_id("preference", bgp(candidate_id(8))).group_tlv(Tlv::Preference(99)),
        with_id("origin", candidate_id(7)),
        with_id("originator", CandidatePathId { originator_asn: 64501, ..bgp(candidate_id(6)) }),
        with_id("discriminator", bgp(candidate_id(1))),
        with_id("winner", bgp(candidate_id(2))),
    ] {
        sim.order(request).unwrap();
    }
    use NonSelection::*;
    let lsps = sim.pcc.snapshot().lsps;
    let reasons = Vec::from_iter(lsps.by_id.values().filter_map(|lsp| lsp.status.non_selection));
    assert_eq!(
        reasons,
        [Invalid, LowerPreference, LowerProtocolOrigin, HigherOriginator, LowerDiscriminator]
    );
    assert_eq!(sim.seen("winner").state(), OperationalState::Active);

    sim.pcc.set_segment_list("list", &[Segment::Label(16)], sim.now);
    sim.set_policy(policy(5));
    assert_eq!(sim.seen("winner").state(), OperationalState::Up);
    sim.pcc.remove_policy(key(5), sim.now);
    assert_eq!((sim.lsp("winner").status.active, sim.policy(5).origin()), (true, Origin::Pce));
}

#[test]
fn an_empty_ero_takes_the_path_down_and_the_next_takes_over() {
    let mut sim = Sim::up();
    sim.set_policy(policy(5));
    let better = sim.order(candidate("x", 5, 1).group_tlv(Tlv::Preference(200))).unwrap();
    assert_eq!(sim.seen(&configured_path(5)).state(), OperationalState::Up);
    assert_eq!(
        sim.order(update(&better).with(labels(&[]))).unwrap().state(),
        OperationalState::Down
    );
    assert_eq!(sim.seen(&configured_path(5)).state(), OperationalState::Active);

    sim.order(update(&better)).unwrap();
    sim.set_policy(PolicyConfig { admin_up: false, drop_upon_invalid: true, ..policy(5) });
    assert_eq!(
        (sim.policy(5).state, sim.policy(5).down_reason),
        (PolicyState::Down, Some(DownReason::AdminDown))
    );
    assert_eq!(sim.seen("x").state(), OperationalState::Down);
}

#[test]
fn the_best_path_with_drop_enabled_drops_when_none_is_valid() {
    let mut sim = Sim::up();
    let drops = |dropping| Tlv::Invalidation { dropping, drop_enabled: true };
    let valid = sim.order(candidate("valid", 5, 9)).unwrap();
    for (name, discriminator) in [("worse", 1), ("better", 2)] {
        let request = candidate(name, 5, discriminator).with(labels(&[])).tlv(drops(true));
        assert!(sim.order(request).unwrap().has(drops(false)));
    }
    sim.order(update(&valid).with(labels(&[]))).unwrap();
    assert_eq!(sim.policy(5).state, PolicyState::Dropping);
    let states = ["valid", "worse", "better"].map(|name| sim.seen(name).state() as u8);
    assert!(states == [0, 0, 1] && sim.seen("better").has(drops(true)));
}

#[test]
fn pcep_carries_the_heaviest_valid_list_and_follows_its_changes() {
    let (mut sim, name) = (Sim::up(), configured_path(5));
    sim.set_list("light", &[20]);
    sim.set_list("heavy", &[30, 31]);
    let lists = [("light", 1), ("heavy", 3), ("list", 0)];
    sim.set_policy(PolicyConfig { candidate_paths: vec![explicit(1, 100, &lists)], ..policy(5) });
    assert_eq!(sim.order(update(&sim.seen(&name))).unwrap().ero(), labels(&[30, 31]));
    assert_eq!(sim.lsp(&name).intent.route.lists().count(), 2);
    sim.configure(|entity| entity.msd = 1);
    assert_eq!(sim.seen(&name).ero(), labels(&[20]));
    sim.set_list("light", &[]);
    assert_eq!(sim.lsp(&name).status.down_reason, Some(DownReason::MsdExceeded));
    sim.set_list("heavy", &[]);
    assert_eq!(sim.lsp(&name).status.down_reason, Some(DownReason::InvalidSegmentList));

    let old = sim.seen(&name).id();
    sim.pcc.set_segment_list("heavy", &[Segment::Srv6(1.into())], sim.now);
    sim.run();
    assert!(sim.lsp(&name).setup == Srv6 && !sim.pces[A].lsps.contains_key(&old));
    sim.set_list("light", &[20]);
    assert_eq!(sim.lsp(&name).status.down_reason, Some(DownReason::InvalidSegmentList));
}

#[test]
fn a_bad_binding_rejects_the_whole_message() {
    let mut sim = Sim::up();
    sim.order(candidate("holder", 6, 1).tlv(binding(100))).unwrap();
    let seen = sim.order(candidate("x", 5, 1).tlv(binding(200))).unwrap();
    let structure = SidStructure([64, 64, 1, 0]);
    let oversized = BindingValue::StructuredSrv6Sid { sid: 9.into(), behavior: 14, structure };
    for (tlvs, code) in [
        (vec![asks(oversized)], (10, 37)),
        (vec![binding(15)], (32, 1)),
        (vec![asks(BindingValue::Unknown(9, vec![1; 4]))], (32, 1)),
        (vec![binding(100)], (32, 2)),
        (vec![binding(300), binding(301)], (32, 2)),
        (vec![asks(BindingValue::Empty(2))], (32, 3)),
        (vec![withdraws(BindingValue::Empty(0))], (32, 4)),
        (vec![withdraws(BindingValue::Label(201))], (32, 4)),
        (vec![binding(300), asks(BindingValue::LabelStackEntry(300 << 12))], (32, 5)),
    ] {
        let faulty = tlvs.into_iter().fold(update(&seen), Request::tlv);
        assert_eq!(sim.order(update(&seen).with(labels(&[99])).and(faulty)), Err(code));
    }
}

#[test]
fn a_binding_stays_until_withdrawn_and_a_change_withdraws_the_old() {
    let mut sim = Sim::up();
    sim.add_peer(B, 0);
    let sid = asks(BindingValue::Srv6Sid(9.into()));
    let seen = sim.order(candidate("x", 5, 1).tlv(binding(100)).tlv(sid.clone())).unwrap();
    sim.order(candidate("sibling", 5, 0).tlv(binding(100))).unwrap();
    assert!(sim.order(update(&seen)).unwrap().has(binding(100)));
    let old = withdraws(BindingValue::Label(100));
    sim.order(update(&seen).tlv(old.clone()).tlv(binding(101))).unwrap();
    for seen in sim.pces.iter().map(|pce| pce.find("x").unwrap()) {
        assert!(seen.has(old.clone()) && seen.has(binding(101)) && seen.has(sid.clone()));
    }
    assert!(!sim.order(update(&seen)).unwrap().has(old));
    let again = update(&seen).tlv(withdraws(BindingValue::Label(101))).tlv(binding(101));
    assert!(sim.order(again).unwrap().has(binding(101)));
}

#[test]
fn a_label_of_our_choosing_is_one_for_each_policy() {
    let mut sim = Sim::up();
    for (name, color, discriminator, label) in
        [("a", 5, 1, 900_000), ("b", 6, 1, 900_001), ("c", 5, 2, 900_000)]
    {
        let request = candidate(name, color, discriminator).tlv(asks(BindingValue::Empty(0)));
        assert!(sim.order(request).unwrap().has(binding(label)));
    }
}

#[test]
fn a_configured_binding_goes_to_the_first_policy_and_then_to_the_next() {
    let mut sim = Sim::up();
    let wanting = |color, specified_binding_only| PolicyConfig {
        binding_label: Some(100),
        specified_binding_only,
        ..policy(color)
    };
    sim.set_policy(wanting(5, false));
    sim.set_policy(wanting(6, true));
    sim.set_policy(wanting(7, false));
    let outcome = |sim: &Sim| {
        [5, 6, 7].map(|color| (sim.policy(color).state, sim.policy(color).bindings.label()))
    };
    use PolicyState::{Down, Up};
    assert_eq!(outcome(&sim), [(Up, Some(100)), (Down, None), (Up, None)]);
    assert_eq!(
        sim.lsp(&configured_path(6)).status.down_reason,
        Some(DownReason::BindingSidUnavailable)
    );
    assert_eq!(sim.order(candidate("x", 8, 1).tlv(binding(100))), Err((32, 2)));
    sim.set_policy(policy(5));
    assert_eq!(outcome(&sim), [(Up, None), (Up, Some(100)), (Up, None)]);
    assert!(sim.seen(&configured_path(5)).has(withdraws(BindingValue::Label(100))));
    assert!(sim.seen(&configured_path(6)).has(binding(100)));
}
