"""`tinct pce` against the agent, and `tinct demo`."""

import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from support.agent import TINCT
from support.config import path, pcep, peer, tunnel, tunnels
from support.terminal import on_terminal

PATHS = [path("w", "192.0.2.5"), path("p", "192.0.2.6", role="protection")]
TUNNELS = tunnels(tunnel("t", *PATHS, color=1, delegate=True), tunnel("dynamic"))
ACCEPTED = {"accepted-range": {"first": 0, "last": 99}}


@pytest.fixture
def lab(agent):
    """Runs a script on a lab PCE to which `agent` connects."""

    def run(script, *flags, status=0, **settings):
        command = [TINCT, "pce", "--listen", "127.0.0.1:0", *flags]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        with subprocess.Popen(command, **pipes, text=True) as process:
            try:
                port = process.stdout.readline().rsplit(":")[1].strip()
                process.stdin.write(script + "\n")
                process.stdin.flush()
                entity = pcep(
                    peer(port=port, **settings), color_policy=ACCEPTED, max_back_off_timer=1
                )
                agent.local().edit(entity, TUNNELS)
                output = "".join(process.communicate(timeout=60))
            finally:
                process.kill()
        assert process.returncode == status, output
        return output

    return run


def test_the_rules_for_tunnels_can_be_tried(lab):
    output = lab("""
        wait lsp t --color 1 --delegated
        recolor t 2 --extra-tlv 3      # the first TLV counts
        wait lsp t --color 2
        recolor t/w 4
        expect 19/32
        recolor t/w 5 t/p 100
        expect 19/31
        update t/w --hops 192.0.2.7,192.0.2.9
        wait lsp t/w --color 2
        initiate "no color" 2001:db8::9
        wait lsp "no color" --no-color
        initiate a 192.0.2.9 --color 0 --group 1
        initiate b 192.0.2.9 --color 6 --group 1 --protection
        expect 19/32
        initiate v 192.0.2.9 --color 7 --encoding vendor
        wait lsp v --color 7
        remove a
        wait gone a
        remove t/w
        expect 19/9
        wait lsp dynamic --delegated
        return dynamic
        expect ok
        list
    """)
    (row,) = (line.split() for line in output.splitlines() if "  t/w  " in line)
    assert row[4:] == "rsvp-te active yes 2 COLOR TLV 192.0.2.7,192.0.2.9".split()


def test_the_rules_for_policies_can_be_tried(lab):
    lab("""
        initiate a 192.0.2.9 --color 1 --labels 16,17 --preference 5 --extra-tlv 2
        wait lsp a --color 1
        recolor a 2
        expect 26/20
        recolor a 2 --encoding tlv
        expect 19/31
        update a --labels 18
        expect ok
        initiate b 2001:db8::9 --color 1 --sids 2001:db8::5
        expect ok
        initiate c 192.0.2.9 --color 1 --labels 16 --encoding tlv
        expect 6/22
        set association off
        wait restart
        wait lsp a --no-color
        initiate c 192.0.2.9 --color 0 --labels 16
        expect 19/31
    """)


def test_a_path_request_gets_the_path_that_was_given(lab):
    output = lab("reply --hops 192.0.2.77\nwait lsp dynamic --delegated\nlist")
    (row,) = (line for line in output.splitlines() if "  dynamic  " in line)
    assert "active" in row and row.endswith("192.0.2.77")


def test_the_c_bit_can_be_switched(lab):
    script = "wait lsp t --no-color\nsessions\nset color on\nwait lsp t --color 1\nclose\n"
    output = lab(script + "wait closed\nwait session", "--color", "off", "--trace")
    assert "PCC only" in output and "received PCRpt LSP(" in output


@pytest.mark.parametrize(
    "script, message",
    [
        ("\nrecolr t 1", "line 2: unrecognized subcommand 'recolr'"),
        ("recolor nothing 1", 'line 1: 127.0.0.1 has reported no LSP "nothing"'),
        ("recolor t red", '"red" is no color'),
        ("wait lsp t --delegated\nrecolor t 100\nexpect ok", "line 3: the answer was PCErr 19/31"),
        ("wait lsp t --color 9", "color 1 in the COLOR TLV"),
        ("initiate 'a", "a quote is never closed"),
    ],
)
def test_a_script_ends_at_its_first_failure(lab, script, message):
    output = lab(script + "\nsessions", "--timeout", "2", "--quiet", status=1)
    assert message in output and "ASSOCIATION" not in output


def test_at_a_terminal_it_outlasts_mistakes_and_bad_peers():
    with on_terminal("pce", "--listen", "127.0.0.1:0") as terminal:
        port = int(terminal.expect(r"listening on 127\.0\.0\.1:(\d+)\s")[1])
        with socket.create_connection(("127.0.0.1", port)) as client:
            client.sendall(b"GET / HTTP/1.0\r\n\r\n")
            terminal.expect("session down: the PCC sent a malformed message")
        terminal.type("oops\nhelp\nquit\n")
        terminal.expect("(?s)unrecognized subcommand.*recolor")
        assert terminal.process.wait(10) == 0


def test_the_demo_tells_its_story_and_leaves_nothing_behind(tmp_path):
    env = {"HOME": str(tmp_path), "TMPDIR": str(tmp_path)}
    done = subprocess.run([TINCT, "demo"], env=env, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    rest = done.stdout
    for news in ["negotiated true", "color 100 in", "color 200 in", "19/31", "negotiated false"]:
        assert news in rest
        rest = rest.partition(news)[2]
    assert os.listdir(tmp_path) == []


def test_on_a_terminal_the_demo_stays_up_and_its_advice_works():
    with on_terminal("demo") as terminal:
        advice = terminal.expect(r"(?s)(export TINCT_STATE_DIR=(\S+).*-s netconf)\s")
        script = advice[1].replace("\r", "").replace("ssh ", "ssh -F none -o BatchMode=yes ")
        done = subprocess.run(["sh", "-c", script], input="", capture_output=True, text=True)
        for news in ["Tunnel gold to", "restarted; color is negotiated", "<hello"]:
            assert news in done.stdout, done.stderr
        terminal.type("wait lsp gold --delegated\nrecolor gold 250\n")
        terminal.expect("color 250 in the COLOR TLV")
        terminal.process.send_signal(signal.SIGINT)
        assert terminal.process.wait(20) == 0
        assert not Path(advice[2]).exists()
