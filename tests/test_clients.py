"""Real clients, unmodified, each configure a PCE and a tunnel, toggle color, and poll."""

import os
import re
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import pytest
from scrapli_netconf.driver import NetconfDriver

from support import eventually
from support.agent import REPOSITORY
from support.config import PCEP, PCEP_NS, TAILEND, TE, color_switch, path, pcep, tunnel, tunnels
from support.netconf import parse

TOOLS = Path(sys.executable).parent
PASSWORD = "correct horse"


@pytest.fixture
def ada(agent):
    return agent.add_user("ada", admin=True, password=PASSWORD)


@pytest.fixture
def reported(pce):
    """Runs the PCE. Collects, for each session, the color that it was told for the one tunnel."""
    colors, done = [], threading.Event()

    def serve():
        while not done.is_set():
            with suppress(TimeoutError, EOFError, OSError):
                pcc = pce.connection(timeout=0.1).open()
                colors.append(pcc.lsps["gold/main"].color)
                while not done.is_set():
                    with suppress(TimeoutError):
                        pcc.wait_for_end(timeout=0.1)
                        break

    thread = threading.Thread(target=serve)
    thread.start()
    yield colors
    done.set()
    thread.join()


@pytest.fixture
def run(tmp_path):
    """Runs a tool in a home of its own, and returns its output."""

    def run(*command, **variables):
        environment = {"HOME": str(tmp_path), "PATH": f"{TOOLS}:{os.defpath}", "LC_ALL": "C.UTF-8"}
        done = subprocess.run(
            list(map(str, command)),
            input="",
            capture_output=True,
            text=True,
            cwd=tmp_path,
            env=environment | variables,
            timeout=300,
        )
        if done.returncode != 0:
            pytest.fail(done.stdout + done.stderr)
        return done.stdout

    return run


def configuration(pce):
    return pcep(pce.peer()) + tunnels(tunnel("gold", path("main", TAILEND), color=100))


def negotiated(reply):
    """From the reply to a <get>: "true" or "false", once the PCE is synchronized."""
    data = parse(reply.encode())
    synchronized = data.findtext(".//synchronized") == "true"
    return synchronized and data.findtext(".//color-capability/negotiated")


def test_the_ncclient_example(agent, ada, pce, reported, run):
    output = run(
        *(REPOSITORY / "examples/color_ncclient.py", "--port", agent.port),
        *("--user", ada.name, "--key", ada.key, "--pce", pce.address, "--pce-port", pce.port),
    )
    assert output.splitlines() == [
        "color negotiated: true, reported: 100",
        "color negotiated: false, reported: none",
        "color negotiated: true, reported: 100",
    ]
    eventually(lambda: reported == [100, None, 100])


@pytest.mark.parametrize("login", ["key", "password"])
def test_scrapli_netconf_on_its_default_transport(agent, ada, pce, reported, login):
    secret = {"auth_private_key": str(ada.key)} if login == "key" else {"auth_password": PASSWORD}
    with NetconfDriver(
        "127.0.0.1", agent.port, auth_username=ada.name, auth_strict_key=False, **secret
    ) as client:
        client.lock("candidate").raise_for_status()
        client.edit_config(f"<config>{configuration(pce)}</config>", "candidate").raise_for_status()
        client.commit().raise_for_status()
        client.unlock("candidate").raise_for_status()
        assert eventually(lambda: negotiated(client.get(PCEP).result)) == "true"
        client.edit_config(f"<config>{color_switch(False)}</config>", "running").raise_for_status()
        assert eventually(lambda: negotiated(client.get(PCEP).result)) == "false"
        assert "<name>gold</name>" in client.get_config(filter_=TE).result
    eventually(lambda: reported == [100, None])


def test_netconf_console2(agent, ada, pce, reported, run, tmp_path):
    def console(*arguments):
        login = ["--port", agent.port, "--user", ada.name, f"--password={PASSWORD}"]
        return run("netconf-console2", "--host", "127.0.0.1", *login, *arguments)

    assert "capability:candidate" in console("--hello")
    (tmp_path / "pcep.xml").write_text(pcep(pce.peer()))
    (tmp_path / "te.xml").write_text(tunnels(tunnel("gold", path("main", TAILEND), color=100)))
    console("--edit-config", "pcep.xml", "te.xml", "--db", "candidate", "--commit")
    assert eventually(lambda: negotiated(console("--get", "-x", "/pcep")), 60) == "true"
    prefix = ["--ns", f"p={PCEP_NS}"]
    console("--set", "/p:pcep/p:entity/p:capabilities/p:color=false", *prefix)
    assert (
        eventually(lambda: negotiated(console("--get", "--filter", "/p:pcep", *prefix)), 60)
        == "false"
    )
    eventually(lambda: reported == [100, None])


@pytest.mark.parametrize("datastore", ["candidate", "running"])
def test_the_ansible_example(agent, ada, pce, reported, run, datastore):
    def play(color):
        """Returns how many tasks changed something, and whether color was negotiated."""
        settings = f"ansible_port={agent.port} pce={pce.address} pce_port={pce.port}"
        output = run(
            *("ansible-playbook", REPOSITORY / "examples/color_playbook.yml", "-i", "127.0.0.1,"),
            *("-u", ada.name, "--private-key", ada.key),
            *("-e", f"{settings} datastore={datastore} color={color}"),
            ANSIBLE_HOST_KEY_CHECKING="false",
            ANSIBLE_PYTHON_INTERPRETER=sys.executable,
        )
        return re.search(r"changed=(\d+)", output)[1], re.search(r"negotiated: (\w+)", output)[1]

    assert play("true") == ("1", "true")
    assert play("true") == ("0", "true")
    assert play("false") == ("1", "false")
    assert reported == [100, None]
