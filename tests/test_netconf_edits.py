"""Messages, edits and their errors, the candidate, locks and confirmed commits."""

import json
import re

import pytest
from lxml import etree

from support import eventually
from support.config import (
    PCEP,
    TE,
    TE_NS,
    candidate_path,
    node,
    path,
    pcep,
    peer,
    policies,
    policy,
    segment_list,
    segment_lists,
    tunnel,
    tunnels,
)
from support.netconf import NS, edit_config, envelope, frame, parse
from support.operations import (
    IETF,
    colors,
    commit,
    copy_config,
    get_config,
    kill_session,
    lock,
    nmda,
    outline,
    raw,
    unlock,
    xpath,
)

HOSTILE = "a'b\"c]/&<x>]]>]]>"
INVALID = tunnels(tunnel("a", source="::1"))


def colored(name, color):
    return tunnels(tunnel(name, color=color))


def option(name, value):
    return f"<{name}>{value}</{name}>"


def exchange(session, message):
    session.write(frame(message, session.base))
    return session.read()


def test_every_attribute_of_the_request_comes_back(nc):
    attributes = 'message-id="a&quot;&lt;é" xmlns:x="urn:x" x:user="fred" xmlns:unused="urn:y"'
    request = f'<rpc xmlns="{NS}" {attributes}><get><filter/></get></rpc>'
    reply = etree.fromstring(exchange(nc, request.encode()))
    assert dict(reply.attrib) == {"message-id": 'a"<é', "{urn:x}user": "fred"}
    assert reply.nsmap == {None: NS, "x": "urn:x", "unused": "urn:y"}


@pytest.mark.parametrize(
    "message, layer, tag",
    [
        (f'<rpc xmlns="{NS}"><get/></rpc>'.encode(), "rpc", "missing-attribute"),
        (envelope(""), "rpc", "missing-element"),
        (envelope("<get/><get/>"), "rpc", "unknown-element"),
        (envelope("<get>"), "rpc", "malformed-message"),
        (envelope("<get>é</get>").replace(b"\xc3", b"\xff"), "rpc", "malformed-message"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]>' + envelope("<get/>"), "rpc", "malformed-message"),
        (envelope("<reboot/>"), "protocol", "operation-not-supported"),
        (envelope('<get xmlns="urn:x"/>'), "protocol", "operation-not-supported"),
        (envelope("<get><more/></get>"), "protocol", "unknown-element"),
        (envelope("<get><filter/><filter/></get>"), "protocol", "bad-element"),
        (envelope('<get><filter type="regex"/></get>'), "protocol", "bad-attribute"),
        (envelope('<get><filter type="xpath"/></get>'), "protocol", "missing-attribute"),
        (envelope("<get-config/>"), "protocol", "missing-element"),
        (envelope(get_config(source="startup")), "protocol", "unknown-element"),
        (
            envelope(edit_config("", "running", option("test-option", "x"))),
            "protocol",
            "invalid-value",
        ),
        (envelope(commit(confirm_timeout=5)), "protocol", "missing-element"),
        (envelope(commit(confirmed="", confirm_timeout=0)), "protocol", "invalid-value"),
        (envelope(lock("running", "delete-config")), "protocol", "invalid-value"),
        (envelope(copy_config("<running/>", "running")), "protocol", "invalid-value"),
        (envelope(nmda("edit-data", "operational", "<config/>")), "protocol", "invalid-value"),
        (envelope(node("kill-session", session_id=4000000)), "protocol", "invalid-value"),
    ],
)
def test_a_bad_request_gets_its_error_and_the_session_goes_on(nc, message, layer, tag):
    error = parse(exchange(nc, message)).find("rpc-error")
    assert [it.text for it in error[:3]] == [layer, tag, "error"]
    assert error.findtext("error-message")
    nc.get("")


def test_a_client_of_base_1_0_is_never_told_malformed_message(nc, common_agent):
    reply = parse(exchange(common_agent.local(base="1.0"), envelope("<get>", 7)))
    assert (reply.get("message-id"), reply.findtext(".//error-tag")) == ("7", "operation-failed")


