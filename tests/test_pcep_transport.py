"""PCEP on real sockets: addresses, TLS, TCP-MD5, PCEs that misbehave, and the way out."""

import socket
import ssl
import struct
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from support import eventually, free_port
from support.config import PCEP, TAILEND, TE, node, path, pcep, peer, tunnel, tunnels
from support.pce import Kind, Message, Pce, open_message

GOLD = tunnels(tunnel("gold", path("p", TAILEND), color=100, delegate=True))


def close_reason(session):
    return eventually(lambda: session.get(PCEP).findtext(".//last-close-reason"))


def test_ipv6(session):
    try:
        pce = Pce("::1")
    except OSError:
        pytest.skip("loopback has no IPv6 address")
    with pce:
        session.edit(pcep(pce.peer(), addr="2001:db8::1"))
        tail = "2001:db8::9"
        assert pce.accept().initiate("t", [tail], destination=tail).hops == [tail]


def test_a_fixed_source_serves_one_session_after_another(session, pce):
    source = "127.0.0.3", free_port()
    session.edit(pcep(pce.peer(source_addr=source[0], source_port=source[1])))
    for _ in range(2):
        pcc = pce.accept()
        assert pcc.socket.getpeername() == source
        session.rpc('<reset-session xmlns="urn:tinct:yang:pcep"/>')
        assert pcc.wait_for_end() == 1


def test_a_connection_to_ourselves_is_no_session(session):
    port = free_port()
    session.edit(pcep(peer(port=port, source_addr="127.0.0.1", source_port=port)))
    assert "ourselves" in close_reason(session)
    assert session.get(PCEP).findtext(".//sessions-established") == "0"


def test_sigterm_sends_close(agent, session, pce):
    session.edit(pcep(pce.peer()))
    pcc = pce.accept()
    agent.stop()
    assert pcc.wait_for_end() == 1


def test_the_trace_shows_each_message_with_names_escaped(new_agent, pce):
    new_agent.start("--log-level", "trace").local().edit(pcep(pce.peer()))
    pce.accept().initiate("a\nb", [TAILEND], color=5)
    new_agent.wait_for_log(r'received PCInitiate SRP\(1\) .*color 5, name "a\\nb"')
    new_agent.wait_for_log(r"sending PCRpt SRP\(1\)")


# TLS, against OpenSSL.


