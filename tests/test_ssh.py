"""Logins and their limits, and what SSH offers apart from NETCONF: nothing."""

import os
import re
import signal
import socket
import statistics
import subprocess
import threading
import time
from contextlib import ExitStack

import paramiko
import pytest
from paramiko.auth_handler import AuthOnlyHandler

from support import eventually, free_port
from support.agent import REPOSITORY, SSH_OPTIONS, TINCT, Account, make_key
from support.config import TE, pcep, peer, tunnel, tunnels
from support.netconf import RpcError

PASSWORD = "sésame ouvre-toi"


class Login(AuthOnlyHandler):
    """paramiko makes the event for an answer after it has asked, and so misses a quick one."""

    answered = None
    auth_event = property(lambda self: self.answered, lambda self, too_late: None)

    def send_auth_request(self, *args, **settings):
        self.answered = threading.Event()
        return super().send_auth_request(*args, **settings)


class Transport(paramiko.ServiceRequestingTransport):
    def get_auth_handler(self):
        return Login(self)


@pytest.fixture
def connect(new_agent):
    """Opens paramiko connections that may try to log in more than once."""
    with ExitStack() as stack:

        def connect(kind=Transport):
            transport = stack.enter_context(kind(("127.0.0.1", new_agent.port)))
            transport.start_client(timeout=10)
            return transport

        yield connect


def log_in(transport, account):
    transport.auth_publickey(account.name, paramiko.PKey.from_path(account.key))
    return transport


def open_netconf(transport):
    channel = transport.open_session()
    channel.settimeout(10)
    channel.invoke_subsystem("netconf")
    assert b"<" in channel.recv(10)
    return channel


def ssh(agent, *options, command=("-s", "netconf")):
    arguments = [*agent.ssh_command(None, *options), *command]
    return subprocess.run(arguments, input="", capture_output=True, text=True, timeout=20)


def is_closed(connection, timeout=10):
    connection.settimeout(timeout)
    try:
        while connection.recv(4096):
            pass
    except TimeoutError:
        return False
    return True


@pytest.mark.parametrize("key_type", ["ed25519", "ecdsa", "rsa"])
def test_each_kind_of_key_logs_in(agent, connect, key_type):
    account = agent.add_user("ada", key_type=key_type)
    assert agent.ssh(account).id > 0
    open_netconf(log_in(connect(paramiko.Transport), account))


@pytest.mark.parametrize("method", ["password", "keyboard-interactive"])
def test_openssh_falls_back_to_a_password_and_may_mistype_it(agent, tmp_path, method):
    agent.add_user("ada", password=PASSWORD)
    askpass = tmp_path / "askpass"
    askpass.write_text(f'#!/bin/sh\nmkdir "$0.asked" 2>&- && echo typo || echo {PASSWORD}\n')
    askpass.chmod(0o700)
    command = ["ssh", *SSH_OPTIONS, "-o", f"PreferredAuthentications=publickey,{method}"]
    command += ["-i", make_key(tmp_path / "other"), "-p", str(agent.port), "ada@127.0.0.1"]
    environment = os.environ | {"SSH_ASKPASS": str(askpass), "SSH_ASKPASS_REQUIRE": "force"}
    done = subprocess.run(
        [*command, "-s", "netconf"], input=b"", capture_output=True, env=environment, timeout=20
    )
    assert b"<session-id>" in done.stdout, done.stderr
    assert agent.log.count("credentials refused") == 2


@pytest.mark.parametrize(
    "option",
    [
        "KexAlgorithms=curve25519-sha256@libssh.org",
        "KexAlgorithms=diffie-hellman-group14-sha256",
        "KexAlgorithms=ecdh-sha2-nistp256",
        "Ciphers=aes128-ctr",
        "Ciphers=aes128-gcm@openssh.com",
        "Ciphers=aes256-gcm@openssh.com",
        "RekeyLimit=16K",
        "Compression=yes",
    ],
)
def test_the_algorithms_that_clients_use(agent, option):
    session = agent.ssh(options=["-o", option])
    session.edit(tunnels(tunnel("a", description="x" * 100_000)))
    assert len(session.get_config(TE).findtext(".//description")) == 100_000


def test_there_is_no_default_account(agent, connect):
    for name in ["admin", "root", ""]:
        with pytest.raises(paramiko.AuthenticationException):
            connect(paramiko.Transport).auth_none(name)
    with pytest.raises(paramiko.AuthenticationException):
        connect().auth_password("admin", "admin")