def test_config_and_filter_may_be_in_no_namespace_but_data_may_not(nc):
    def call(operation):
        request = f'<nc:rpc xmlns:nc="{NS}" message-id="1">{operation}</nc:rpc>'
        return parse(exchange(nc, request.encode()))

    edit = (
        "<nc:edit-config><nc:target><nc:running/></nc:target><config>{}</config></nc:edit-config>"
    )
    assert call(edit.format(colored("a", 1))).find("ok") is not None
    assert call(f"<nc:get><filter>{TE}</filter></nc:get>").findtext(".//color") == "1"
    refused = call(edit.format("<te/>"))
    assert refused.findtext(".//error-tag") == "unknown-namespace"
    assert TE_NS in refused.findtext(".//error-message")


def test_parameters_come_in_any_order(nc):
    options = option("error-option", "rollback-on-error") + option("default-operation", "merge")
    config = f"<config>{colored('a', 1)}</config>"
    nc.rpc(f"<edit-config>{config}{options}<target><running/></target></edit-config>")
    assert colors(nc) == {"a": "1"}


def test_a_number_is_deleted_without_its_value(nc):
    def without_color(operation):
        return edit_config(tunnels(tunnel("a", node("color", operation=operation))))

    nc.edit(colored("a", 1))
    nc.rpc(without_color("delete"))
    assert nc.refusal(without_color("delete")).tag == "data-missing"
    nc.rpc(without_color("remove"))
    assert colors(nc) == {"a": None}


def test_deleting_one_value_of_a_leaf_list_keeps_the_others(nc):
    nc.edit(pcep(peer(admin_state="down", path_setup_type=["rsvp-te", "sr-mpls", "srv6"])))
    nc.edit(pcep(peer("127.0.0.1", node("path-setup-type", "sr-mpls", operation="delete"))))
    assert [it.text for it in nc.get_config().iter("path-setup-type")] == ["rsvp-te", "srv6"]


def test_each_default_operation(nc):
    nc.edit(tunnels(*(tunnel(name, color=1) for name in "abc")), pcep())
    none = option("default-operation", "none")
    nc.edit(tunnels(tunnel("a", color=9), tunnel("b", operation="delete")), parameters=none)
    assert colors(nc) == {"a": "1", "c": "1"}
    assert nc.refusal(edit_config(colored("z", 1), "running", none)).tag == "data-missing"
    nc.edit(node("te", node("tunnels", tunnel("c"), operation="replace"), xmlns=TE_NS))
    assert colors(nc) == {"c": None}
    assert len(nc.get_config(PCEP)) == 1
    nc.edit(colored("d", 4), parameters=option("default-operation", "replace"))
    assert outline(nc.get_config()) == "te(tunnels(tunnel(name=d color=4 destination=192.0.2.9)))"


def test_a_default_can_be_created_once_and_no_empty_container_shows(nc):
    assert outline(nc.get_config()) == ""
    create = pcep(addr=None, capabilities={"color": True})
    create = create.replace("<color>", '<color nc:operation="create">')
    nc.edit(create)
    assert nc.refusal(edit_config(create)).tag == "data-exists"
    nc.edit(create.replace("create", "delete"), tunnels(tunnel("a", constraints={})))
    nc.edit(tunnels(tunnel("a", operation="delete")))
    assert outline(nc.get_config()) == ""


def test_a_leaf_of_the_other_case_is_refused_or_dropped_but_never_ignored(nc):
    """The modules have no `when`; a choice is where one node depends on another."""
    nc.edit(segment_lists(segment_list("s", 16)), policies(policy(1, candidate_path(1, "s"))))
    both = policies(policy(1, candidate_path(1, delegate=True, dynamic={})))
    assert nc.refusal(edit_config(both)).tag == "bad-element"
    nc.edit(policies(policy(1, candidate_path(1, dynamic={}))))
    assert outline(nc.get_config().find(".//candidate-path")) == "discriminator=1 dynamic()"


