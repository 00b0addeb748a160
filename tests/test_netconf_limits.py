"""What a client can make the agent spend: each limit, and that nobody else pays."""

import os
import re
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from support import eventually
from support.config import TAILEND, TE, color_switch, node, path, pcep, tunnel, tunnels
from support.netconf import edit_config, envelope, frame
from support.operations import colors, get_config, xpath
from support.pce import Kind

MIB = 1 << 20
NEVER_ENDING = xpath("//*[count(//*[count(//*) > 0]) > 0]")


def many(count, prefix="t", **leaves):
    return tunnels(*(tunnel(f"{prefix}{n}", **leaves) for n in range(count)))


def processor_time(agent):
    """Unlike the time of day, this does not depend on what else the machine does."""
    with open(f"/proc/{agent.process.pid}/stat") as stat:
        return sum(map(int, stat.read().rpartition(")")[2].split()[11:13])) / 100


def cost(agent, action):
    before = processor_time(agent)
    action()
    return processor_time(agent) - before


def padded(size):
    return f"<get><filter/><!--{'x' * size}--></get>"


def test_each_limit_is_named_and_the_session_goes_on(new_agent):
    limits = {
        "--max-message-size": (100_000, padded(100_000)),
        "--max-xml-depth": (10, f"<get><filter>{'<a>' * 10}{'</a>' * 10}</filter></get>"),
        "--max-xml-attributes": (5, '<get a="" b="" c="" d="" e="" f=""/>'),
        "--max-xml-nodes": (500, f"<get><filter>{'<a/>' * 500}</filter></get>"),
        "--max-xpath-steps": (100, f"<get>{xpath('//*')}</get>"),
        "--max-config-size": (5000, edit_config(many(100))),
    }
    agent = new_agent.start(*(f"{flag}={value}" for flag, (value, _) in limits.items()))
    session = agent.local()
    tested = edit_config(many(100), parameters="<test-option>test-only</test-option>")
    assert session.refusal(tested).tag == "resource-denied"
    for flag, (value, request) in limits.items():
        error = session.refusal(request)
        assert error.tag in ("too-big", "resource-denied")
        assert f"{flag} of {value}" in error.message
        session.edit(many(1))


def test_a_limit_on_address_space_leaves_room_for_threads_and_a_large_message(new_agent):
    agent = new_agent.start(wrapper=["prlimit", f"--as={384 * MIB}"])
    sessions = [agent.ssh() for _ in range(6)]
    for session in sessions:
        session.send("<get/>")
    for number, session in enumerate(sessions):
        session.reply()
        session.edit(tunnels(tunnel(f"t{number}")))
    for _ in range(130):
        (session := sessions[0]).write(b"\n#%d\n" % MIB + bytes(MIB))
    assert "--max-message-size" in session.reply().findtext(".//error-message")


def test_a_log_that_nobody_reads_stops_nothing(new_agent, tmp_path):
    os.mkfifo(pipe := tmp_path / "log")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        new_agent.spawn(wrapper=["sh", "-c", f'exec "$@" 2>{pipe}', "sh"])
        eventually(lambda: b"listening" in (reader.read() or b""))
        session = new_agent.local()
        for number in range(100):
            session.edit(tunnels(*(tunnel(f"{n:0100}", color=number) for n in range(10))))
        reader.read()
        session.edit(tunnels(tunnel("last")))
        assert re.search(rb"\d+ lines were dropped.*\n.*'last'", reader.read())


def test_the_default_limits_hold_under_a_memory_cap(new_agent):
    agent = new_agent.start(wrapper=["prlimit", f"--data={768 * MIB}"])
    session = agent.local(timeout=120)
    session.edit(many(50))
    attributes = " ".join(f'a{n}=""' for n in range(100_000))
    paths = (path(str(n), role="protection") for n in range(20_000))
    for request, limit in [
        ("<a>" * MIB, "--max-xml-depth"),
        (f"<get {attributes}/>", "--max-xml-attributes"),
        (f"<get>{NEVER_ENDING}</get>", "--max-xpath-steps"),
        (f"<get>{xpath('(' * 100_000)}</get>", "limit of 32"),
        (f"<get>{xpath('a|' * MIB)}</get>", "limit of 131072"),
        (get_config(node("filter", tunnels("<tunnel><color/></tunnel>" * 5000))), "limit of 4096"),
        (edit_config(tunnels(tunnel("a", path("w"), *paths))), "limit of 2"),
    ]:
        assert limit in session.refusal(request).message

    # The refusal comes as soon as the size is known, and the rest is not kept.
    session.write(b"\n#%d\n" % (1024 * MIB))
    assert "--max-message-size" in session.reply().findtext(".//error-message")
    for _ in range(1024):
        session.write(bytes(MIB))
    session.write(b"\n##\n")
    assert len(colors(session)) == 50


