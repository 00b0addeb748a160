//! The operator edits what a PCE has changed: the edited value wins, and the rest stays.

use super::*;
use crate::pcep::{Float, Lspa, Metric};

fn bound(metric_type: MetricType, value: f32) -> Metric {
    Metric {
        metric_type: metric_type as u8,
        bound: true,
        computed: false,
        value: Float::new(value),
    }
}

#[test]
fn a_tunnels_attributes_are_followed_one_by_one() {
    let mut sim = Sim::up();
    sim.set_tunnel(tunnel("t", None));
    let theirs = update(&sim.seen("t/p"))
        .with(Body::Lspa(
            Lspa { include_any: 2, setup_priority: 1, hold_priority: 1, ..Lspa::default() },
            Tlvs::default(),
        ))
        .with(Body::Bandwidth { existing: false, value: Float::new(1000.0) })
        .with(Body::Metric(bound(MetricType::Delay, 9.0)))
        .with(Body::Metric(bound(MetricType::HopCount, 9.0)));
    sim.order(theirs).unwrap();

    let constraints =
        Constraints { bounds: vec![(MetricType::HopCount, 5)], ..Constraints::default() };
    sim.set_tunnel(TunnelConfig { hold_priority: 3, constraints, ..tunnel("t", None) });
    let attributes = sim.lsp("t/p").intent.attributes.clone().unwrap();
    assert_eq!(attributes.bandwidth, Some(8000));
    assert_eq!(attributes.lspa, Some(Lspa { include_any: 2, hold_priority: 3, ..Lspa::default() }));
    assert_eq!(
        attributes.metrics,
        [bound(MetricType::Delay, 9.0), bound(MetricType::HopCount, 5.0)]
    );
}

#[test]
fn a_tunnel_keeps_a_pces_color_when_its_only_path_is_replaced() {
    let mut sim = Sim::up();
    sim.set_tunnel(tunnel("t", Some(1)));
    sim.order(update(&sim.seen("t/p")).color(2)).unwrap();
    sim.set_tunnel(TunnelConfig { paths: vec![path("q", Role::Working)], ..tunnel("t", Some(1)) });
    assert_eq!(sim.seen("t/q").color(), Some(2));
    sim.set_tunnel(tunnel("t", Some(3)));
    assert_eq!(sim.seen("t/p").color(), Some(3));
}

#[test]
fn a_policys_leaves_replace_what_a_pce_set() {
    let (mut sim, name) = (Sim::up(), configured_path(5));
    sim.set_policy(PolicyConfig { binding_label: Some(24001), ..policy(5) });
    let group = sim.seen(&name).association(6).unwrap().clone();
    let theirs = update(&sim.seen(&name)).tlv(Tlv::ComputationPriority(1)).tlv(binding(24002));
    let theirs = theirs.join(group).group(|group| group.tlvs.0.insert(0, Tlv::Preference(300)));
    sim.order(theirs).unwrap();

    let mut edited = PolicyConfig { binding_label: Some(24003), priority: 20, ..policy(5) };
    edited.candidate_paths[0].name = Some("named".into());
    sim.set_policy(edited);
    let seen = sim.seen(&name);
    assert!(seen.has(Tlv::ComputationPriority(20)) && seen.has(binding(24003)));
    let intent = sim.lsp(&name).intent.clone();
    assert_eq!((intent.preference(), intent.candidate_name()), (300, Some("named")));
}

#[test]
fn an_echo_leaves_a_policys_leaves_the_operators() {
    let mut sim = Sim::up();
    sim.set_policy(PolicyConfig {
        name: Some("gold".into()),
        priority: 10,
        drop_upon_invalid: true,
        explicit_null: Some(ExplicitNull::Both),
        ..policy(5)
    });
    sim.order(candidate("x", 5, 9)).unwrap();
    for name in [&configured_path(5), "x"] {
        let seen = sim.seen(name);
        let echo = update(&seen).lsp(|lsp| lsp.tlvs = seen.lsp().tlvs.clone());
        sim.order(echo.join(seen.association(6).unwrap().clone()).with(labels(&[]))).unwrap();
        assert_eq!(sim.lsp(name).intent.candidate, None);
    }
    assert_eq!(sim.policy(5).state, PolicyState::Dropping);
    sim.set_policy(policy(5));
    assert_eq!((sim.policy(5).state, sim.policy(5).name.clone()), (PolicyState::Down, None));
}
