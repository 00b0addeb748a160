"""Color moves packets: the real binary, a PCE and a kernel, for SR-MPLS and SRv6."""

import subprocess
from collections import Counter
from pathlib import Path

import pytest
from network import (
    BEHIND_BINDING,
    BINDING_LABEL,
    BINDING_SID,
    ENDPOINT,
    LABEL,
    PREFIXES,
    SID,
    Network,
    Trace,
)

from support import eventually
from support.agent import Agent
from support.config import (
    candidate_path,
    node,
    pcep,
    policies,
    policy,
    segment_list,
    segment_lists,
)
from support.forwarding import await_paths, await_routes, forwarding, steering
from support.pce import ACTIVE, DOWN, SR_MPLS, SRV6, Pce, policy_association

V4, V6 = PREFIXES.values()
ORDINARY = Trace("a")


class Lab:
    """The headend's agent, with the segment lists `a` and `b` of one data plane."""

    def __init__(self, plane, network, agent, pce):
        self.plane, self.network, self.agent, self.pce = plane, network, agent, pce
        self.setup = SR_MPLS if plane == "mpls" else SRV6
        self.start()
        self.edit(segment_lists(*(segment_list(via, *self.segments(via)) for via in "ab")))

    def start(self):
        self.session = self.agent.start("--forwarding", "linux").local()

    def edit(self, *config):
        self.session.edit(*config)

    def steer(self, color):
        self.edit(forwarding(*(steering(prefix, color) for prefix in PREFIXES)))

    def segments(self, via):
        names = LABEL if self.plane == "mpls" else SID
        return [names[via], names["tail"]]

    def through(self, via, to=V4):
        """The trace of a steered packet."""
        if self.plane == "srv6":
            return Trace(via, tuple(self.segments(via)))
        # The first label is popped, and IPv6 on an IPv4 policy gets an explicit null.
        return Trace(via, (LABEL["tail"], 2) if to == V6 else (LABEL["tail"],))

    def traffic_takes(self, via):
        await_routes(self.session, "installed")
        self.traces_are([self.through(via, to=address) for address in (V4, V6)])

    def traces_are(self, expected):
        assert [self.network.trace(address) for address in (V4, V6)] == expected

    def igp(self, command, via):
        """Adds or deletes the headend's route to a node's segment."""
        link = "ab".index(via) + 1
        if self.plane == "mpls":
            route = f"{LABEL[via]} via inet 10.0.{link}.2 dev to-{via}"
            self.network.ip("head", f"route {command} {route}", "-M")
        else:
            self.network.ip("head", f"route {command} {SID[via]} via fd00:{link}::2")

    def no_route(self, via):
        if self.plane == "mpls":
            return f"no route for label {LABEL[via]}"
        return f"no route to {SID[via]}"

    def initiate(self, pcc, via):
        association = policy_association(100)
        return pcc.initiate("gold", self.segments(via), association, setup=self.setup)


class Watch:
    """Records the deletions of the agent's routes. Without any, no packet can have met a gap."""

    def __init__(self, network):
        self.network = network
        command = ["ip", "-oneline", "monitor", "route"]
        self.monitor = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)

    def __enter__(self):
        sockets = Path(f"/proc/{self.monitor.pid}/net/netlink")
        eventually(lambda: f" {self.monitor.pid} " in sockets.read_text())
        return self

    def __exit__(self, *_):
        self.monitor.kill()
        self.monitor.communicate()

    def saw_no_gap(self):
        self.network.ip("head", "route add blackhole 192.0.2.255")
        ours = []
        while "192.0.2.255" not in (line := self.monitor.stdout.readline()):
            assert line
            ours += [line] * ("proto 163" in line)
        assert ours
        assert [line for line in ours if line.startswith(("Deleted", "blackhole"))] == []


@pytest.fixture(params=["mpls", "srv6"])
def lab(request, tmp_path):
    network = Network()
    agent = Agent(tmp_path)
    try:
        with Pce() as pce:
            yield Lab(request.param, network, agent, pce)
            agent.close()
    finally:
        print(agent.log[-20_000:])
        if agent.process:
            agent.kill()
        network.close()


def test_steered_traffic_takes_the_path_of_its_color(lab):
    lab.edit(policies(policy(100, candidate_path(1, "b")), policy(200, candidate_path(1, "a"))))
    await_paths(lab.session, "active", "active")
    lab.traces_are([ORDINARY, ORDINARY])
    lab.steer(100)
    lab.traffic_takes("b")

    gone = (steering(prefix, 100, None, operation="delete") for prefix in PREFIXES)
    lab.edit(forwarding(*gone, *(steering(prefix, 200) for prefix in PREFIXES)))
    lab.traffic_takes("a")

    lab.edit(policies(policy(200, operation="delete")))
    eventually(lambda: lab.network.trace(V4) == ORDINARY)
    await_routes(lab.session, "no-valid-policy")
    lab.traces_are([ORDINARY, ORDINARY])


