"""NACM (RFC 8341) as users meet it."""

import pytest

from support.agent import REPOSITORY
from support.config import (
    PCEP,
    PCEP_NS,
    TE_NS,
    candidate_path,
    color_switch,
    nacm,
    node,
    pcep,
    peer,
    policies,
    policy,
    segment_list,
    segment_lists,
    tunnel,
    tunnels,
)
from support.netconf import edit_config
from support.operations import (
    colors,
    commit,
    copy_config,
    get_config,
    kill_session,
    lock,
    nmda,
    outline,
    raw,
    with_defaults,
    xpath,
)

SECRET = "s3cret"
DENIED = "access-denied"


@pytest.fixture(scope="module")
def account(common_agent):
    return common_agent.add_user("noc")


@pytest.fixture
def user(nc, common_agent, account):
    """A session of the plain user `noc`. There is a tunnel, and a peer with a key."""
    nc.edit(tunnels(tunnel("a", color=1)), pcep(peer(admin_state="down", auth={"md5-key": SECRET})))
    return common_agent.ssh(account)


def rules(*each):
    """Each is an action, the rights, and the leaves that say what the rule is about."""
    entries = (
        node("rule", name=at, access_operations=rights, action=action, **subject)
        for at, (action, rights, subject) in enumerate(each)
    )
    config = nacm(
        node("groups", node("group", name="g", user_name="noc")),
        node("rule-list", *entries, name="l", group="g", operation="replace"),
    )
    return config.replace("<path>", f'<path xmlns:t="{TE_NS}" xmlns:s="urn:tinct:yang:sr-policy">')


def counters(session):
    return [int(it.text) for it in session.get("<nacm/>").find("nacm") if "denied" in it.tag]


def test_a_plain_user_polls_and_does_nothing_else(nc, user):
    assert colors(user) == {"a": "1"}
    assert user.get().find("nacm") is None
    before = counters(nc)
    refused = [
        *(edit_config(color_switch(False), target) for target in ["running", "candidate"]),
        nmda("edit-data", "running", f"<config>{color_switch(False)}</config>"),
        copy_config("<config/>", "running"),
        *(lock(target) for target in ["running", "candidate"]),
        lock("candidate", "delete-config"),
        commit(),
        "<cancel-commit/>",
        "<discard-changes/>",
        kill_session(nc),
        *(node(name, xmlns=PCEP_NS) for name in ["reset-session", "clear-statistics"]),
    ]
    assert [user.refusal(request).tag for request in refused] == [DENIED] * len(refused)
    assert [now - then for now, then in zip(counters(nc), before, strict=True)] == [
        len(refused),
        4,
        0,
    ]
    assert user.refusal(lock("running")).path == "/nc:rpc/ietf-netconf:lock"
    user.rpc("<close-session/>")


def test_the_example_lets_a_group_change_only_the_color_switch(nc, common_agent, user):
    common_agent.run("edit", REPOSITORY / "examples/nacm-color-switch.xml")
    for on in [False, True]:
        user.edit(color_switch(on), pcep(peer(capabilities={"color": on})))
        assert [it.text for it in nc.get_config(PCEP).iter("color")] == [str(on).lower()] * 2
    user.edit(pcep(peer("127.0.0.1", node("capabilities", operation="delete"))))
    user.rpc(lock("candidate"))
    user.edit(color_switch(False), target="candidate")
    user.rpc(commit())

    before = raw(nc, get_config()).partition(b"<data>")[2]
    for change in [
        pcep(capabilities={"color": True, "srv6": False}),
        pcep(peer("127.0.0.2", capabilities={"color": True})),
        pcep(peer(operation="delete")),
        tunnels(tunnel("a", color=2)),
        nacm(enable_nacm=False),
    ]:
        for target in ["running", "candidate"]:
            assert user.refusal(edit_config(change, target)).tag == DENIED
    assert user.refusal(copy_config("<config/>", "running")).tag == DENIED
    assert raw(nc, get_config()).endswith(before)


def test_a_user_cannot_commit_what_another_staged(nc, user):
    nc.edit(rules(("permit", "*", {"path": "/t:te"})))
    nc.edit(color_switch(False), target="candidate")
    for request in [commit(), commit(confirmed=""), copy_config("<candidate/>", "running")]:
        assert user.refusal(request).tag == DENIED
    nc.rpc(commit())