def test_an_unknown_user_looks_like_a_wrong_password(agent, connect):
    agent.add_user("ada", password=PASSWORD)
    agent.add_user("keys-only")
    outcomes, delays = set(), []
    for name in ["ada", "keys-only", "nobody"]:
        with pytest.raises(paramiko.BadAuthenticationType) as methods:
            connect(paramiko.Transport).auth_none(name)
        transport, started = connect(paramiko.Transport), time.monotonic()
        with pytest.raises(paramiko.AuthenticationException) as refusal:
            transport.auth_password(name, "wrong", fallback=False)
        delays.append(time.monotonic() - started)
        outcomes.add((repr(refusal.value), *methods.value.allowed_types))
    assert len(outcomes) == 1
    # Far longer than a hash takes, so that the hash's time does not show.
    assert min(delays) >= 0.5 and statistics.median(delays) < 2


def test_anothers_key_is_refused(agent):
    ada = agent.add_user("ada")
    with pytest.raises(EOFError):
        agent.ssh(Account(agent.admin.name, ada.key))


def test_attempts_are_limited_whatever_name_they_use(new_agent, connect):
    ada = new_agent.add_user("ada")
    new_agent.start("--max-auth-attempts", "3")

    def succeeds_after(failures):
        transport = connect()
        for attempt in range(failures):
            with pytest.raises(paramiko.AuthenticationException):
                transport.auth_publickey(f"user{attempt}", paramiko.ECDSAKey.generate())
        try:
            return log_in(transport, ada).is_authenticated()
        except paramiko.SSHException:
            return False

    assert succeeds_after(2)
    assert not succeeds_after(3)
    assert "--max-auth-attempts" in new_agent.log


@pytest.mark.parametrize("keys", [[], [paramiko.ECDSAKey.generate()]], ids=["none", "key"])
def test_paramiko_is_not_left_waiting_for_a_second_try(agent, connect, keys):
    agent.add_user("ada", password=PASSWORD)
    transport, started = connect(paramiko.Transport), time.monotonic()
    with pytest.raises(paramiko.AuthenticationException):
        (transport.auth_publickey if keys else transport.auth_none)("ada", *keys)
    with pytest.raises(paramiko.SSHException):
        transport.auth_password("ada", PASSWORD)
    assert time.monotonic() - started < 10
    agent.wait_for_log("look_for_keys")


def test_users_change_while_the_agent_runs(agent, connect):
    ada = agent.add_user("ada")
    with pytest.raises(RpcError, match="access-denied"):
        agent.ssh(ada).edit(tunnels(tunnel("a")))
    agent.run("user", "add", "ada", "--key", f"{ada.key}.pub", "--admin", "--replace")
    agent.ssh(ada).edit(tunnels(tunnel("a")))

    earlier = log_in(connect(), ada)
    agent.run("user", "remove", "ada")
    with pytest.raises(EOFError):
        agent.ssh(ada)
    with pytest.raises(paramiko.SSHException):
        open_netconf(earlier)


def test_a_login_has_a_deadline_and_a_session_has_none(new_agent):
    session = new_agent.start("--login-timeout", "2").ssh()
    with socket.create_connection(("127.0.0.1", new_agent.port)) as silent:
        assert is_closed(silent)
    new_agent.wait_for_log("--login-timeout")
    session.get_config()


def test_idle_strangers_cannot_lock_the_operator_out(new_agent):
    new_agent.start("--max-logins", "4")
    with ExitStack() as stack:
        address = ("127.0.0.1", new_agent.port)
        strangers = [stack.enter_context(socket.create_connection(address)) for _ in range(10)]
        new_agent.ssh().get_config()
        assert all(is_closed(stranger) for stranger in strangers[:7])
        assert not is_closed(strangers[-1], timeout=0.05)
    assert "--max-logins" in new_agent.log


def test_a_connection_past_the_limit_is_told_so_at_once(new_agent):
    new_agent.start("--max-connections", "2")
    first, _second = new_agent.ssh(), new_agent.ssh()
    assert "too many connections (--max-connections is 2)" in ssh(new_agent).stderr
    assert "--max-connections" in new_agent.log
    first.drop()
    eventually(lambda: "<session-id>" in ssh(new_agent).stdout)


