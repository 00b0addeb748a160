//! The back end against a real kernel, read back with iproute2. Each test has a network
//! namespace of its own. `make test-dataplane` runs them.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tokio::task::JoinHandle;

use super::*;
use crate::forwarding::fake::{Fake, labels, policy, sids};
use crate::forwarding::{Entry, PathId, PathStatus, Route, SegmentList};

const NETWORK: &str = "
    link set lo up
    link add eth0 type veth peer name far0
    link add eth1 type veth peer name far1
    link set eth0 up \n link set far0 up \n link set eth1 up \n link set far1 up
    address add 10.0.1.1/24 dev eth0 \n address add fd00:1::1/64 dev eth0 nodad
    address add 10.0.2.1/24 dev eth1 \n address add fd00:2::1/64 dev eth1 nodad
    route add fc00:a::/32 via fd00:1::2
    route add fc00:b::/32 via fd00:2::2";

const LABELS: &str = "
    route add 100 as 101 via inet 10.0.1.2 dev eth0
    route add 200 via inet6 fd00:2::2 dev eth1";

const V4: &str = "198.51.100.0/24";
const V6: &str = "2001:db8::/32";

struct Lab {
    plane: Fake,
    steering: Steering,
    running: Option<JoinHandle<Error>>,
}

impl Lab {
    fn new() -> Self {
        // SAFETY: the call takes no pointer. It moves this thread, and what that starts later.
        let moved = unsafe { libc::unshare(libc::CLONE_NEWNET) };
        assert_eq!(moved, 0, "{}", io::Error::last_os_error());
        std::fs::write("/proc/sys/net/mpls/platform_labels", "2000").unwrap();
        ip("-0", NETWORK);
        ip("-M", LABELS);
        let mut lab = Self { plane: Fake::default(), steering: Steering::default(), running: None };
        lab.restart([]);
        lab
    }

    /// Starts afresh, with both prefixes steered to color 1.
    fn restart(&mut self, entries: impl IntoIterator<Item = Entry>) {
        self.running.take().inspect(|running| running.abort());
        let linux = Linux::open().unwrap();
        (self.plane, self.steering) = (Fake::default(), linux.steering());
        self.steering.configure(|rib| rib.restart_hold = Duration::from_secs(60));
        entries.into_iter().for_each(|entry| self.plane.set(entry));
        for prefix in [V4, V6] {
            self.steering.configure(|rib| rib.steer(prefix.parse().unwrap(), id(1)));
        }
        self.running = Some(tokio::spawn(linux.run(self.plane.clone())));
    }

    async fn status_becomes(&self, prefix: &str, expected: RouteStatus) {
        let status = || self.steering.read(|r| r.steering_status(prefix.parse().unwrap(), id(1)));
        becomes(status, expected).await;
    }

    async fn is_down(&self, path: PathId, reason: &str) {
        becomes(|| self.plane.status(path), Some(PathStatus::Down { reason: reason.into() })).await;
    }
}

fn id(color: u32) -> PolicyId {
    PolicyId { color, endpoint: [192, 0, 2, 9].into() }
}

/// Runs a command on each line, and returns the output with single spaces.
fn ip(family: &str, commands: &str) -> String {
    let mut ip = Command::new("ip");
    ip.args(Some(family).filter(|family| *family != "-0")).args(["-batch", "-"]);
    let mut ip = ip.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    ip.stdin.take().unwrap().write_all(commands.as_bytes()).unwrap();
    let output = ip.wait_with_output().unwrap();
    assert!(output.status.success(), "{commands}");
    Vec::from_iter(String::from_utf8(output.stdout).unwrap().split_whitespace()).join(" ")
}

