"""`tinct user`, and the state directory it works on."""

import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.agent import TINCT, make_key


def names(agent):
    return [line.split()[0] for line in agent.run("user", "list").stdout.splitlines()[1:]]


def test_add_list_and_remove_before_the_first_start(new_agent):
    assert names(new_agent) == []
    assert not new_agent.state_dir.exists()
    ada = new_agent.add_user("ada", admin=True)
    new_agent.add_user("bob", password="correct horse")
    _, first, second = new_agent.run("user", "list").stdout.splitlines()
    fingerprint = subprocess.check_output(["ssh-keygen", "-lf", ada.key], text=True).split()[1]
    assert first.split() == ["ada", "admin", "ssh-ed25519", fingerprint]
    assert second.split()[:3] == ["bob", "user", "password,"]
    stored = (new_agent.state_dir / "users.json").read_text()
    assert "$argon2id$" in stored and "horse" not in stored

    new_agent.run("user", "remove", "ada")
    assert names(new_agent) == ["bob"]


def test_an_existing_user_changes_only_with_replace(new_agent):
    new_agent.add_user("ada", admin=True)
    again = ["user", "add", "ada", "--password-stdin"]
    assert "--replace" in new_agent.run(*again, stdin="x", check=False).stderr
    assert "admin" in new_agent.run("user", "list").stdout
    new_agent.run(*again, "--replace", stdin="x")
    assert new_agent.run("user", "list").stdout.split()[3:] == ["ada", "user", "password"]


@pytest.mark.parametrize(
    ("args", "stdin", "advice"),
    [
        (["add", "ada"], "", "--key FILE"),
        (["add", "ada", "--password-stdin"], "\n", "empty"),
        (["add", "a\x1b[2Jda", "--password-stdin"], "x", "no user name"),
        (["add", "ada", "--key", "/nonexistent"], "", "/nonexistent"),
        (["add", "ada", "--key", "/dev/zero"], "", "not an SSH public key"),
        (["remove", "nobody"], "", "no user"),
    ],
)
def test_a_mistake_is_explained(new_agent, args, stdin, advice):
    done = new_agent.run("user", *args, stdin=stdin, check=False)
    assert done.returncode == 1 and advice in done.stderr and "\x1b" not in done.stderr
    assert names(new_agent) == []


@pytest.mark.parametrize("key_type", ["ed25519", "ecdsa", "rsa"])
def test_keys_as_ssh_keygen_exports_them(new_agent, tmp_path, key_type):
    key = make_key(tmp_path / "key", key_type)
    exported = tmp_path / "rfc4716.pub"
    exported.write_bytes(subprocess.check_output(["ssh-keygen", "-ef", key]))
    new_agent.run("user", "add", "a", "--key", f"{key}.pub")
    new_agent.run("user", "add", "b", "--key", exported)
    _, a, b = new_agent.run("user", "list").stdout.splitlines()
    assert a[1:] == b[1:]
    assert "private key" in new_agent.run("user", "add", "c", "--key", key, check=False).stderr


def test_concurrent_changes_are_all_kept(new_agent):
    wanted = [f"user{number:02}" for number in range(16)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(new_agent.add_user, wanted))
    assert names(new_agent) == wanted


@pytest.mark.parametrize("content", ["{", json.dumps({"format": 2, "users": []})])
def test_a_damaged_or_newer_file_is_not_overwritten(new_agent, content):
    new_agent.add_user("ada")
    file = new_agent.state_dir / "users.json"
    file.write_text(content)
    done = new_agent.run("user", "add", "bob", "--password-stdin", stdin="x", check=False)
    assert done.returncode == 1 and str(file) in done.stderr
    assert file.read_text() == content


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_what_root_writes_belongs_to_the_directorys_owner(new_agent):
    new_agent.state_dir.mkdir()
    os.chown(new_agent.state_dir, 4321, 8765)
    new_agent.add_user("ada")
    status = (new_agent.state_dir / "users.json").stat()
    assert (status.st_uid, status.st_gid, status.st_mode & 0o777) == (4321, 8765, 0o600)


def test_the_state_directory_may_come_from_the_environment(new_agent):
    new_agent.add_user("ada")
    environment = {"TINCT_STATE_DIR": str(new_agent.state_dir)}
    assert b"ada" in subprocess.check_output([TINCT, "user", "list"], env=environment)


def test_a_closed_pipe_is_no_error(new_agent):
    reader, writer = os.pipe()
    os.close(reader)
    command = [TINCT, "user", "list", "--state-dir", new_agent.state_dir]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