def test_channels_are_limited_and_can_be_reused(new_agent, connect):
    new_agent.start("--max-channels", "2")
    transport = log_in(connect(), new_agent.admin)
    first, _second = open_netconf(transport), open_netconf(transport)
    with pytest.raises(paramiko.ChannelException):
        transport.open_session()
    first.close()
    open_netconf(transport)


def test_there_is_no_shell_exec_or_forwarding(agent, connect):
    transport = log_in(connect(), agent.admin)
    with socket.create_server(("127.0.0.1", 0)) as target:
        for request in [
            lambda: transport.open_session().invoke_shell(),
            lambda: transport.open_session().exec_command("true"),
            lambda: transport.open_session().invoke_subsystem("sftp"),
            lambda: transport.open_session().request_x11(),
            lambda: transport.open_channel("direct-tcpip", target.getsockname(), ("127.0.0.1", 1)),
            lambda: transport.request_port_forward("127.0.0.1", free_port()),
        ]:
            with pytest.raises(paramiko.SSHException):
                request()
    open_netconf(transport)


def test_what_is_not_ssh_is_dropped(agent):
    for data in [b"GET / HTTP/1.1\r\n\r\n", b"SSH-2.0-x\r\n" + b"\xff" * 64, b"\0" * 4096]:
        with socket.create_connection(("127.0.0.1", agent.port)) as connection:
            connection.sendall(data)
            connection.settimeout(10)
            with pytest.raises(OSError) as end:
                connection.shutdown(socket.SHUT_WR)
                while connection.recv(4096):
                    pass
                raise ConnectionResetError
            assert end.type is not TimeoutError
    agent.ssh().get_config()


def test_the_host_key_lasts(agent, connect):
    first = connect().get_remote_server_key()
    agent.restart()
    assert connect().get_remote_server_key() == first

    agent.stop()
    (agent.state_dir / "host_key").write_text("damaged")
    done = agent.run("serve", "--listen", "127.0.0.1:0", check=False)
    assert done.returncode == 1 and "host_key" in done.stderr


def test_sigterm_closes_sessions_properly(agent):
    session, stuck = agent.ssh(), agent.ssh()
    session.get_config()
    stuck.client.send_signal(signal.SIGSTOP)
    agent.stop()
    assert session.read_until_closed() == b""
    assert session.client.wait(10) in (0, 255)


def test_everything_is_private_whatever_the_umask(new_agent):
    new_agent.start(wrapper=["sh", "-c", 'umask 0 && exec "$@"', "sh"])
    new_agent.ssh().edit(tunnels(tunnel("a")))
    paths = [new_agent.state_dir, *new_agent.state_dir.rglob("*")]
    assert {"host_key", "users.json", "netconf.sock", "db"} <= {path.name for path in paths}
    assert [path for path in paths if path.stat().st_mode & 0o077] == []

    opened = [new_agent.state_dir / name for name in ["host_key", "users.json", "store"]]
    subprocess.run(["chmod", "go+rX", *opened], check=True)
    new_agent.restart()
    assert [path for path in opened if path.stat().st_mode & 0o077] == []


def test_no_secret_is_logged(new_agent, connect):
    new_agent.add_user("ada", admin=True, password=PASSWORD)
    new_agent.start("--log-level", "trace")
    connect().auth_password("ada", PASSWORD)
    for name, password in [("ada", "mistyped secret"), ("secret in the name field", "x")]:
        with pytest.raises(paramiko.AuthenticationException):
            connect().auth_password(name, password)
    session = new_agent.ssh()
    session.edit(pcep(peer(port=free_port(), auth={"md5_key": "md5 secret"})))
    with pytest.raises(RpcError):
        session.edit(pcep(peer(auth={"md5_key": "overlong secret " * 20})))
    new_agent.stop()

    host_key = (new_agent.state_dir / "host_key").read_text().splitlines()[4]
    assert "SSH login" in new_agent.log
    for secret in [PASSWORD, "secret", "$argon2", host_key]:
        assert secret not in new_agent.log


def test_the_manual_has_every_limit_with_its_default():
    help_text = subprocess.check_output([TINCT, "serve", "-h"], text=True)
    limits = re.findall(r"(--max-[\w-]+|--[\w-]+-timeout) <.*\[default: (\d+)\]", help_text)
    manual = (REPOSITORY / "docs/security.md").read_text()
    rows = re.findall(r"^\| `(--[\w-]+)` \| ([\d,]+)", manual, re.M)
    assert len(limits) > 15
    assert {flag: default.replace(",", "") for flag, default in rows} == dict(limits)
