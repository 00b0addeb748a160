//! Path Protection Association Groups (RFC 8745).

use super::*;
use crate::pcep::{Endpoints, LspIdentifiers, PathProtection};

fn identifiers(seen: &Seen) -> LspIdentifiers {
    first!(seen.lsp().tlvs, Tlv::LspIdentifiers(ids) => *ids).unwrap()
}

fn member(name: &str, protection_type: u8, protecting: bool) -> Message {
    initiate(name, RsvpTe).join(in_group(9, protection_type, protecting))
}

#[test]
fn a_configured_group_shares_its_identifiers_and_ends_with_the_r_flag() {
    let mut sim = Sim::up();
    let protection_type = ProtectionType::OnePlusOneBidirectional;
    sim.set_tunnel(TunnelConfig { protection_type, ..protected("t", 1) });
    let (working, protection) = (sim.seen("t/w"), sim.seen("t/p"));
    assert_eq!(LspIdentifiers { lsp_id: 2, ..identifiers(&working) }, identifiers(&protection));
    for (seen, protecting) in [(&working, false), (&protection, true)] {
        let role = PathProtection { protection_type: 0x10, secondary: false, protecting };
        assert_eq!(seen.association(1).unwrap().tlvs.0, [Tlv::PathProtection(role)]);
    }
    sim.order(update(&working).join(working.association(1).unwrap().clone()).with(hops(&[])))
        .unwrap();
    assert_eq!(sim.seen("t/p").state(), OperationalState::Active);

    sim.set_tunnel(TunnelConfig { paths: vec![path("w", Role::Working)], ..tunnel("t", Some(1)) });
    assert!(sim.seen("t/w").association(1).unwrap().remove);
    assert!(sim.order(update(&working)).unwrap().association(1).is_none());
}

#[test]
fn the_group_is_withheld_only_from_a_pce_that_lists_other_types() {
    let others = open_with(&[Tlv::AssociationTypes(vec![6])], &[]);
    for (open, ours, sent) in
        [(others, true, false), (open_with(&[], &[35]), true, true), (pce_open(), false, false)]
    {
        let mut sim = Sim::with(open, |entity| entity.path_protection_association = ours);
        sim.set_tunnel(protected("t", 1));
        assert_eq!(sim.seen("t/p").association(1).is_some(), sent);
        assert_eq!(sim.order(member("x", 4, false)).err(), (!ours).then_some((26, 1)));
    }
}

#[test]
fn a_pces_group_is_one_tunnel_named_after_its_first_lsp() {
    let mut sim = Sim::up();
    let second_copy = Tlv::PathProtection(PathProtection::default());
    let working = sim.order(member("w", 4, false)).unwrap();
    let protection = sim.order(member("p", 4, true).group_tlv(second_copy)).unwrap();
    let late = sim.order(initiate("late", RsvpTe)).unwrap();
    let late = sim.order(update(&late).join(in_group(9, 4, false))).unwrap();
    assert_eq!(protection.association(1), Some(&in_group(9, 4, true)));
    let tunnel_ids = [&working, &protection, &late].map(|seen| identifiers(seen).tunnel_id);
    assert_eq!(tunnel_ids, [1; 3]);
    sim.order(delete(working.id())).unwrap();
    assert_eq!(Vec::from_iter(sim.pcc.snapshot().lsps.tunnels.keys()), ["w"]);
    assert_eq!(sim.order(initiate("w", RsvpTe)), Err((23, 1)));
    sim.order(member("w", 4, false)).unwrap();

    let leaving = update(&protection).join(in_group(9, 4, true)).group(|it| it.remove = true);
    assert!(sim.order(leaving.clone()).unwrap().association(1).unwrap().remove);
    assert_eq!(sim.order(leaving), Err((26, 4)));
}

#[test]
fn a_member_that_does_not_fit_gets_its_error() {
    let mut sim = Sim::up();
    sim.set_tunnel(protected("t", 1));
    sim.set_tunnel(tunnel("single", None));
    let configured = sim.seen("t/p").association(1).unwrap().clone();
    let working = sim.order(member("w", 8, false)).unwrap();
    sim.order(member("p", 8, true)).unwrap();
    sim.order(member("n", 4, true).group(|it| it.id = 10)).unwrap();
    let ends = |source, destination| {
        Body::Endpoints(Endpoints { source: ip(source), destination: ip(destination) })
    };
    let other_tunnel =
        Tlv::LspIdentifiers(LspIdentifiers { tunnel_id: 99, ..identifiers(&working) });
    for (request, code) in [
        (update(&sim.seen("t/p")).join(configured.clone()).group(|it| it.remove = true), (26, 5)),
        (member("x", 0x10, true), (26, 6)),
        (update(&working).join(in_group(9, 4, false)), (26, 6)),
        (member("x", 8, true).join(in_group(11, 8, false)), (26, 6)),
        (member("x", 8, false).join(in_group(11, 8, false)), (26, 7)),
        (member("x", 8, false).group(|it| it.id = 0), (26, 7)),
        (update(&sim.seen("single/p")).join(in_group(11, 4, false)), (26, 7)),
        (member("x", 8, true).with(ends(HEADEND, "192.0.2.8")), (26, 9)),
        (member("x", 8, true).with(ends("192.0.2.8", TAIL)), (26, 9)),
        (member("x", 8, true).tlv(other_tunnel), (26, 9)),
        (member("x", 8, false), (26, 10)),
        (member("x", 8, true), (26, 10)),
        (member("x", 4, true).group(|it| it.id = 10), (26, 10)),
        (initiate("x", RsvpTe).color(1).join(configured), (26, 10)),
        (member("x", 1, false), (26, 11)),
    ] {
        assert_eq!(sim.order(request.clone()), Err(code), "{request}");
    }
    // A new route for a member is make-before-break, and no further member.
    sim.order(update(&working).join(in_group(9, 8, false)).with(hops(&["192.0.2.2", TAIL])))
        .unwrap();
}

#[test]
fn one_for_n_has_32_working_lsps_at_most() {
    let mut sim = Sim::up();
    let outcomes =
        Vec::from_iter((0..33).map(|n| sim.order(member(&n.to_string(), 4, false)).err()));
    assert_eq!(outcomes[31..], [None, Some((26, 10))]);
    sim.order(member("p", 4, true)).unwrap();
}