async fn becomes<T: PartialEq<U> + fmt::Debug, U: fmt::Debug>(get: impl Fn() -> T, expected: U) {
    let deadline = Instant::now() + Duration::from_secs(15);
    while get() != expected {
        assert!(Instant::now() < deadline, "\n  found {:?}\n wanted {expected:?}", get());
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// Waits until these are our routes of the family, less the words that all of them have.
async fn ours_are(family: &str, expected: &str) {
    let ours = || {
        let table = if family == "-M" { "" } else { "table all" };
        let routes = ip(family, &format!("route show {table} proto 163"));
        [" metric 10", " pref medium", " onlink"].iter().fold(routes, |r, word| r.replace(word, ""))
    };
    becomes(ours, expected).await;
}

fn weighted<Sid>(first: Vec<Sid>, second: Vec<Sid>) -> Vec<SegmentList<Sid>> {
    vec![SegmentList { weight: 20, segments: first }, SegmentList { weight: 10, segments: second }]
}

#[tokio::test]
#[ignore = "needs a kernel with MPLS"]
async fn installs_weighted_label_stacks_and_a_binding_label() {
    let lab = Lab::new();
    let mut entry = policy(1, [(1, Route::SrMpls(weighted(vec![100, 7], vec![200, 8])))]);
    (entry.binding_label, entry.explicit_null.ipv6) = (Some(1000), true);
    lab.plane.set(entry.clone());
    let routes = "198.51.100.0/24 nexthop encap mpls 101/7 via 10.0.1.2 dev eth0 weight 2 \
        nexthop encap mpls 8 via inet6 fd00:2::2 dev eth1 weight 1";
    ours_are("-4", routes).await;
    let routes = "2001:db8::/32 nexthop encap mpls 101/7/2 via ::ffff:10.0.1.2 dev eth0 weight 2 \
        nexthop encap mpls 8/2 via fd00:2::2 dev eth1 weight 1";
    ours_are("-6", routes).await;
    let routes = "1000 nexthop as to 101/7 via inet 10.0.1.2 dev eth0 \
        nexthop as to 101/7 via inet 10.0.1.2 dev eth0 nexthop as to 8 via inet6 fd00:2::2 dev eth1";
    ours_are("-M", routes).await;

    ip("-M", "route del 100 \n route del 200");
    lab.is_down(1, "no route for label 100").await;
    for family in ["-4", "-6", "-M"] {
        ours_are(family, "").await;
    }
}

#[tokio::test]
#[ignore = "needs a kernel with SRv6"]
async fn installs_weighted_sid_lists_and_a_binding_sid() {
    let lab = Lab::new();
    let [a, b, c] = ["fc00:a::1", "fc00:b::1", "fc00:c::1"].map(|sid| sid.parse().unwrap());
    let mut entry = policy(1, [(1, Route::Srv6(weighted(vec![a, c], vec![b])))]);
    entry.binding_srv6_sid = "fc00::b".parse().ok();
    lab.plane.set(entry.clone());
    let (first, second) = ("segs 2 [ fc00:a::1 fc00:c::1 ]", "segs 1 [ fc00:b::1 ]");
    let (encap, bind) = ("encap seg6 mode encap", "encap seg6local action End.B6.Encaps");
    let routes = format!(
        "{V4} nexthop {encap} {first} dev eth0 weight 2 nexthop {encap} {second} dev eth1 weight 1"
    );
    ours_are("-4", &routes).await;
    let routes = [(V6, encap), ("fc00::b", bind)].map(|(prefix, how)| {
        format!(
            "{prefix} nexthop {how} {first} via fd00:1::2 dev eth0 weight 2 \
            nexthop {how} {second} via fd00:2::2 dev eth1 weight 1"
        )
    });
    ours_are("-6", &routes.join(" ")).await;

    lab.plane.set(Entry { drop_upon_invalid: true, ..entry.clone() });
    ip("-6", "route del fc00:a::/32 \n route replace blackhole fc00:b::/32");
    lab.is_down(1, "no route to fc00:a::1").await;
    ours_are("-4", "blackhole 198.51.100.0/24").await;
    ours_are("-6", "blackhole 2001:db8::/32 dev lo blackhole fc00::b dev lo").await;

    lab.plane.set(entry.clone());
    ip("-6", "nexthop add id 5 via fd00:1::2 dev eth0 \n route add fc00:a::/32 nhid 5");
    let routes = [(V6, encap), ("fc00::b", bind)]
        .map(|(prefix, how)| format!("{prefix} {how} {first} via fd00:1::2 dev eth0"));
    ours_are("-6", &routes.join(" ")).await;
    lab.plane.remove(&entry.key);
    ours_are("-6", "").await;
    ours_are("-4", "").await;
}

#[tokio::test]
#[ignore = "needs a kernel with MPLS"]
async fn follows_labels_and_links() {
    let lab = Lab::new();
    lab.plane.set(policy(1, [(1, labels(&[100])), (2, labels(&[200]))]));
    ours_are("-4", "198.51.100.0/24 encap mpls 101 via 10.0.1.2 dev eth0").await;
    ip("-M", "route replace 100 as 102 via inet 10.0.1.3 dev eth0");
    let preferred = "198.51.100.0/24 encap mpls 102 via 10.0.1.3 dev eth0";
    ours_are("-4", preferred).await;

    for link in ["far0", "eth0"] {
        ip("-0", &format!("link set {link} down"));
        lab.is_down(1, "the route for label 100 has no link that is up").await;
        ours_are("-4", "198.51.100.0/24 via inet6 fd00:2::2 dev eth1").await;
        ip("-0", &format!("link set {link} up"));
        ours_are("-4", preferred).await;
    }
    for mishap in [
        "link set eth0 down \n link set eth0 up",
        "address del 10.0.1.1/24 dev eth0 \n address add 10.0.1.1/24 dev eth0",
        "route flush proto 163",
    ] {
        ip("-0", mishap);
        ours_are("-4", preferred).await;
        ours_are("-6", "2001:db8::/32 encap mpls 102 via ::ffff:10.0.1.3 dev eth0").await;
    }
}

#[tokio::test]
#[ignore = "needs a kernel with MPLS"]
async fn keeps_a_blackhole_behind_a_route_that_must_not_leak() {
    let mut lab = Lab::new();
    let entry = Entry { drop_upon_invalid: true, ..policy(1, [(1, labels(&[100]))]) };
    lab.plane.set(entry.clone());
    let route = "198.51.100.0/24 encap mpls 101 via 10.0.1.2 dev eth0";
    let both = format!("{route} blackhole 198.51.100.0/24 metric 11");
    ours_are("-4", &both).await;
    ip("-4", "route del 198.51.100.0/24 metric 11");
    ours_are("-4", &both).await;
    lab.restart([entry]);
    lab.status_becomes(V4, RouteStatus::Installed).await;
    ours_are("-4", &both).await;

    lab.restart([policy(1, [(1, labels(&[100]))])]);
    ours_are("-4", route).await;
    ours_are("-6", "2001:db8::/32 encap mpls 101 via ::ffff:10.0.1.2 dev eth0").await;
}

#[tokio::test]
#[ignore = "needs a kernel with MPLS"]
async fn leaves_the_routes_of_others_alone() {
    let lab = Lab::new();
    ip("-4", "route add 198.51.100.0/24 dev eth1 metric 10");
    lab.plane.set(Entry { binding_label: Some(200), ..policy(1, [(1, labels(&[100]))]) });
    lab.status_becomes(V4, RouteStatus::ForeignRoute).await;
    let binding = || lab.steering.read(|rib| rib.binding_statuses(id(1)).pop().unwrap().2);
    becomes(binding, RouteStatus::ForeignRoute).await;
    ip("-4", "route del 198.51.100.0/24 dev eth1 metric 10");
    ip("-M", "route del 200");
    lab.status_becomes(V4, RouteStatus::Installed).await;
    becomes(binding, RouteStatus::Installed).await;

    ip("-4", "route add 198.51.100.0/24 dev eth1");
    lab.status_becomes(V4, RouteStatus::ForeignRoute).await;
    ip("-4", "route replace 198.51.100.0/24 dev eth0 metric 10");
    ip("-6", "route append 2001:db8::/32 via fd00:2::2 metric 10");
    ip("-M", "route replace 200 dev lo");
    lab.status_becomes(V6, RouteStatus::ForeignRoute).await;
    becomes(binding, RouteStatus::ForeignRoute).await;

    lab.plane.remove(&policy(1, []).key);
    lab.status_becomes(V6, RouteStatus::NoValidPolicy).await;
    let theirs =
        "198.51.100.0/24 dev eth1 scope link 198.51.100.0/24 dev eth0 scope link metric 10";
    assert_eq!(ip("-4", "route show 198.51.100.0/24"), theirs);
    let theirs = "2001:db8::/32 via fd00:2::2 dev eth1 metric 10 pref medium";
    assert_eq!(ip("-6", "route show 2001:db8::/32"), theirs);
    assert!(ip("-M", "route show").ends_with("200 dev lo"));
}

#[tokio::test]
#[ignore = "needs a kernel with SRv6"]
async fn does_not_steer_a_first_sid_into_its_own_policy() {
    let lab = Lab::new();
    ip("-6", "route add default via fd00:1::2 \n route add 2001:db8::/48 via fd00:1::2");
    lab.plane.set(policy(1, [(1, sids(&["2001:db8::1"]))]));
    lab.status_becomes(V6, RouteStatus::Installed).await;
    ip("-6", "route del 2001:db8::/48");
    lab.status_becomes(V6, RouteStatus::CapturesSid("2001:db8::1".parse().unwrap())).await;
    lab.status_becomes(V4, RouteStatus::Installed).await;
    ours_are("-6", "").await;
}

#[tokio::test]
#[ignore = "needs a kernel with MPLS"]
async fn says_why_the_kernel_refuses_and_tries_again() {
    let lab = Lab::new();
    lab.plane.set(Entry { binding_label: Some(5000), ..policy(1, [(1, labels(&[100]))]) });
    let binding =
        || lab.steering.read(|rib| rib.binding_statuses(id(1)).pop().map(|b| b.2.to_string()));
    becomes(binding, Some("Label >= configured maximum in platform_labels".into())).await;
    std::fs::write("/proc/sys/net/mpls/platform_labels", "6000").unwrap();
    ours_are("-M", "5000 as to 101 via inet 10.0.1.2 dev eth0").await;
}

#[tokio::test]
#[ignore = "needs a kernel with MPLS"]
async fn recovers_from_more_news_than_its_socket_holds() {
    let lab = Lab::new();
    lab.plane.set(policy(1, [(1, labels(&[100]))]));
    becomes(|| lab.plane.status(1), Some(PathStatus::Up)).await;
    {
        // While we hold its lock, the worker reads nothing.
        let _stalled = lab.steering.rib();
        let flood =
            (0..20_000).map(|n| format!("route add 10.9.{}.{} dev eth1\n", n / 256, n % 256));
        ip("-4", &(flood.collect::<String>() + "route del 198.51.100.0/24"));
        ip("-M", "route replace 100 as 102 via inet 10.0.1.2 dev eth0");
    }
    ours_are("-4", "198.51.100.0/24 encap mpls 102 via 10.0.1.2 dev eth0").await;
}

#[tokio::test]
#[ignore = "needs a kernel with MPLS"]
async fn a_restart_keeps_what_may_return_and_sweeps_the_rest() {
    let mut lab = Lab::new();
    lab.steering.configure(|rib| rib.steer("203.0.113.0/24".parse().unwrap(), id(1)));
    let entry = Entry { binding_label: Some(1000), ..policy(1, [(1, labels(&[100]))]) };
    lab.plane.set(entry.clone());
    let binding = "1000 as to 101 via inet 10.0.1.2 dev eth0";
    ours_are("-M", binding).await;

    lab.restart([Entry { drop_upon_invalid: true, ..policy(1, []) }]);
    ours_are("-4", "198.51.100.0/24 encap mpls 101 via 10.0.1.2 dev eth0").await;
    lab.status_becomes(V4, RouteStatus::Retained).await;
    lab.plane.set(policy(1, [(1, labels(&[200, 9]))]));
    ours_are("-4", "198.51.100.0/24 encap mpls 9 via inet6 fd00:2::2 dev eth1").await;
    ours_are("-M", binding).await;

    lab.restart([]);
    lab.status_becomes(V6, RouteStatus::Retained).await;
    lab.steering.configure(|rib| rib.restart_hold = Duration::ZERO);
    for family in ["-4", "-6", "-M"] {
        ours_are(family, "").await;
    }
}