def test_faults_come_together_with_paths_that_lead_to_them(nc):
    entries = [tunnel(HOSTILE, color=2**32), tunnel("b", colour=1), tunnel("c", color=3)]
    config = tunnels(*entries) + policies(policy(1, candidate_path(1, dynamic={}), priority=256))
    reply = etree.fromstring(raw(nc, edit_config(config)))
    tags = [it.text for it in reply.iter("{*}error-tag")]
    assert tags == ["invalid-value", "unknown-element", "invalid-value"]
    request = etree.fromstring(f"<config>{config}</config>")
    for where, name in zip(
        reply.iter("{*}error-path"), ["color", "tunnel", "priority"], strict=True
    ):
        prefixes = {prefix: uri for prefix, uri in where.nsmap.items() if prefix}
        (found,) = request.xpath(f".{where.text}", namespaces=prefixes)
        assert etree.QName(found).localname == name
    assert outline(nc.get_config()) == ""


def test_a_dangling_reference_is_data_missing(nc):
    error = nc.refusal(edit_config(policies(policy(1, candidate_path(1, "none")))))
    assert (error.tag, error.app_tag) == ("data-missing", "instance-required")
    assert error.path.endswith("[tinct-sr-policy:name='none']/tinct-sr-policy:name")


@pytest.mark.parametrize("target", ["running", "candidate"])
@pytest.mark.parametrize("how", ["stop-on-error", "rollback-on-error", "continue-on-error"])
def test_each_error_option(nc, target, how):
    config = tunnels(tunnel("a", color=1), tunnel("b", color="red"), tunnel("c", color=3))
    nc.refusal(edit_config(config, target, option("error-option", how)))
    assert colors(nc, target) == ({"a": "1", "c": "3"} if how == "continue-on-error" else {})


@pytest.mark.parametrize(
    "faulty",
    [
        colored("a", 2).replace(TE_NS, TE_NS + "x"),
        colored("a", 2).replace("tunnel>", "tunel>"),
        colored("a", 2).replace("name>", "nme>"),
        colored("a", "red"),
        tunnels(tunnel("a", color=2, operation="update")),
        colored("a", 2).replace("<", "&lt;"),
        '<netconf-state xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"/>',
    ],
    ids=["namespace", "element", "key", "value", "attribute", "text", "state"],
)
def test_a_faulty_part_of_a_replacement_deletes_nothing(nc, faulty):
    nc.edit(colored("a", 1))
    options = option("default-operation", "replace") + option("error-option", "continue-on-error")
    nc.refusal(edit_config(faulty, parameters=options))
    assert colors(nc) == {"a": "1"}


def test_what_is_ambiguous_or_no_data_is_refused(nc):
    on_config = edit_config(colored("a", 1)).replace("<config", '<config nc:operation="delete"')
    for request, tag in [
        (on_config, "unknown-attribute"),
        (edit_config(tunnels(tunnel("a", color=[5, 6]))), "bad-element"),
        (edit_config("<rpc-error><error-tag>in-use</error-tag></rpc-error>"), "unknown-namespace"),
    ]:
        assert nc.refusal(request).tag == tag
    assert not len(nc.get_config())


def test_a_fault_is_located_whatever_form_its_address_has(nc):
    for endpoint in ["::1.2.3.4", "::ffff:1.2.3.4", "::2", "1:0:0:1:0:0:0:1"]:
        error = nc.refusal(edit_config(policies(policy(1, candidate_path(1), endpoint=endpoint))))
        assert "discriminator" in error.path


@pytest.mark.parametrize("target", ["running", "candidate"])
def test_each_test_option(nc, target):
    nc.edit(colored("a", 1), target=target, parameters=option("test-option", "test-only"))
    for how in ["test-only", "test-then-set"]:
        error = nc.refusal(edit_config(INVALID, target, option("test-option", how)))
        assert error.app_tag == "must-violation"
    assert colors(nc, target) == {}
    nc.send(edit_config(INVALID, target, option("test-option", "set")))
    assert nc.reply()[0].tag == ("ok" if target == "candidate" else "rpc-error")