def test_large_requests_share_one_allowance_and_small_ones_need_none(new_agent):
    size = 8 * MIB
    flags = f"--max-message-size={size}", f"--max-pending-input={size}", "--reply-timeout=5"
    agent = new_agent.start(*flags)
    staller, others = agent.local(), [agent.local() for _ in range(20)]
    large, before = frame(envelope(padded(7 * MIB))), agent.memory()
    staller.write(large[:-10])
    for session in others:
        session.write(large[: 3 * MIB])
    for session in others:
        assert "--max-pending-input" in session.reply().findtext(".//error-message")
    assert agent.memory("VmHWM") < before + 48 * MIB
    agent.local().get("")

    assert staller.read_until_closed() == b""
    agent.wait_for_log("longer than the limit --reply-timeout")
    others[0].write(large[3 * MIB :])
    others[0].rpc(padded(7 * MIB))


def test_a_reply_that_is_not_read_ends_the_session(new_agent):
    agent = new_agent.start("--reply-timeout=1")
    session = agent.local()
    session.edit(many(4, description="x" * MIB))
    session.send(get_config())
    agent.wait_for_log("longer than the limit --reply-timeout")


@pytest.mark.parametrize("flag", ["--max-queued-notifications=4000", "--notification-timeout=1"])
def test_a_subscriber_that_stops_reading_is_dropped_and_slows_nobody(new_agent, flag):
    agent = new_agent.start(flag)
    session, deaf = agent.local(), agent.local()
    alone = cost(agent, lambda: session.edit(many(5000, "a", color=1)))
    deaf.subscribe()
    assert cost(agent, lambda: session.edit(many(5000, "b", color=1))) < 2 * alone + 0.5
    agent.wait_for_log(f"session={deaf.id} .*{flag.split('=')[0]}")
    deaf.read_until_closed()


def test_the_cost_follows_the_change_and_not_the_size(agent):
    def small_requests():
        for color in range(50):
            session.edit(tunnels(tunnel("a1", color=color)), target="candidate")
            session.rpc("<commit/>")
            session.get(tunnels(node("tunnel", name="a1")))
            session.rpc(f"<get>{by_key}</get>")

    session, by_key = agent.local(timeout=120), xpath("/te/tunnels/tunnel[name='a1']")
    thousand = cost(agent, lambda: session.edit(many(1000, "a")))
    among_few = cost(agent, small_requests)
    assert cost(agent, lambda: session.edit(many(10_000, "b"))) < 15 * (thousand + 0.02)
    assert cost(agent, small_requests) < 2 * among_few + 0.1


@contextmanager
def repeating(agent, request):
    """A client that sends a request again and again, and takes each reply."""
    session, replies = agent.local(timeout=120), []

    def work():
        with suppress(EOFError, OSError):
            while not done.is_set():
                session.send(request)
                replies.append(len(session.read()))

    done, thread = threading.Event(), threading.Thread(target=work)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    assert replies


def test_heavy_and_deaf_clients_delay_no_keepalive_and_no_reader(new_agent, pce):
    agent = new_agent.start("--max-xpath-steps=500000")
    session = agent.local()
    session.edit(pcep(pce.peer(), keepalive_timer=1), many(3000, admin_state="down"))
    pcc, before = pce.accept(), agent.memory()
    for deaf in [agent.local() for _ in range(8)]:
        deaf.write(frame(envelope("<get/>")) * 100)
    tested = "<test-option>test-only</test-option>"
    with (
        repeating(agent, f"<get><filter>{TE}</filter></get>"),
        repeating(agent, get_config(NEVER_ENDING)),
        repeating(agent, edit_config(many(3000, "new"), "running", tested)),
    ):
        pcc.expect(Kind.KEEPALIVE)
        for _ in range(3):
            began = time.monotonic()
            assert (
                session.get(tunnels(node("tunnel", name="t7"))).findtext(".//destination")
                == TAILEND
            )
            pcc.expect(Kind.KEEPALIVE)
            assert time.monotonic() - began < 2
    assert agent.memory("VmHWM") < before + 150 * MIB


def test_sigterm_lets_a_request_finish_and_rolls_back_what_is_unconfirmed(agent):
    writer, trier = agent.local(), agent.local()
    trier.edit(color_switch(False), target="candidate")
    trier.rpc("<commit><confirmed/></commit>")
    before = processor_time(agent)
    writer.send(edit_config(many(10_000)))
    eventually(lambda: processor_time(agent) > before + 0.03)
    agent.stop()
    assert writer.reply()[0].tag == "ok"
    assert writer.read_until_closed() == trier.read_until_closed() == b""
    assert agent.log.count("the agent is stopping") == 2
    config = agent.start().local().get_config()
    assert (len(config.findall(".//tunnel")), config.find("pcep")) == (10_000, None)
