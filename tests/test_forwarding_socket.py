"""`--forwarding socket:PATH`, with the example host and with one that the test scripts."""

import json
import socket
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from support import eventually
from support.agent import REPOSITORY
from support.config import (
    HEADEND,
    PCEP,
    TAILEND,
    TE,
    candidate_path,
    node,
    path,
    pcep,
    policies,
    policy,
    segment_list,
    segment_lists,
    tunnel,
    tunnels,
)
from support.forwarding import await_paths
from support.pce import ACTIVE, DOWN, GOING_UP, UP, Refused

LISTS = segment_lists(segment_list("short", 16002, 16009), segment_list("long", *range(16, 21)))


@pytest.fixture
def address():
    # A socket's path is too short for pytest's folders.
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "host.sock")


@pytest.fixture
def agent(new_agent, address):
    return new_agent.start("--forwarding", f"socket:{address}")


@pytest.fixture
def session(agent):
    return agent.local()


class Example:
    """examples/forwarding_host.py, as it is shipped."""

    def __init__(self, address, log):
        self.address, self.log = address, log

    def start(self):
        command = [sys.executable, REPOSITORY / "examples/forwarding_host.py", self.address]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def prints(self, line):
        eventually(lambda: line in self.log.read_text().splitlines())


@pytest.fixture
def example(agent, address, tmp_path):
    host = Example(address, tmp_path / "host.log")
    host.start()
    yield host
    host.stop()


class Host:
    def __init__(self, connection):
        self.connection, self.lines = connection, connection.makefile()

    def send(self, kind, **members):
        self.connection.sendall(json.dumps({"type": kind, **members}).encode() + b"\n")

    def expect(self, kind, **members):
        """The next such message."""
        while True:
            message = json.loads(self.lines.readline())
            if message["type"] == kind and members.items() <= message.items():
                return message


@pytest.fixture
def host(agent, address):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(10)
        connection.connect(str(address))
        host = Host(connection)
        host.send("hello", version=1)
        host.expect("synchronized")
        yield host


def test_the_example_host_decides_which_path_is_active(session, example):
    paths = candidate_path(1, "long", preference=200), candidate_path(2, "short")
    session.edit(LISTS, policies(policy(100, *paths, drop_upon_invalid=True)))
    await_paths(session, "more than 4 segments", "active")
    example.prints("'policy 100 192.0.2.9': ['sr/100/192.0.2.9/2']")
    assert session.get(PCEP).findtext("pcep/entity/state/forwarding") == "socket"

    session.edit(policies(policy(100, candidate_path(2, operation="delete"))))
    example.prints("'policy 100 192.0.2.9': drop")
    session.edit(policies(policy(100, operation="delete")))
    example.prints("'policy 100 192.0.2.9': removed")


def test_a_color_that_the_example_host_cannot_honor_is_refused(agent, session, example, pce):
    agent.wait_for_log("host has connected")
    session.edit(pcep(pce.peer()))
    session.edit(LISTS, policies(policy(1000, candidate_path(1, "short"))))
    await_paths(session, "unknown color")
    pcc = pce.accept()
    pcc.initiate("fits", [TAILEND], color=999)
    lsp = pcc.wait_for("fits", state=ACTIVE)
    for request in (
        lambda: pcc.initiate("beyond", [TAILEND], color=1000),
        lambda: pcc.update(lsp, color=1000),
    ):
        with pytest.raises(Refused, match="19/31"):
            request()


def test_the_example_host_may_restart(session, example):
    session.edit(LISTS, policies(policy(100, candidate_path(1, "short"))))
    await_paths(session, "active")
    example.stop()
    session.edit(policies(policy(200, candidate_path(1, "short"))))
    await_paths(session, "active", "going-up")
    example.start()
    await_paths(session, "active", "active")
    example.prints("'policy 100 192.0.2.9': ['sr/100/192.0.2.9/1']")


def test_the_agent_may_restart_under_the_example_host(agent, address, session, example, pce):
    session.edit(pcep(pce.peer()), LISTS, policies(policy(100, candidate_path(1, "short"))))
    pce.accept().initiate("fleeting", [TAILEND])
    example.prints("'tunnel fleeting': ['fleeting']")
    agent.kill()
    agent.start("--forwarding", f"socket:{address}")
    await_paths(agent.local(), "active")
    example.prints("'tunnel fleeting': removed")
    assert "'policy 100 192.0.2.9': removed" not in example.log.read_text()


