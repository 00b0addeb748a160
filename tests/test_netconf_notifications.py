"""Subscriptions (RFC 5277), the events of RFC 6470, and our own."""

from datetime import UTC, datetime

import pytest

from support.config import PCEP_NS, TAILEND, color_switch, node, path, pcep, tunnel, tunnels
from support.netconf import NOTIFICATION_NS, edit_config, parse
from support.operations import commit, kill_session, outline, xpath
from support.pce import Refused


@pytest.fixture
def listener(nc, common_agent):
    return common_agent.local()


def subscription(*parameters, **leaves):
    return node("create-subscription", *parameters, xmlns=NOTIFICATION_NS, **leaves)


def test_a_change_is_told_with_its_author_and_its_edits(nc, listener):
    nc.edit(tunnels(tunnel("a", color=1), tunnel("b")))
    listener.subscribe("<filter><netconf-config-change/></filter>")
    nc.edit(tunnels(tunnel("a", color=1)))
    nc.edit(tunnels(tunnel("z")), target="candidate")
    nc.edit(tunnels(tunnel("a", color=2), tunnel("b", operation="delete"), tunnel("c")))
    time, event = parse(listener.read())
    assert abs((datetime.now(UTC) - datetime.fromisoformat(time.text)).total_seconds()) < 60
    assert event.findtext("changed-by/session-id") == str(nc.id)
    assert event.findtext("datastore") == "running"
    assert [outline(it).replace("tinct-te:", "") for it in event.iter("edit")] == [
        "target=/te/tunnels/tunnel[name='a']/color operation=replace",
        "target=/te/tunnels/tunnel[name='b'] operation=delete",
        "target=/te/tunnels/tunnel[name='c'] operation=create",
    ]
    nc.edit(tunnels(*(tunnel(str(n)) for n in range(1001))))
    edits = [outline(it) for it in listener.notification().iter("edit")]
    assert edits == ["target=/tinct-te:te operation=replace"]


def test_sessions_are_told_with_how_they_end(nc, common_agent, listener):
    listener.subscribe()
    for end, reason in [
        (lambda it: it.rpc("<close-session/>"), "termination-reason=closed"),
        (lambda it: it.drop(), "termination-reason=dropped"),
        (lambda it: nc.rpc(kill_session(it)), f"killed-by={nc.id} termination-reason=killed"),
        (lambda it: it.write(b"\n#0\n"), "termination-reason=other"),
    ]:
        session = common_agent.ssh()
        who = f"username=admin session-id={session.id} source-host=127.0.0.1"
        assert outline(listener.notification("netconf-session-start")) == who
        end(session)
        assert outline(listener.notification("netconf-session-end")) == f"{who} {reason}"


def test_each_stage_of_a_confirmed_commit_is_told(nc, listener):
    listener.subscribe()
    for request, stage, timeout in [
        (commit(confirmed=""), "start", "600"),
        (commit(confirmed="", confirm_timeout=50), "extend", "50"),
        (commit(), "complete", None),
        (commit(confirmed=""), "start", "600"),
        ("<cancel-commit/>", "cancel", None),
    ]:
        nc.rpc(request)
        event = listener.notification("netconf-confirmed-commit")
        told = [event.findtext(leaf) for leaf in ["session-id", "confirm-event", "timeout"]]
        assert told == [str(nc.id), stage, timeout]
    nc.edit(color_switch(False), target="candidate")
    nc.rpc(commit(confirmed="", confirm_timeout=1))
    listener.notification("netconf-confirmed-commit")
    assert outline(listener.notification("netconf-config-change").find("changed-by")) == "server()"
    assert outline(listener.notification("netconf-confirmed-commit")) == "confirm-event=timeout"


def test_what_happens_on_pcep_is_told(nc, common_agent, pce):
    def listen(name, **leaves):
        session = common_agent.local()
        session.subscribe(node("filter", node(name, xmlns=PCEP_NS, **leaves)))
        return lambda: outline(session.notification())

    up, errors = listen("session-changed", session_state="up"), listen("pcep-error")
    recolored, states = listen("color-changed", color_source="pce"), listen("lsp-state-changed")
    accepted = {"accepted-range": {"first": 1, "last": 9}}
    delegated = tunnel("a", path("p", TAILEND), color=1, delegate=True)
    nc.edit(pcep(pce.peer(), color_policy=accepted), tunnels(delegated))
    pcc = pce.accept()
    assert up() == "peer=127.0.0.1 session-state=up color-negotiated=true"
    lsp = pcc.wait_for("a/p", delegated=True)
    which = f"plsp-id={lsp.plsp_id} symbolic-name=a/p"
    assert states().startswith(which)
    pcc.update(lsp, color=2)
    assert recolored() == f"{which} old-color=1 color=2 color-source=pce"
    with pytest.raises(Refused):
        pcc.update(lsp, color=10)
    assert errors().startswith("peer=127.0.0.1 direction=sent error-type=19 error-value=31")
    nc.edit(tunnels(tunnel("a", operation="delete")))
    assert states().endswith("removed()")


@pytest.mark.parametrize(
    "select", ["/netconf-config-change/edit[operation='delete']", "count(//edit) = 2"]
)
def test_an_xpath_filter_passes_whole_notifications(nc, listener, select):
    listener.subscribe(xpath(select))
    nc.edit(tunnels(tunnel("b")))
    nc.edit(tunnels(tunnel("a"), tunnel("b", operation="delete")))
    assert [it.text for it in listener.notification().iter("operation")] == ["create", "delete"]


def test_a_subscription_that_cannot_be(nc):
    assert nc.get("<netconf/>").findtext(".//stream[name='NETCONF']/replaySupport") == "false"
    for request, tag in [
        (subscription(stream="other"), "invalid-value"),
        (subscription(startTime="2020-01-01T00:00:00Z"), "operation-failed"),
        (subscription(stopTime="2020-01-01T00:00:00Z"), "missing-element"),
        (subscription(xpath("/[")), "invalid-value"),
        (subscription(node("filter", "<pcep-error/>" * 5000)), "too-big"),
    ]:
        assert nc.refusal(request).tag == tag
    nc.rpc(subscription(stream="NETCONF"))
    assert nc.refusal(subscription()).tag == "operation-failed"


@pytest.mark.parametrize("base", ["1.0", "1.1"])
def test_the_ok_comes_first_and_requests_interleave_with_constant_changes(nc, common_agent, base):
    for color in range(300):
        nc.send(edit_config(tunnels(tunnel("a", color=color))))
    for _ in range(10):
        with common_agent.local(base=base) as listener:
            listener.send(subscription())
            assert parse(listener.read())[0].tag == "ok"
            listener.edit(tunnels(tunnel(f"by {listener.id}")))
            while f"by {listener.id}" not in outline(
                listener.notification("netconf-config-change")
            ):
                pass
            listener.rpc("<close-session/>")
    assert all(nc.reply()[0].tag == "ok" for _ in range(300))