def test_validate(nc):
    def validate(source):
        return f"<validate><source>{source}</source></validate>"

    nc.edit(segment_lists(segment_list("s", 16)))
    nc.edit(INVALID, target="candidate")
    nc.rpc(validate("<running/>"))
    nc.rpc(validate(f"<config>{colored('a', 1)}</config>"))
    alone = policies(policy(1, candidate_path(1, "s")))
    assert nc.refusal(validate(f"<config>{alone}</config>")).tag == "data-missing"
    assert nc.refusal(validate("<candidate/>")).app_tag == "must-violation"
    assert nc.refusal(commit()).app_tag == "must-violation"
    assert (colors(nc), colors(nc, "candidate")) == ({}, {"a": None})


def test_copy_config_and_delete_config(nc):
    nc.edit(colored("a", 1))
    nc.rpc(copy_config(f"<config>{colored('b', 2)}</config>", "candidate"))
    assert (colors(nc), colors(nc, "candidate")) == ({"a": "1"}, {"b": "2"})
    nc.rpc(copy_config("<candidate/>", "running"))
    for back in [copy_config("<running/>", "candidate"), lock("candidate", "delete-config")]:
        nc.edit(colored("c", 3), target="candidate")
        nc.rpc(back)
        assert colors(nc) == colors(nc, "candidate") == {"b": "2"}
    nc.refusal(copy_config(f"<config>{INVALID}</config>", "running"))
    nc.rpc(copy_config("<config/>", "running"))
    assert colors(nc) == {}


def test_edit_data_and_a_lock_by_identity(nc, common_agent):
    datastore = (
        f'<datastore xmlns="{IETF}netconf-nmda" xmlns:d="{IETF}datastores">d:running</datastore>'
    )
    nc.rpc(f"<lock><target>{datastore}</target></lock>")
    edit = nmda("edit-data", "running", f"<config>{colored('a', 1)}</config>")
    assert common_agent.local().refusal(edit).tag == "in-use"
    nc.rpc(edit)
    config = f"<config>{colored('b', 2)}</config>"
    nc.rpc(nmda("edit-data", "candidate", config, default_operation="replace"))
    assert (colors(nc), colors(nc, "candidate")) == ({"a": "1"}, {"b": "2"})


def test_a_lock_keeps_others_from_writing_and_not_from_reading(nc, common_agent):
    other = common_agent.local()
    for target, writes in [
        ("running", [commit(), copy_config("<candidate/>", "running")]),
        ("candidate", [commit(), "<discard-changes/>", lock("candidate", "delete-config")]),
    ]:
        nc.rpc(lock(target))
        nc.edit(colored("a", 1), target=target)
        for request in [*writes, edit_config(colored("a", 2), target)]:
            assert other.refusal(request).tag == "in-use"
        for error in [nc.refusal(lock(target)), other.refusal(lock(target))]:
            assert (error.tag, error.errors[0].findtext(".//session-id")) == (
                "lock-denied",
                str(nc.id),
            )
        other.refusal(unlock(target))
        assert colors(other, target) == {"a": "1"}
        nc.rpc(unlock(target))
        assert nc.refusal(unlock(target)).tag == "operation-failed"


def test_a_changed_candidate_cannot_be_locked(nc):
    nc.edit(colored("a", 1), target="candidate")
    assert nc.refusal(lock("candidate")).tag == "lock-denied"
    nc.rpc("<discard-changes/>")
    nc.rpc(lock("candidate"))


@pytest.mark.parametrize("how", ["unlock", "close", "drop", "kill"])
def test_the_changes_to_a_locked_candidate_end_with_the_lock(nc, common_agent, how):
    holder = common_agent.local()
    holder.rpc(lock("candidate"))
    holder.edit(colored("a", 1), target="candidate")
    if how == "drop":
        holder.drop()
        common_agent.wait_for_log(rf"session ended.* session={holder.id} ")
    elif how == "kill":
        nc.rpc(kill_session(holder))
        assert holder.read_until_closed() == b""
    else:
        holder.rpc(unlock("candidate") if how == "unlock" else "<close-session/>")
    nc.rpc(lock("candidate"))
    assert colors(nc, "candidate") == {}
    assert nc.refusal(kill_session(nc)).tag == "invalid-value"