def test_a_host_is_told_all_of_a_policy(session, host):
    lists = node("segment-list", name="long"), node("segment-list", name="short", weight=3)
    weighted = node("candidate-path", *lists, discriminator=1)
    gold = policy(100, weighted, explicit_null="ipv4", binding_sid={"mpls_label": 1000})
    session.edit(pcep())
    session.edit(LISTS, policies(gold))
    entry = host.expect("install")
    (only,) = entry.pop("paths")
    assert entry == {
        "type": "install",
        "key": {"kind": "policy", "color": 100, "endpoint": TAILEND},
        "color": 100,
        "source": HEADEND,
        "endpoint": TAILEND,
        "active": only["id"],
        "drop": False,
        "drop-upon-invalid": False,
        "binding-label": 1000,
        "binding-srv6-sid": None,
        "explicit-null": "ipv4",
    }
    assert sorted(only["segment-lists"], key=lambda each: each["weight"]) == [
        {"weight": 1, "segments": [16, 17, 18, 19, 20]},
        {"weight": 3, "segments": [16002, 16009]},
    ]


def test_answers_drive_protection_reports_and_notifications(agent, session, host, pce):
    paths = path("w", "10.0.0.1", TAILEND), path("p", "10.0.0.2", TAILEND, role="protection")
    session.edit(pcep(pce.peer()), tunnels(tunnel("t", *paths, color=0)))
    pcc = pce.accept()
    pcc.wait_for("t/w", state=GOING_UP)
    working, protection = host.expect("install", color=0)["paths"]
    assert [hop["address"] for hop in working["hops"]] == ["10.0.0.1", TAILEND]
    host.send("installed", path=working["id"])
    host.send("installed", path=protection["id"])
    pcc.wait_for("t/w", state=ACTIVE)
    pcc.wait_for("t/p", state=UP)

    listener = agent.local()
    listener.subscribe()
    host.send("down", path=working["id"], reason="<cut> & \0gone")
    host.expect("replace", active=protection["id"])
    pcc.wait_for("t/w", state=DOWN)
    pcc.wait_for("t/p", state=ACTIVE)
    events = [listener.notification("lsp-state-changed") for _ in range(2)]
    changed = {it.findtext("symbolic-name"): it.findtext("operational-state") for it in events}
    assert changed == {"t/w": "down", "t/p": "active"}
    lsp = session.get(TE).find("te/tunnels/tunnel/state/lsp[path-name='w']")
    assert lsp.findtext("down-reason") == "forwarding-failed"
    assert lsp.findtext("forwarding-error") == "<cut> &  gone"

    host.send("up", path=working["id"])
    host.expect("replace", active=working["id"])
    pcc.wait_for("t/w", state=ACTIVE)


def test_an_answer_that_changes_no_entry_brings_no_replace(session, host):
    session.edit(LISTS, policies(policy(100, candidate_path(1, "short"))))
    host.send("installed", path=host.expect("install")["active"])
    await_paths(session, "active")
    session.edit(policies(policy(200)))
    assert json.loads(host.lines.readline())["color"] == 200


def test_a_late_answer_is_not_taken_for_the_new_route(session, host):
    session.edit(LISTS, policies(policy(100, candidate_path(1, "short"))))
    old = host.expect("install")["active"]
    session.edit(segment_lists(segment_list("short", 16003)))
    assert host.expect("replace")["active"] != old
    host.send("installed", path=old)
    host.send("installed", path=2**64 - 1)
    host.send("nonsense")
    host.expect("error", fatal=False)
    await_paths(session, "going-up")


def test_a_host_that_does_not_read_holds_up_no_commit(session, host):
    def recolor(color):
        session.edit(tunnels(*(tunnel(f"t{n}", path("p", TAILEND), color=color) for n in names)))

    names = range(1500)
    for color in range(8):
        recolor(color)
    lines, current = 0, set()
    while len(current) < len(names):
        entry = json.loads(host.lines.readline())
        lines += 1
        current |= {entry["key"]["name"]} if entry["color"] == 7 else set()
    assert lines < 3 * len(names)


def test_the_socket_is_private_and_goes_with_the_agent(agent, address):
    assert stat.S_IMODE(address.stat().st_mode) == 0o600
    agent.stop()
    assert not address.exists()


def test_a_path_that_cannot_be_used_is_a_clear_error(new_agent, address):
    address.write_text("precious")
    with pytest.raises(RuntimeError, match="host.sock.*is not a socket"):
        new_agent.start("--forwarding", f"socket:{address}")
    assert address.read_text() == "precious"
    with pytest.raises(RuntimeError, match="expected none, linux or socket:PATH"):
        new_agent.start("--forwarding", "socket")
