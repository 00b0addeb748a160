use super::*;
use crate::forwarding::fake::{labels, sids};
use crate::forwarding::linux::route::MAIN_TABLE;

fn id(color: u32) -> PolicyId {
    PolicyId { color, endpoint: [192, 0, 2, 9].into() }
}

fn hop(link: u32, stack: &[u32]) -> NextHop {
    NextHop { link, gateway: None, encap: Encap::Labels(stack.to_vec()), weight: 1 }
}

fn slot(prefix: &str) -> Slot {
    Slot::Prefix { table: MAIN_TABLE, prefix: prefix.parse().unwrap() }
}

fn route(prefix: &str, ours: bool) -> Option<KernelRoute> {
    let next_hops = vec![hop(2, &[])];
    Some(KernelRoute {
        slot: slot(prefix),
        takes_slot: ours,
        our_protocol: ours,
        backstop: false,
        next_hops,
    })
}

fn underlay() -> Underlay {
    let mut underlay = Underlay::default();
    underlay.set_features(Features { mpls: true, srv6: true });
    (1..=3).for_each(|link| underlay.set_link(link, true));
    underlay.set_label(100, Some(vec![hop(LOOPBACK, &[])]));
    underlay.set_label(200, Some(vec![hop(2, &[])]));
    underlay.set_label(300, Some(vec![hop(2, &[302]), hop(3, &[303])]));
    underlay
}

fn resolve(underlay: &mut Underlay, color: u32, route: &Route) -> Result<Vec<NextHop>, String> {
    let mut hops = underlay.resolve(id(color), route, &mut |_| self::route("a::/16", false))?;
    crate::forwarding::linux::route::fit_weights(&mut hops);
    Ok(hops)
}

#[test]
fn the_first_label_is_treated_as_its_route_says() {
    let resolve = |stack: &[u32]| resolve(&mut underlay(), 1, &labels(stack));
    assert_eq!(resolve(&[200, 7]), Ok(vec![hop(2, &[7])]));
    assert_eq!(resolve(&[100, 300, 7]), Ok(vec![hop(2, &[302, 7]), hop(3, &[303, 7])]));
    assert_eq!(resolve(&[400, 200]), Err("no route for label 400".into()));
    assert_eq!(resolve(&[100]), Err("every label ends at this node".into()));
    assert_eq!(resolve(&[300; 30]), Err("30 labels, where 29 fit".into()));
}

#[test]
fn lists_that_resolve_share_the_traffic_by_weight() {
    let list = |weight, label| SegmentList { weight, segments: vec![label] };
    let route = Route::SrMpls(vec![list(9, 400), list(1, 200), list(2, 300), list(2, 200)]);
    let hops = resolve(&mut underlay(), 1, &route).unwrap();
    assert_eq!(hops, [NextHop { weight: 3, ..hop(2, &[]) }, hop(2, &[302]), hop(3, &[303])]);
}

#[test]
fn a_change_affects_only_the_policies_that_depend_on_it() {
    let mut underlay = underlay();
    for (color, route) in
        (1..).zip([labels(&[200]), labels(&[300]), labels(&[400]), sids(&["a::1"])])
    {
        let _ = resolve(&mut underlay, color, &route);
    }
    underlay.set_label(400, Some(vec![hop(2, &[])]));
    underlay.set_label(200, Some(vec![hop(2, &[])]));
    underlay.suspect(slot("b::/16"));
    assert_eq!(underlay.take_affected(&mut |_| unreachable!()), [id(3)].into());

    underlay.set_link(3, false);
    assert_eq!(underlay.take_affected(&mut |_| route("a::/16", false)), [id(2)].into());
    underlay.suspect(slot("a::/16"));
    assert_eq!(underlay.take_affected(&mut |_| None), [id(4)].into());

    (1..=4).for_each(|color| underlay.release(id(color)));
    assert!(underlay.users.is_empty() && underlay.sids.is_empty());
}

#[test]
fn a_path_never_rides_on_our_own_route() {
    let mut underlay = underlay();
    resolve(&mut underlay, 1, &sids(&["a::1"])).unwrap();
    assert_eq!(underlay.captured_by(slot("a::/64")), "a::1".parse().ok());
    assert_eq!(underlay.captured_by(slot("::/0")), None);

    let error = underlay.resolve(id(2), &sids(&["b::1"]), &mut |_| route("::/0", true));
    assert_eq!(error, Err("no route to b::1 but our own, ::/0 in table 254".into()));
}

#[test]
fn a_missing_feature_is_named_until_it_appears() {
    let mut underlay = underlay();
    underlay.set_features(Features::default());
    assert_eq!(resolve(&mut underlay, 1, &labels(&[200])), Err(NO_MPLS.into()));
    assert_eq!(resolve(&mut underlay, 2, &sids(&["a::1"])), Err(NO_SRV6.into()));
    underlay.set_features(Features { mpls: true, srv6: true });
    assert_eq!(underlay.take_affected(&mut |_| None), [id(1), id(2)].into());
}