class Authority:
    def __init__(self, folder, name):
        self.folder, self.key = folder, ec.generate_private_key(ec.SECP256R1())
        self.name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        self.file = self._write(name, self.name, self.key, x509.BasicConstraints(True, None), 1)

    def issue(self, name, days=1):
        """A file with the certificate and its key."""
        subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        is_address = name[0].isdigit()
        names = [x509.IPAddress(ip_address(name)) if is_address else x509.DNSName(name)]
        key = ec.generate_private_key(ec.SECP256R1())
        return self._write(name, subject, key, x509.SubjectAlternativeName(names), days)

    def _write(self, stem, subject, key, extension, days):
        now = datetime.now(UTC)
        certificate = (
            x509.CertificateBuilder(
                self.name, subject, key.public_key(), x509.random_serial_number()
            )
            .not_valid_before(now - timedelta(days=2))
            .not_valid_after(now + timedelta(days=days))
            .add_extension(extension, critical=False)
            .sign(self.key, hashes.SHA256())
        )
        pem = serialization.Encoding.PEM
        secret = key.private_bytes(
            pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        file = self.folder / f"{stem}.pem"
        file.write_bytes(certificate.public_bytes(pem) + secret)
        return file


@pytest.fixture
def ca(tmp_path):
    return Authority(tmp_path, "ca")


def with_tls(pce, ca, issuer=None, **leaves):
    ours = (issuer or ca).issue("pcc.example")
    files = {"ca_file": ca.file, "certificate_file": ours, "key_file": ours}
    return pcep(pce.peer(node("auth", tls=files | leaves)))


def server(ca, certificate, version=ssl.TLSVersion.TLSv1_3):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = context.maximum_version = version
    # What RFC 8253 section 3.4 requires of TLS 1.2.
    context.set_ciphers("ECDHE-ECDSA-AES128-GCM-SHA256")
    context.load_cert_chain(certificate)
    context.load_verify_locations(ca.file)
    context.verify_mode = ssl.CERT_REQUIRED
    return context


@pytest.mark.parametrize(
    ("version", "name"), [(ssl.TLSVersion.TLSv1_2, "pce.example"), (ssl.TLSVersion.TLSv1_3, None)]
)
def test_pceps_with_certificates_both_ways(agent, session, pce, ca, version, name):
    many = (tunnel(f"t{n}", path("p", TAILEND)) for n in range(2000))
    session.edit(with_tls(pce, ca, server_name=name), GOLD, tunnels(*many))
    pcc = pce.connection().start_tls(server(ca, ca.issue(name or pce.address), version)).open()
    assert pcc.socket.version() == version.name.replace("_", ".")
    assert pcc.socket.getpeercert()["subjectAltName"] == (("DNS", "pcc.example"),)
    assert len(pcc.lsps) == 2001
    assert pcc.update(pcc.wait_for("gold/p", delegated=True), color=7).color == 7
    agent.stop()
    assert pcc.wait_for_end() == 1


@pytest.mark.parametrize(
    ("certificate", "reason"),
    [
        (lambda ca, other: other.issue("pce.example"), "wrong CA"),
        (lambda ca, other: ca.issue("other.example"), "wrong name"),
        (lambda ca, other: ca.issue("pce.example", days=-1), "expired"),
        (lambda ca, other: other.file, "wrong CA"),
    ],
    ids=["ca", "name", "expired", "self-signed"],
)
def test_the_state_says_what_is_wrong_with_a_certificate(session, pce, ca, certificate, reason):
    session.edit(with_tls(pce, ca, server_name="pce.example"))
    context = server(ca, certificate(ca, Authority(ca.folder, "other")))
    with pytest.raises(OSError):
        pce.connection().start_tls(context)
    assert reason in close_reason(session)
    assert pce.connection().receive().kind == Kind.STARTTLS


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_pce_that_refuses_our_certificate(session, pce, ca, version):
    session.edit(with_tls(pce, ca, issuer=Authority(ca.folder, "other")))
    with pytest.raises(OSError):
        pce.connection().start_tls(server(ca, ca.issue(pce.address), version))
    assert "refused our certificate" in close_reason(session)


@pytest.mark.parametrize(
    ("leaf", "content", "reason"),
    [
        ("ca_file", None, "cannot read ca-file"),
        ("certificate_file", "text", "holds no certificate"),
        ("key_file", "-----BEGIN PRIVATE KEY-----\nhush!\n", "holds no unencrypted key"),
    ],
)
def test_an_unusable_file_is_named_and_not_quoted(agent, session, pce, ca, leaf, content, reason):
    file = ca.folder / "unusable"
    if content:
        file.write_text(content)
    session.edit(with_tls(pce, ca, **{leaf: file}))
    assert reason in close_reason(session)
    assert "hush" not in agent.log


def test_a_key_of_another_certificate(session, pce, ca):
    session.edit(with_tls(pce, ca, key_file=ca.file))
    assert "does not hold the key" in close_reason(session)


def test_tls_never_falls_back_to_plain(session, pce, ca):
    session.edit(with_tls(pce, ca))
    pcc = pce.connection()
    pcc.send(open_message(), Message(Kind.KEEPALIVE))
    pcc.wait_for_end()
    assert [message.kind for message in pcc.received] == [Kind.STARTTLS, Kind.PCERR]
    assert pcc.errors == [(1, 1)]

    pcc = pce.connection()
    pcc.send(Message(Kind.STARTTLS), open_message(), Message(Kind.KEEPALIVE))
    pcc.wait_for_end()
    assert [message.kind for message in pcc.received] == [Kind.STARTTLS]


def test_tcp_md5(new_agent, pce):
    address = struct.pack("=HH4s", socket.AF_INET, 0, socket.inet_aton("127.0.0.1"))
    key = b"the right key"
    try:
        signature = struct.pack("=128sHHi80s", address, 0, len(key), 0, key)
        pce.listener.setsockopt(socket.IPPROTO_TCP, 14, signature)  # TCP_MD5SIG
    except OSError:
        pytest.skip("this kernel has no TCP-MD5")
    session = new_agent.start("--log-level", "trace").local()
    session.edit(pcep(pce.peer(auth={"md5-key": "a wrong key"})))
    with pytest.raises(TimeoutError):
        pce.connection(timeout=0.5)
    session.edit(pcep(pce.peer(auth={"md5-key": key.decode()})), GOLD)
    assert pce.accept().lsps["gold/p"].color == 100
    assert "right key" not in new_agent.log


def test_tcp_md5_never_falls_back_to_plain(session, pce):
    session.edit(pcep(pce.peer(auth={"md5-key": "key"})))
    with pytest.raises(TimeoutError):
        pce.connection(timeout=0.5)


# PCEs that misbehave.


def test_a_flood_delays_no_other_pces_keepalives(session, pce):
    with Pce("127.0.0.2") as quiet:
        # The quiet PCE hears nothing of the tunnel, so all that it gets is Keepalives.
        peers = pce.peer(), quiet.peer(path_setup_type="sr-mpls")
        session.edit(pcep(*peers, keepalive_timer=1), GOLD)
        flooder, watcher = pce.accept(), quiet.accept()
        gold = flooder.wait_for("gold/p", delegated=True)
        burst = b"".join(bytes(Message(Kind.PCUPD, flooder.change(gold, n))) for n in range(1000))

        def until_closed(action):
            with suppress(OSError):
                while action() != b"":
                    pass

        actions = [lambda: flooder.socket.sendall(burst), lambda: flooder.socket.recv(1 << 20)]
        threads = [threading.Thread(target=until_closed, args=[action]) for action in actions]
        for thread in threads:
            thread.start()
        try:
            for _ in range(3):
                # Half of the DeadTimer that goes with this Keepalive.
                watcher.expect(Kind.KEEPALIVE, timeout=2)
                assert session.get(TE).findtext(".//color-source") == "pce"
        finally:
            flooder.socket.shutdown(socket.SHUT_RDWR)
            for thread in threads:
                thread.join()


def test_a_pce_that_stops_reading_costs_bounded_memory_and_loses_no_answer(new_agent, pce):
    session = new_agent.start("--max-pcep-output", str(1 << 20)).local()
    session.edit(pcep(pce.peer()), GOLD)
    pcc = pce.accept()
    # Each answer repeats the whole route, so the kernel's buffers are soon full.
    gold = pcc.update(pcc.wait_for("gold/p", delegated=True), hops=[TAILEND] * 255)
    request = bytes(Message(Kind.PCUPD, pcc.change(gold)))
    before, sent = new_agent.memory(), 0
    pcc.socket.settimeout(1)
    with pytest.raises(TimeoutError):
        while sent < 200 << 20:
            sent += pcc.socket.send(request[sent % len(request) :])
    assert new_agent.memory() - before < 16 << 20
    assert session.get(PCEP).findtext(".//session-state") == "up"
    for _ in range(sent // len(request)):
        pcc.expect(Kind.PCRPT)


def test_garbage_ends_only_that_session(session, pce):
    session.edit(pcep(pce.peer()))
    pcc = pce.accept()
    started = time.monotonic()
    pcc.send(bytes([0x20, Kind.PCUPD, 0, 8, 32, 0x10, 0, 0]))
    assert pcc.wait_for_end() == 3
    assert "length 0" in close_reason(session)
    pce.accept()
    assert time.monotonic() - started >= 1, "no back-off"
