"""Framing and flow over real SSH: the ways in which clients and servers have failed each other."""

import signal
import threading
import time
from contextlib import suppress

import paramiko
import pytest
from ncclient import manager

from support import eventually
from support.config import TE, tunnel, tunnels
from support.netconf import (
    END_OF_MESSAGE,
    RpcError,
    chunks,
    edit_config,
    envelope,
    frame,
    hello,
    parse,
)

GET_CONFIG = "<get-config><source><running/></source></get-config>"
LOCK = "<lock><target><running/></target></lock>"
MIB = 1 << 20
both_framings = pytest.mark.parametrize("base", ["1.0", "1.1"])


@pytest.fixture
def shared(agent):
    """Opens sessions on one OpenSSH connection, which is much quicker than one each."""
    control = ["-o", "ControlMaster=auto", "-S", f"/tmp/tinct-test-{agent.process.pid}"]
    master = agent.ssh(options=control)
    yield lambda **settings: agent.ssh(options=control, **settings)
    # Only on a gentle signal does it remove its socket.
    master.client.terminate()
    master.client.wait()


def fill(agent, megabytes):
    """Makes running that large."""
    entries = (tunnel(f"t{number}", description="x" * 100_000) for number in range(megabytes * 10))
    agent.local(timeout=120).edit(tunnels(*entries))


def test_a_hello_in_chunks_is_accepted(agent):
    session = agent.ssh(greet=False)
    session.write(chunks(hello()))
    session.get_config()


