"""`tinct serve --metrics`."""

import http.client
import re
import socket
from contextlib import ExitStack, closing

import pytest

from support.agent import REPOSITORY
from support.config import path, pcep, tunnel, tunnels
from support.pce import Refused


@pytest.fixture
def address(new_agent):
    new_agent.start("--metrics", "127.0.0.1:0")
    return "127.0.0.1", int(new_agent.wait_for_log(r"http://127\.0\.0\.1:(\d+)/metrics")[1])


def request(address, target, method="GET", **headers):
    with closing(http.client.HTTPConnection(*address, timeout=20)) as connection:
        connection.request(method, target, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def scrape(address):
    status, page = request(address, "/metrics")
    assert status == 200 and page.endswith("# EOF\n")
    samples = (line.rsplit(" ", 1) for line in page.splitlines() if not line.startswith("#"))
    return {name: float(value) for name, value in samples}


def test_the_metrics_follow_the_agent_and_are_all_documented(new_agent, address, pce):
    assert scrape(address)["tinct_commit_duration_seconds_count"] == 0
    entries = [tunnel("a", path("p", "192.0.2.9")), tunnel("b"), tunnel("c")]
    new_agent.local().edit(pcep(pce.peer()), tunnels(*entries))
    peer = 'peer="127.0.0.1"'
    assert scrape(address)[f"tinct_pcep_color_negotiated{{{peer}}}"] == 0
    pcc = pce.accept()
    with pytest.raises(Refused):
        pcc.update(pcc.wait_for("a/p"), color=1)

    samples = scrape(address)
    error = 'direction="sent",error_type="19",error_value="1"'
    wanted = {
        f'tinct_pcep_session_state{{{peer},state="up"}}': 1,
        f'tinct_pcep_session_state{{{peer},state="idle"}}': 0,
        f"tinct_pcep_color_negotiated{{{peer}}}": 1,
        f"tinct_pcep_errors_total{{{peer},{error}}}": 1,
        f'tinct_pcep_messages_total{{{peer},direction="received",type="pcupd"}}': 1,
        'tinct_lsps{state="active"}': 1,
        'tinct_lsps{state="down"}': 2,
        'tinct_commit_duration_seconds_bucket{le="+Inf"}': 1,
    }
    assert {name: samples[name] for name in wanted} == wanted
    assert samples["tinct_commit_duration_seconds_sum"] > 0

    served = {re.sub(r"(_bucket|_sum|_count)?(\{.*)?$", "", name) for name in samples}
    manual = (REPOSITORY / "docs/monitoring.md").read_text()
    assert served == set(re.findall(r"^\| `(tinct_\w+)`", manual, re.MULTILINE))


def test_each_request_gets_its_status(address):
    assert request(address, "/health?probe=1") == (200, "ok\n")
    assert request(address, "/healthz", "HEAD") == (200, "")
    assert request(address, "/other")[0] == 404
    assert request(address, "/metrics", "POST")[0] == 405
    assert request(address, "/metrics", Cookie="x" * 10_000)[0] == 431
    with socket.create_connection(address) as client:
        client.sendall(b"\x16\x03\x01 not HTTP\r\n\r\n")
        assert client.recv(100).startswith(b"HTTP/1.1 400 ")


def test_idle_clients_are_dropped_and_the_next_is_served(address):
    with ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(address, 20)) for _ in range(40)]
        assert request(address, "/health")[0] == 200
        assert idle[0].recv(1) == b""


def test_a_port_in_use_stops_the_start(new_agent):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert new_agent.spawn("--metrics", f"127.0.0.1:{taken.getsockname()[1]}").wait(30) == 1
    new_agent.kill()
    assert "see --metrics" in new_agent.log