def test_rules_count_from_the_next_request(nc, user):
    nc.edit(tunnels(tunnel("noc", color=5)))
    nc.edit(rules(("deny", "read", {"path": "/t:te/t:tunnels/t:tunnel[t:name='a']"})))
    assert colors(user) == {"noc": "5"}
    nc.edit(rules(("deny", "read", {"path": "/t:te/t:tunnels/t:tunnel[t:name=$USER]"})))
    assert colors(user) == {"a": "1"}
    nc.edit(rules(("deny", "read", {"module_name": "tinct-te"})))
    assert colors(user) == {}
    nc.edit(
        rules(
            ("deny", "exec", {"rpc_name": "get"}), ("permit", "exec", {"module_name": "tinct-pcep"})
        )
    )
    assert user.refusal("<get/>").tag == DENIED
    user.rpc(node("clear-statistics", xmlns=PCEP_NS))
    nc.edit(nacm(enable_nacm=False))
    user.edit(tunnels(tunnel("a", color=2)))


def test_a_rule_whose_path_leads_nowhere_is_refused(nc):
    """Otherwise a mistyped denial would deny nothing."""
    predicates = ["t:color='1'", "t:name=bob", "t:name=*", "t:name='a'][t:name='b'"]
    entries = [f"/t:te/t:tunnels/t:tunnel[{predicate}]" for predicate in predicates]
    for path in ["/t:te/t:tunels", "t:te", "//t:tunnel", *entries]:
        nc.refusal(edit_config(rules(("deny", "read", {"path": path}))))


def test_a_path_may_name_only_some_keys(nc, user):
    nc.edit(policies(policy(5), policy(5, endpoint="::9"), policy(6)))
    path = "/s:segment-routing/s:policies/s:policy[s:color='5']"
    nc.edit(rules(("deny", "read", {"path": path})))
    assert [it.findtext("color") for it in user.get_config().iter("policy")] == ["6"]


def test_the_key_is_hidden_by_every_route(nc, user):
    nc.edit(nacm(write_default="permit"))
    nc.edit(pcep(peer(auth={"md5-key": f"{SECRET}2"})), target="candidate")
    for request in [
        "<get/>",
        f"<get>{xpath('//*')}</get>",
        *(get_config(with_defaults("report-all"), source=it) for it in ["running", "candidate"]),
        *(nmda("get-data", it) for it in ["running", "candidate", "intended", "operational"]),
    ]:
        reply = raw(user, request).decode()
        assert "<peer>" in reply and SECRET not in reply and "<auth" not in reply

    # A right guess must look like a wrong one.
    def answers(guess):
        guessed = pcep(peer(auth={"md5-key": guess}))
        tested = "<test-option>test-only</test-option>"
        requests = [
            get_config(node("filter", guessed)),
            get_config(xpath(f"//peer[auth/md5-key = '{guess}']")),
            get_config(xpath(f"/pcep[contains(., '{guess}')]")),
            edit_config(guessed),
            edit_config(guessed, "running", tested),
            edit_config(guessed.replace("<auth>", '<auth nc:operation="replace">')),
        ]
        return [raw(user, request).partition(b">")[2] for request in requests]

    assert answers(SECRET) == answers("wrong")
    assert SECRET in outline(nc.get_config())


def test_notifications_follow_the_rules(nc, user):
    nc.edit(rules(("deny", "read", {"notification_name": "lsp-state-changed"})))
    user.subscribe()
    before = counters(nc)
    nc.edit(
        pcep(peer(auth={"md5-key": "other"})), nacm(exec_default="permit"), tunnels(tunnel("b"))
    )
    nc.edit(color_switch(False))
    events = [user.notification()]
    while "capabilities" not in outline(events[-1]):
        events.append(user.notification())
    assert "lsp-state-changed" not in [it.tag for it in events]
    change = next(it for it in events if it.tag == "netconf-config-change")
    assert [it.text.split(":")[-1] for it in change.iter("target")] == ["name='b']"]
    assert counters(nc)[2] > before[2]


def test_an_error_does_not_give_hidden_data_away(nc, user):
    nc.edit(segment_lists(segment_list("s", 16)), policies(policy(4242, candidate_path(1, "s"))))
    hidden = {"path": "/s:segment-routing/s:policies"}
    nc.edit(rules(("deny", "*", hidden), ("permit", "*", {"module_name": "tinct-sr-policy"})))
    for change in [
        segment_lists(segment_list("s", operation="delete")),
        policies().replace("<segment-routing", '<segment-routing nc:operation="delete"'),
    ]:
        reply = raw(user, edit_config(change))
        assert b"rpc-error" in reply and b"4242" not in reply