def test_ncclient_never_hangs_on_a_fast_hello(agent):
    login = {"username": agent.admin.name, "key_filename": str(agent.admin.key)}

    def connect_often():
        for _ in range(5):
            with manager.connect(
                host="127.0.0.1", port=agent.port, hostkey_verify=False, timeout=20, **login
            ) as client:
                successes.append(client.get_config("running").ok)

    successes = []
    threads = [threading.Thread(target=connect_often) for _ in range(10)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert successes == [True] * 50


def test_chunk_lengths_count_bytes(session):
    request = envelope(edit_config(tunnels(tunnel("a", description="é日本"))))
    inside = request.index("日".encode()) + 1
    session.write(chunks(request[:inside], request[inside:]))
    assert session.reply().find("ok") is not None
    assert session.get_config().findtext(".//description") == "é日本"


@both_framings
def test_requests_may_be_cut_anywhere(agent, base):
    requests = (frame(envelope(GET_CONFIG, name), base) for name in ["first", "second"])
    data = frame(hello(base), "1.0") + b"".join(requests)
    for size in [len(data), 1]:
        session = agent.ssh(base=base, greet=False)
        for start in range(0, len(data), size):
            session.write(data[start : start + size])
            time.sleep(0.001)  # so that each byte gets a packet of its own
        assert [session.reply().get("message-id") for _ in range(2)] == ["first", "second"]


@both_framings
def test_spare_newlines_between_messages_are_skipped(agent, base):
    session = agent.ssh(base=base)
    for spare in [b"", b"\n", b"\n\n"]:
        session.write(spare)
        session.get_config()


def test_the_next_headers_newline_may_come_early(session):
    first, second = (frame(envelope(GET_CONFIG, number)) for number in (1, 2))
    session.write(first + second[:1])
    assert session.reply().get("message-id") == "1"
    session.write(second[1:])
    assert session.reply().get("message-id") == "2"


@pytest.mark.parametrize("size", [b"0", b"abc", b"01", b"-1", b"4294967296"])
def test_a_bad_chunk_size_closes_the_session(session, size):
    session.write(b"\n#" + size + b"\n" + envelope(GET_CONFIG) + b"\n##\n")
    assert b"<data" not in session.read_until_closed()


@both_framings
def test_no_byte_stands_between_messages(agent, base):
    session = agent.ssh(base=base)
    session.send(GET_CONFIG)
    session.send(GET_CONFIG)
    session.end_input()
    assert [session.read()[:1] for _ in range(2)] == [b"<", b"<"]
    assert session.read_until_closed() == b""


def test_a_large_reply_reaches_a_slow_reader_with_a_small_window(agent):
    fill(agent, 30)
    with paramiko.Transport(("127.0.0.1", agent.port)) as transport:
        transport.get_security_options().ciphers = ["aes256-gcm@openssh.com"]
        transport.connect(username="admin", pkey=paramiko.PKey.from_path(agent.admin.key))
        channel = transport.open_session(window_size=32 * 1024)
        channel.settimeout(30)
        channel.invoke_subsystem("netconf")
        channel.sendall(frame(hello("1.0"), "1.0") + frame(envelope(GET_CONFIG), "1.0"))
        channel.shutdown_write()
        time.sleep(0.3)
        _, reply, rest = channel.makefile("rb").read().split(END_OF_MESSAGE)
        assert channel.recv_exit_status() == 0
    assert rest == b"" and len(parse(reply).findall(".//tunnel")) == 300

    session = agent.ssh()
    assert len(session.get_config(TE).findall(".//tunnel")) == 300
    assert session.largest_chunk <= 64 * 1024


def test_a_pty_neither_echoes_nor_translates(agent):
    session = agent.ssh(options=["-tt", "-e", "none"])
    session.edit(tunnels(tunnel("a", description="one\r\ntwo\nthree")))
    session.send(GET_CONFIG)
    reply = session.read()
    assert b"\r" not in reply and parse(reply).findtext(".//description") == "one\r\ntwo\nthree"
    monitoring = "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"
    for module in ["tinct-te", "ietf-netconf"]:
        session.send(
            f'<get-schema xmlns="{monitoring}"><identifier>{module}</identifier></get-schema>'
        )
        reply = session.read()
        assert b"module " in reply and b"\r" not in reply


def test_the_ok_always_precedes_the_close(shared):
    for attempt in range(200):
        with shared() as session:
            session.send("<close-session/>")
            if attempt % 2:
                session.end_input()
            assert session.reply().find("ok") is not None
            assert session.read_until_closed() == b""
            assert session.client.wait(10) == 0


@both_framings
def test_nothing_is_done_before_the_hello(agent, base):
    session = agent.ssh(base=base, greet=False)
    session.send(edit_config(tunnels(tunnel("a"))))
    assert b"<ok/>" not in session.read_until_closed()
    assert agent.local().get_config(TE).find(".//tunnel") is None


def test_a_hello_has_a_deadline(new_agent):
    session = new_agent.start("--hello-timeout", "1").ssh(greet=False, timeout=10)
    assert session.read_until_closed() == b""


def test_a_session_past_the_limit_is_refused_at_once(new_agent):
    new_agent.start("--max-sessions", "2")
    first, _second = new_agent.ssh(), new_agent.ssh()
    with pytest.raises(EOFError):
        new_agent.ssh(timeout=5)
    new_agent.wait_for_log("--max-sessions")
    first.rpc("<close-session/>")
    first.read_until_closed()
    new_agent.ssh().get_config()


def test_a_lock_ends_with_its_connection_even_in_the_middle_of_a_reply(agent, session):
    fill(agent, 8)
    session.rpc(LOCK)
    session.send(GET_CONFIG)
    other = agent.local()
    assert other.refusal(LOCK).tag == "lock-denied"
    session.drop()

    def locks():
        with suppress(RpcError):
            return other.rpc(LOCK) is not None

    eventually(locks, timeout=5)


def test_requests_sent_far_ahead_do_not_deadlock_with_their_replies(agent, session):
    session.edit(tunnels(tunnel("a", description="x" * 20_000)))
    request = frame(envelope(GET_CONFIG + " " * 10_000))
    sender = threading.Thread(target=session.write, args=[request * 1000])
    sender.start()
    assert all(len(session.read()) > 20_000 for _ in range(1000))
    sender.join()


def test_a_client_that_floods_and_never_reads_costs_bounded_memory(new_agent):
    agent = new_agent.start("--max-pipelined", "4")
    fill(agent, 1)
    flooder, before = agent.ssh(), agent.memory()
    with pytest.raises(ConnectionError):
        for _ in range(200):
            flooder.write(frame(envelope(GET_CONFIG)) * 5000)
    assert agent.memory("VmHWM") < before + 48 * MIB
    assert "--max-pipelined" in agent.log
    agent.ssh().get_config()


def test_a_frozen_client_holds_nobody_up(agent):
    fill(agent, 8)
    agent.restart()  # so that no compaction moves the memory meanwhile
    session, before = agent.ssh(), agent.memory()
    for _ in range(50):
        session.send(GET_CONFIG)
    session.connection.recv(1)
    session.client.send_signal(signal.SIGSTOP)
    other = agent.ssh()
    other.edit(tunnels(tunnel("a")))
    other.rpc(f"<kill-session><session-id>{session.id}</session-id></kill-session>")
    assert agent.memory() < before + 24 * MIB
