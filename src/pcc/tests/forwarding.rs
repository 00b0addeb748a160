//! With a data plane that answers for each path.

use super::*;
use crate::forwarding::{Change, Entry, Key, PathId, PathStatus, Route};
use OperationalState::{Active, Down, GoingUp, Up};

fn with_data_plane() -> Sim {
    let mut sim = Sim::new(Options { data_plane: true, ..Options::default() });
    sim.add_peer(A, 0);
    sim
}

fn changes(sim: &mut Sim) -> Vec<Change> {
    std::iter::from_fn(|| sim.pcc.poll_forwarding()).collect()
}

fn entry(sim: &mut Sim) -> Entry {
    match &changes(sim)[..] {
        [Change::Set(entry)] => entry.clone(),
        other => panic!("{other:?}"),
    }
}

fn answer(sim: &mut Sim, path: PathId, up: bool) {
    let status = if up { PathStatus::Up } else { PathStatus::Down { reason: "no route".into() } };
    sim.pcc.handle_path_status(path, status, sim.now);
    sim.run();
}

#[test]
fn without_one_nothing_is_queued() {
    let mut sim = Sim::up();
    sim.set_tunnel(tunnel("t", None));
    sim.pcc.resync_forwarding();
    assert_eq!((changes(&mut sim), sim.seen("t/p").state()), (vec![], Active));
}

#[test]
fn protection_takes_over_from_a_failed_path_and_gives_back() {
    let mut sim = with_data_plane();
    sim.set_tunnel(protected("t", 1));
    let states = |sim: &Sim| ["t/w", "t/p"].map(|name| sim.seen(name).state());
    let first = entry(&mut sim);
    let (working, protection) = (first.paths[0].id, first.paths[1].id);
    assert_eq!(
        (first.active, first.source, states(&sim)),
        (Some(working), Some(ip(HEADEND)), [GoingUp; 2])
    );
    answer(&mut sim, protection, true);
    answer(&mut sim, working, true);
    assert_eq!(states(&sim), [Active, Up]);
    answer(&mut sim, working, false);
    assert_eq!(states(&sim), [Down, Active]);
    assert_eq!(entry(&mut sim), Entry { active: Some(protection), ..first.clone() });
    assert_eq!(sim.lsp("t/w").forwarding_error(), Some("no route"));
    let failed = |event: &Event| {
        matches!(
            event,
            Event::LspStateChanged { down_reason: Some(DownReason::ForwardingFailed), .. }
        )
    };
    assert!(sim.events.iter().any(failed));
    assert_eq!(sim.pcc.lsp_counts().map(|(_, count)| count), [1, 0, 1, 0, 0]);
    answer(&mut sim, working, true);
    assert_eq!(entry(&mut sim), first);
}

#[test]
fn a_better_path_waits_for_its_answer_and_a_rerouted_one_stays_active() {
    let mut sim = with_data_plane();
    sim.set_policy(PolicyConfig { binding_label: Some(100), ..policy(5) });
    let old = entry(&mut sim).paths[0].id;
    assert_eq!(sim.policy(5).state, PolicyState::Down);
    answer(&mut sim, old, true);
    let seen = sim.order(candidate("x", 5, 1).group_tlv(Tlv::Preference(200))).unwrap();
    let waiting = entry(&mut sim);
    assert_eq!(
        (waiting.active, waiting.binding_label, seen.state()),
        (Some(old), Some(100), GoingUp)
    );
    assert_eq!(sim.lsp("x").status.non_selection, Some(NonSelection::NotInstalled));
    let better = waiting.paths[0].id;
    answer(&mut sim, better, true);
    assert_eq!((sim.seen("x").state(), sim.seen("x").srp_id()), (Active, SRP_ID));

    sim.order(update(&seen).with(labels(&[20]))).unwrap();
    let rerouted = entry(&mut sim);
    assert!(rerouted.active == Some(rerouted.paths[0].id) && rerouted.paths[0].id != better);
    assert!(matches!(&rerouted.paths[0].route, Route::SrMpls(lists) if lists[0].segments == [20]));
    answer(&mut sim, better, false);
    assert_eq!((sim.seen("x").state(), sim.policy(5).state), (GoingUp, PolicyState::Up));
}

#[test]
fn a_failed_initiation_is_24_3_and_the_policy_may_drop() {
    let mut sim = with_data_plane();
    let drops = Tlv::Invalidation { dropping: false, drop_enabled: true };
    sim.order(candidate("x", 5, 1).tlv(drops)).unwrap();
    let path = entry(&mut sim).paths[0].id;
    for up in [false, true, false] {
        answer(&mut sim, path, up);
    }
    let dropping = entry(&mut sim);
    assert_eq!((sim.pces[A].errors(), dropping.drop, dropping.active), (vec![(24, 3)], true, None));
}

#[test]
fn changes_merge_and_what_came_and_went_unseen_is_forgotten() {
    let mut sim = with_data_plane();
    sim.set_tunnel(tunnel("kept", None));
    sim.set_tunnel(tunnel("known", None));
    changes(&mut sim);
    sim.add_peer(B, 7);
    sim.set_tunnel(tunnel("unseen", None));
    sim.remove_tunnel("unseen");
    sim.set_tunnel(tunnel("known", Some(1)));
    sim.remove_tunnel("known");
    assert_eq!(changes(&mut sim), [Change::Remove(Key::Tunnel { name: "known".into() })]);
    sim.pcc.resync_forwarding();
    assert_eq!(entry(&mut sim).key, Key::Tunnel { name: "kept".into() });
    sim.configure(|entity| entity.addresses = vec![ip("192.0.2.5")]);
    assert_eq!(entry(&mut sim).source, Some(ip("192.0.2.5")));
}

#[test]
fn a_color_that_the_host_lacks_is_19_31() {
    let mut sim = with_data_plane();
    sim.pcc.set_host_colors(Some(vec![1..=9]));
    assert_eq!(sim.order(initiate("x", RsvpTe).color(10)), Err((19, 31)));
    assert_eq!(changes(&mut sim), []);
    sim.pcc.set_host_colors(None);
    sim.order(initiate("x", RsvpTe).color(10)).unwrap();
}
