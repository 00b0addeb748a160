"""Each configuration in examples/ is loaded, and does what its comment says."""

import json
import re
import ssl
import subprocess

import pytest

from support.agent import REPOSITORY
from support.pce import Pce

EXAMPLES = REPOSITORY / "examples"
CONFIGURATIONS = sorted(
    file.name for file in EXAMPLES.iterdir() if file.suffix in (".xml", ".json")
)


def load(agent, name, *pces, folder="/etc/tinct"):
    """Imports an example, with the ports of the test's own PCEs."""
    ports = iter(pce.port for pce in pces)
    text = (EXAMPLES / name).read_text().replace("/etc/tinct", str(folder))
    text = re.sub(r'(?<=<port>)4189|(?<="port": )4189', lambda _: str(next(ports)), text)
    agent.run("import", "-", stdin=text)


@pytest.mark.parametrize("name", CONFIGURATIONS)
def test_it_is_valid_and_reaches_only_loopback(new_agent, name):
    new_agent.run("check", EXAMPLES / name)
    text = (EXAMPLES / name).read_text()
    peers = re.findall(r'<peer>\s*<addr>(.*?)<|"addr": "(.*?)"', text)
    assert all("".join(address).startswith("127.") for address in peers)


def test_colored_tunnel(agent, pce):
    load(agent, "colored-tunnel.xml", pce)
    pce.accept().wait_for("gold/main", color=100, delegated=True)


def test_protected_tunnel(agent, pce):
    load(agent, "protected-tunnel.xml", pce)
    pcc = pce.accept()
    groups = [
        pcc.wait_for(f"voice/{name}", color=200).association(1) for name in ["north", "south"]
    ]
    assert groups[0].body[:12] == groups[1].body[:12]


def test_sr_mpls_policy(agent, pce):
    load(agent, "sr-mpls-policy.xml", pce)
    pcc = pce.accept()
    pcc.wait_for("sr/300/192.0.2.9/1", hops=[], delegated=True)
    pcc.wait_for("sr/300/192.0.2.9/2", hops=[16005, 16009], policy=(300, "192.0.2.9"))


def test_srv6_policy(agent, pce):
    load(agent, "srv6-policy.json", pce)
    report = pce.accept().wait_for("sr/400/2001:db8::9/1", policy=(400, "2001:db8::9"))
    assert report.hops == ["2001:db8:5::1", "2001:db8:9::1"]
    exported = json.loads(agent.run("export", "--json").stdout.replace(str(pce.port), "4189"))
    assert exported == json.loads((EXAMPLES / "srv6-policy.json").read_text())


def test_two_pces(agent, pce):
    with Pce("127.0.0.2") as standby:
        load(agent, "two-pces.xml", pce, standby)
        pce.accept().wait_for("gold/main", color=100, delegated=True)
        standby.accept().wait_for("gold/main", color=None, delegated=False)


def test_tls(agent, pce, tmp_path):
    def certify(name, *more):
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key"
        command = f"openssl req -x509 {key} -subj /CN={name} -out {name}.pem".split()
        subprocess.run([*command, *more], cwd=tmp_path, check=True, capture_output=True)

    certify("ca")
    for name in ["pcc", "pce"]:
        extensions = ["basicConstraints=CA:FALSE", f"subjectAltName=DNS:{name}.example.net"]
        added = [word for extension in extensions for word in ["-addext", extension]]
        certify(name, "-CA", "ca.pem", "-CAkey", "ca.key", *added)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=tmp_path / "ca.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_cert_chain(tmp_path / "pce.pem", tmp_path / "pce.key")
    load(agent, "tls.xml", pce, folder=tmp_path)
    pce.connection().start_tls(context).open().wait_for("gold/main", color=100)
