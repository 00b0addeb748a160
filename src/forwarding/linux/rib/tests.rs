use super::*;

fn id(color: u32) -> PolicyId {
    PolicyId { color, endpoint: [192, 0, 2, 9].into() }
}

fn net(prefix: &str) -> IpNet {
    prefix.parse().unwrap()
}

fn slot(table: u32, prefix: &str) -> Slot {
    Slot::Prefix { table, prefix: net(prefix) }
}

fn push(stack: &[u32]) -> Option<Target> {
    let (gateway, encap) = (Some([10, 0, 0, 1].into()), Encap::Labels(stack.to_vec()));
    Some(Target::Forward(vec![NextHop { link: 2, gateway, encap, weight: 1 }]))
}

fn policy(target: Option<Target>) -> Policy {
    Policy {
        target,
        awaits_path: false,
        drop_upon_invalid: false,
        binding_label: None,
        binding_srv6_sid: None,
        explicit_null: ExplicitNull::default(),
    }
}

fn write(rib: &mut Rib) -> Vec<(Slot, Option<Target>)> {
    let jobs = rib.take_jobs(usize::MAX);
    jobs.iter().for_each(|job| rib.record(job.slot, None));
    jobs.into_iter().map(|job| (job.slot, job.target)).collect()
}

#[test]
fn the_highest_valid_color_gets_the_prefix() {
    let (mut rib, prefix) = (Rib::default(), net("10.1.0.0/16"));
    for color in [1, 2] {
        rib.steer(prefix, id(color));
        rib.set_policy(id(color), Some(policy(push(&[color]))));
    }
    assert_eq!(rib.steering_status(prefix, id(2)), RouteStatus::Pending);
    assert_eq!(write(&mut rib), [(slot(254, "10.1.0.0/16"), push(&[2]))]);
    assert_eq!(rib.steering_status(prefix, id(1)), RouteStatus::Superseded);
    assert_eq!(rib.steering_status(prefix, id(2)), RouteStatus::Installed);

    rib.set_policy(id(2), Some(policy(None)));
    assert_eq!(write(&mut rib), [(slot(254, "10.1.0.0/16"), push(&[1]))]);
    assert_eq!(rib.steering_status(prefix, id(2)), RouteStatus::NoValidPolicy);

    rib.set_policy(id(2), Some(policy(Some(Target::Blackhole))));
    assert_eq!(write(&mut rib), [(slot(254, "10.1.0.0/16"), Some(Target::Blackhole))]);
    assert_eq!(rib.steering_status(prefix, id(2)), RouteStatus::Dropping);
}

#[test]
fn a_table_takes_the_routes_of_its_color() {
    let mut rib = Rib::default();
    let any = PolicyId { color: 1, endpoint: Ipv6Addr::UNSPECIFIED.into() };
    rib.steer(net("10.1.2.3/16"), id(1));
    for id in [id(1), any, id(2)] {
        rib.set_policy(id, Some(policy(push(&[7]))));
    }
    write(&mut rib);
    rib.set_table(1, Some(1000));
    let expected = [
        (slot(254, "10.1.0.0/16"), None),
        (slot(1000, "10.1.0.0/16"), push(&[7])),
        (slot(1000, "192.0.2.9/32"), push(&[7])),
        (slot(1000, "::/0"), push(&[7])),
    ];
    assert_eq!(write(&mut rib), expected);

    rib.set_table(1, None);
    rib.unsteer(net("10.1.0.0/16"), id(1));
    assert!(write(&mut rib).iter().all(|(_, target)| target.is_none()));
    assert!(rib.claims.is_empty() && rib.exceptions.is_empty() && rib.table_users.is_empty());
}

#[test]
fn explicit_null_goes_below_the_stack_of_unlabelled_packets_once() {
    let stacks = |stack: &[u32], ipv4, ipv6| {
        let mut rib = Rib::default();
        rib.steer(net("10.1.0.0/16"), id(1));
        rib.steer(net("a::/16"), id(1));
        let explicit_null = ExplicitNull { ipv4, ipv6 };
        let policy = Policy { explicit_null, binding_label: Some(99), ..policy(push(stack)) };
        rib.set_policy(id(1), Some(policy));
        Vec::from_iter(write(&mut rib).into_iter().map(|(_, target)| target))
    };
    assert_eq!(stacks(&[7], true, true), [push(&[7, 0]), push(&[7, 2]), push(&[7])]);
    assert_eq!(stacks(&[7], false, false), [push(&[7]), push(&[7]), push(&[7])]);
    assert_eq!(stacks(&[7, 2], false, true), [push(&[7, 2]), push(&[7, 2]), push(&[7, 2])]);
    assert_eq!(stacks(&[], false, false), [push(&[]), push(&[2]), push(&[])]);
}

#[test]
fn a_binding_sid_of_the_other_data_plane_is_refused() {
    let mut rib = Rib::default();
    let bound = Policy { binding_srv6_sid: "b::1".parse().ok(), ..policy(push(&[7])) };
    rib.set_policy(id(1), Some(bound));
    assert_eq!(write(&mut rib), [(slot(254, "b::1/128"), None)]);
    assert!(matches!(rib.binding_statuses(id(1))[..], [(_, _, RouteStatus::Refused(_))]));
}

#[test]
fn a_change_costs_only_its_own_routes() {
    let mut rib = Rib::default();
    for color in 0..1000 {
        rib.steer(IpAddr::from(u32::to_be_bytes(color)).into(), id(color));
        rib.set_policy(id(color), Some(policy(push(&[7]))));
    }
    write(&mut rib);
    rib.set_policy(id(4), Some(policy(push(&[7]))));
    rib.set_policy(id(5), Some(policy(push(&[8]))));
    rib.steer(net("10.1.0.0/16"), id(6));
    let expected = [(slot(254, "0.0.0.5/32"), push(&[8])), (slot(254, "10.1.0.0/16"), push(&[7]))];
    assert_eq!(write(&mut rib), expected);
}

#[test]
fn the_way_out_of_a_table_is_written_before_the_way_in() {
    let (mut rib, encap) = (Rib::default(), Encap::Segments(vec!["a::1".parse().unwrap()]));
    let hop = NextHop { link: 2, gateway: None, encap, weight: 1 };
    rib.set_table(1, Some(7));
    rib.steer(net("::/0"), id(1));
    rib.set_policy(id(1), Some(policy(Some(Target::Forward(vec![hop])))));
    let first = rib.take_jobs(1).remove(0);
    assert_eq!((first.slot, first.target), (slot(7, "a::1/128"), Some(Target::Throw)));
    assert_eq!(write(&mut rib).len(), 2);
}