def test_confirmed_commits_time_out_to_the_first_point(nc):
    nc.edit(colored("a", 1))
    for color, seconds in [(2, 600), (3, 1)]:
        nc.edit(colored("a", color), target="candidate")
        nc.rpc(commit(confirmed="", confirm_timeout=seconds))
    eventually(lambda: colors(nc) == {"a": "1"})


@pytest.mark.parametrize("persist", [None, "token"])
def test_a_confirmed_commit_outlives_its_session_only_with_persist(nc, common_agent, persist):
    owner = common_agent.local()
    owner.edit(colored("a", 1), target="candidate")
    owner.rpc(commit(confirmed="", persist=persist))
    nc.refusal(commit())
    owner.drop()
    common_agent.wait_for_log(rf"session ended.* session={owner.id} ")
    if persist:
        assert colors(nc) == {"a": "1"}
        nc.rpc(node("cancel-commit", persist_id=persist))
    assert colors(nc) == {}


def test_a_crash_rolls_a_confirmed_commit_back_for_the_pce_too(agent, pce):
    session = agent.local()
    session.edit(pcep(pce.peer()), tunnels(tunnel("a", path("p", "192.0.2.9"), color=1)))
    pcc = pce.accept()
    session.edit(colored("a", 2), target="candidate")
    session.rpc(commit(confirmed="", persist="token"))
    pcc.wait_for("a/p", color=2)
    agent.kill()
    session = agent.start().local()
    assert colors(session) == {"a": "1"}
    assert session.refusal(commit(persist_id="token")).tag == "invalid-value"
    assert pce.accept().lsps["a/p"].color == 1


def test_a_hostile_name_works_everywhere(agent, pce):
    def names(data):
        return [it.findtext("name") for it in data.iter("tunnel")]

    session, by_pce = agent.local(base="1.0"), f"{HOSTILE}2"
    session.edit(pcep(pce.peer()), tunnels(tunnel(HOSTILE, description=HOSTILE), tunnel("b")))
    pce.accept().initiate(by_pce, ["192.0.2.9"])
    for name in [HOSTILE, by_pce]:
        assert names(session.get(tunnels(node("tunnel", name=name)))) == [name]
    literal = "concat('" + HOSTILE.replace("'", "',\"'\",'") + "')"
    assert names(session.rpc(f"<get>{xpath(f'//t:tunnel[t:name={literal}]')}</get>")) == [HOSTILE]
    agent.restart()
    session = agent.local()
    assert session.get_config().findtext(".//description") == HOSTILE
    session.edit(tunnels(tunnel(HOSTILE, operation="delete")))
    assert names(session.get_config()) == ["b"]


def test_a_commit_is_logged_with_who_changed_what_and_text_stays_text(agent):
    session, forged = agent.ssh(), "x\r\nERROR forged \u009b31m\u202e"
    session.edit(colored("a", 1))
    session.edit(colored("a", 2), tunnels(tunnel(forged)), pcep(peer(admin_state="down")))
    session.edit(pcep(peer(auth={"md5-key": "s3cret"})))
    lines = [line for line in agent.log.split("\n") if " commit " in line]
    assert all(f'user="admin" session={session.id}' in line for line in lines)
    assert "create /te/tunnels/tunnel[name='a']" in lines[0]
    assert "set /te/tunnels/tunnel[name='a']/color to 2" in lines[1]
    assert "md5-key" in lines[2]
    assert not re.search("s3cret|[\r\u009b\u202e]|\nERROR forged", agent.log)

    agent.stop()
    earlier = len(agent.log)
    agent.start("--log-format", "json").ssh().edit(colored(forged, 1))
    (entry,) = (json.loads(it) for it in agent.log[earlier:].split("\n") if '"commit"' in it)
    assert entry["user"] == "admin" and entry["changes"].startswith("set /te/")