def test_traffic_moves_when_the_pce_updates_the_path(lab):
    lab.edit(pcep(lab.pce.peer()))
    lab.steer(100)
    pcc = lab.pce.accept()
    lab.initiate(pcc, "b")
    lsp = pcc.wait_for("gold", state=ACTIVE)
    lab.traffic_takes("b")

    with Watch(lab.network) as watch:
        pcc.update(lsp, hops=lab.segments("a"))
        pcc.wait_for("gold", state=ACTIVE, hops=lab.segments("a"))
        lab.traffic_takes("a")
        watch.saw_no_gap()

    lab.igp("del", "a")
    pcc.wait_for("gold", state=DOWN)
    await_routes(lab.session, "no-valid-policy")
    lab.traces_are([ORDINARY, ORDINARY])


def test_traffic_falls_back_to_the_next_candidate_path_and_returns(lab):
    paths = candidate_path(1, "b", preference=200), candidate_path(2, "a")
    lab.edit(policies(policy(100, *paths)))
    lab.steer(100)
    lab.traffic_takes("b")

    with Watch(lab.network) as watch:
        lab.igp("del", "b")
        await_paths(lab.session, lab.no_route("b"), "active")
        eventually(lambda: lab.network.trace(V4) == lab.through("a"))
        lab.traffic_takes("a")
        lab.igp("add", "b")
        eventually(lambda: lab.network.trace(V4) == lab.through("b"))
        lab.traffic_takes("b")
        watch.saw_no_gap()

    lab.network.ip("b", "link set to-head down")
    eventually(lambda: lab.network.trace(V4) == lab.through("a"))
    lab.traffic_takes("a")


def test_drop_upon_invalid_discards_the_traffic(lab):
    binding = {"mpls_label": BINDING_LABEL} if lab.plane == "mpls" else {"srv6_sid": BINDING_SID}
    path = candidate_path(1, "b")
    lab.edit(policies(policy(100, path, binding_sid=binding)))
    lab.steer(100)
    lab.traffic_takes("b")
    lab.edit(policies(policy(100, drop_upon_invalid=True)))
    eventually(lambda: "metric 11" in lab.network.ip("head", "route show proto 163"))
    await_routes(lab.session, "installed", "state/binding-sid")
    assert lab.network.trace(BEHIND_BINDING[lab.plane]) == lab.through("b")

    lab.igp("del", "b")
    await_routes(lab.session, "dropping")
    await_routes(lab.session, "dropping", "state/binding-sid")
    lab.traces_are([None, None])
    assert lab.network.trace(BEHIND_BINDING[lab.plane]) is None

    lab.igp("add", "b")
    lab.traffic_takes("b")

    # The kernel deletes the routes with their link, and no agent is there to react.
    lab.agent.stop()
    lab.network.ip("head", "link set to-b down")
    lab.traces_are([None, None])


def test_weighted_lists_share_the_flows(lab):
    lists = node("segment-list", name="a", weight=1), node("segment-list", name="b", weight=4)
    lab.edit(policies(policy(100, node("candidate-path", *lists, discriminator=1))))
    lab.steer(100)
    await_routes(lab.session, "installed")
    flows = Counter(lab.network.trace(V4) for _ in range(200))
    assert set(flows) == {lab.through("a"), lab.through("b")}
    # Five standard deviations around 40.
    assert 12 <= flows[lab.through("a")] <= 68


def test_a_rule_leads_into_the_table_of_a_color(lab):
    lab.edit(policies(policy(100, candidate_path(1, "b"))))
    lab.edit(forwarding(node("color-table", color=100, table=1100)))
    lab.steer(100)
    await_routes(lab.session, "installed")
    await_routes(lab.session, "installed", "color-table/state/route")
    lab.traces_are([ORDINARY, ORDINARY])

    for family in ("-4", "-6"):
        lab.network.ip("head", "rule add iif to-client table 1100", family)
    lab.traffic_takes("b")
    assert lab.network.trace(ENDPOINT) == lab.through("b")


def test_a_default_route_in_that_table_does_not_take_its_own_packets(lab):
    lab.edit(policies(policy(100, candidate_path(1, "b"), endpoint="::", explicit_null="ipv6")))
    lab.edit(forwarding(node("color-table", color=100, table=1100)))
    await_routes(lab.session, "installed", "color-table/state/route")
    lab.network.ip("head", "rule add iif to-client table 1100", "-6")
    assert lab.network.trace(V6) == lab.through("b", to=V6)

    lab.edit(forwarding(operation="delete"))
    eventually(lambda: not lab.network.ip("head", "route show table all proto 163", "-6"))


@pytest.mark.parametrize("end", [Agent.stop, Agent.kill])
def test_traffic_keeps_its_path_through_a_restart(lab, end):
    lab.edit(pcep(lab.pce.peer()))
    lab.steer(100)
    lab.initiate(lab.pce.accept(), "b")
    lab.traffic_takes("b")
    steered = [lab.through("b", to=address) for address in (V4, V6)]

    with Watch(lab.network) as watch:
        end(lab.agent)
        lab.traces_are(steered)
        lab.start()
        await_routes(lab.session, "retained")
        lab.traces_are(steered)
        lab.initiate(lab.pce.accept(), "a")
        lab.traffic_takes("a")
        watch.saw_no_gap()

    end(lab.agent)
    lab.start()
    lab.edit(forwarding(restart_hold_time=0))
    await_routes(lab.session, "no-valid-policy")
    lab.traces_are([ORDINARY, ORDINARY])
