"""`--forwarding linux`, as far as any kernel shows it. Packets are in tests/dataplane."""

import subprocess

import pytest

from support import eventually
from support.config import (
    PCEP,
    SR,
    TAILEND,
    TE,
    candidate_path,
    node,
    path,
    policies,
    policy,
    segment_list,
    segment_lists,
    tunnel,
    tunnels,
)
from support.forwarding import FORWARDING, NS, await_routes, forwarding, steering
from support.netconf import RpcError

# The agent gets a network namespace of its own, so it cannot touch this machine's routes.
ISOLATED = ["unshare", "--map-root-user", "--net"]
LOOPBACK_UP = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
PREFIX = "198.51.100.0/24"


@pytest.fixture
def agent(new_agent):
    if subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("this user cannot make namespaces")
    return new_agent


def start(agent):
    return agent.start("--forwarding", "linux", wrapper=ISOLATED + LOOPBACK_UP).local()


def ip(agent, command):
    inside = ["nsenter", f"--target={agent.process.pid}", "--user", "--net"]
    run = [*inside, "--preserve-credentials", "ip", *command.split()]
    return subprocess.run(run, check=True, capture_output=True, text=True).stdout.split()


def offers_the_module(session):
    library = '<yang-library xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-library"/>'
    listed = session.get(library).find(".//module[name='tinct-forwarding']") is not None
    assert listed == any(uri.startswith(NS) for uri in session.capabilities)
    return listed


def test_a_missing_capability_is_a_clear_error(agent):
    powerless = [*ISOLATED, "setpriv", "--bounding-set=-net_admin"]
    with pytest.raises(RuntimeError, match="needs the capability CAP_NET_ADMIN"):
        agent.start("--forwarding", "linux", wrapper=powerless)


def test_an_rsvp_te_tunnel_is_down_and_says_why(agent):
    session = start(agent)
    assert session.get(PCEP).findtext("pcep/entity/state/forwarding") == "linux"
    session.edit(tunnels(tunnel("t", path("p", TAILEND))))
    lsp = eventually(lambda: session.get(TE).findall(".//lsp[forwarding-error]"))[0]
    assert lsp.findtext("operational-state") == "down"
    assert lsp.findtext("forwarding-error") == "the linux back end does not signal RSVP-TE"


@pytest.mark.parametrize(
    ("segment", "causes"),
    [(16002, ("the kernel lacks MPLS", "no route for label 16002")),
     ("fc00::1", ("the kernel lacks SRv6", "no route to fc00::1"))],
)  # fmt: skip
def test_a_path_that_does_not_resolve_says_why_and_may_drop(agent, segment, causes):
    session = start(agent)
    lists = segment_lists(segment_list("s", segment))
    gold = policy(100, candidate_path(1, "s"))
    session.edit(lists, policies(gold), forwarding(steering("198.51.100.7/24", 100)))
    assert eventually(lambda: session.get(SR).findtext(".//forwarding-error")).startswith(causes)
    await_routes(session, "no-valid-policy")
    assert session.get_config(FORWARDING).findtext(".//prefix") == PREFIX

    session.edit(policies(policy(100, drop_upon_invalid=True)))
    await_routes(session, "dropping")
    assert ip(agent, "route show proto 163") == ["blackhole", PREFIX, "metric", "10"]

    ip(agent, f"route add {PREFIX} dev lo table 7 metric 10")
    session.edit(forwarding(node("color-table", color=100, table=7)))
    await_routes(session, "foreign-route")
    await_routes(session, "dropping", "color-table/state/route")
    explanation = agent.run("explain", f"100/{TAILEND}").stdout
    assert f"The route for {PREFIX} is not installed. Another program's route" in explanation
    session.edit(forwarding(operation="delete"))
    eventually(lambda: ip(agent, "route show table all proto 163") == [])
    assert ip(agent, "route show table 7")[:3] == [PREFIX, "dev", "lo"]


def test_a_better_route_is_noticed_beside_a_longer_one(agent):
    session = start(agent)
    for theirs in (PREFIX, "198.51.100.128/25"):
        ip(agent, f"route add {theirs} dev lo")
    session.edit(policies(policy(100, drop_upon_invalid=True)), forwarding(steering(PREFIX, 100)))
    await_routes(session, "foreign-route")


def test_the_module_is_not_offered_where_it_would_do_nothing(new_agent):
    session = new_agent.start().local()
    assert session.get(PCEP).findtext("pcep/entity/state/forwarding") == "none"
    assert not offers_the_module(session)
    with pytest.raises(RpcError, match="operation-not-supported.*--forwarding linux"):
        session.edit(forwarding(steering(PREFIX, 100)))


def test_stored_steering_survives_another_back_end(agent):
    session = start(agent)
    assert offers_the_module(session)
    session.edit(forwarding(steering(PREFIX, 100)))
    agent.stop()

    session = agent.start().local()
    assert offers_the_module(session)
    await_routes(session, "other-back-end")
    session.edit(tunnels(tunnel("t")))
    agent.stop()

    await_routes(start(agent), "no-valid-policy")
    agent.stop()
    agent.start().local().edit(forwarding(operation="delete"))
    agent.restart()
    assert not offers_the_module(agent.local())
