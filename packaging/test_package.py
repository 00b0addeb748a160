"""What users install works away from the checkout. `make test-package` runs this.

Everything goes into scratch folders, so the machine is left as it was.
"""

import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parents[1]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", REPOSITORY / "target")).resolve()


def run(*command, **settings):
    settings.setdefault("input", "")
    done = subprocess.run(command, capture_output=True, text=True, timeout=3600, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def assert_demo_runs(binary, tmp_path):
    """With no checkout, no home to speak of, and no other program on the PATH."""
    home = tmp_path / "home"
    home.mkdir()
    assert "19/31" in run(binary, "demo", cwd=home, env={"HOME": str(home), "PATH": str(home)})


class Root:
    """A scratch root with the package installed."""

    def __init__(self, path):
        self.path = path
        (self.deb,) = (TARGET / "debian").glob("tinct_*.deb")
        for folder in ["etc", "var/lib/dpkg"]:
            (path / folder).mkdir(parents=True)
        for file in ["etc/passwd", "etc/group"]:
            (path / file).touch()
        self.dpkg("--install", self.deb)
        self.tinct = path / "usr/bin/tinct"

    def dpkg(self, *arguments):
        # The scratch root has neither a shell for the package's scripts nor its dependencies.
        force = ["--force-script-chrootless", "--force-depends"]
        as_root = [] if os.geteuid() == 0 else ["fakeroot"]
        environment = os.environ | {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}
        where = [f"--root={self.path}", f"--log={self.path}/dpkg.log"]
        return run(*as_root, "dpkg", *where, *force, *arguments, env=environment)


@pytest.fixture
def root(tmp_path):
    return Root(tmp_path / "root")


def test_the_installed_package_runs_the_demo(root, tmp_path):
    assert_demo_runs(root.tinct, tmp_path)


def test_the_unit_is_enabled_and_passes_systemds_checks(root, tmp_path):
    assert (root.path / "etc/systemd/system/multi-user.target.wants/tinct.service").is_symlink()
    assert "tinct:" in (root.path / "etc/passwd").read_text()
    # systemd looks for the binary, so it is shown where that went.
    text = (root.path / "usr/lib/systemd/system/tinct.service").read_text()
    unit = tmp_path / "tinct.service"
    unit.write_text(text.replace("/usr/bin/tinct", str(root.tinct)))
    assert "tinct" not in run("systemd-analyze", "verify", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def system_calls(group):
    """The members of one of systemd's groups of system calls."""
    members = re.findall(r"^ +([@\w-]+)$", run("systemd-analyze", "syscall-filter", group), re.M)
    return {call for name in members for call in (system_calls(name) if "@" in name else [name])}


def test_the_agent_tells_systemd_that_it_is_ready(root, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(tmp_path / "notify"))
        systemd.settimeout(30)
        serve = [root.tinct, "serve", "--listen", "127.0.0.1:0", "--state-dir", tmp_path / "state"]
        with subprocess.Popen(serve, env={"NOTIFY_SOCKET": address}) as agent:
            try:
                assert b"READY=1" in systemd.recv(100)
            finally:
                agent.terminate()
    assert agent.returncode == 0


def test_the_sandbox_allows_the_system_calls_of_the_demo(root, tmp_path):
    run("strace", "-f", "-c", "-U", "name", "-o", tmp_path / "calls", root.tinct, "demo")
    used = set(re.findall(r"^\w+$", (tmp_path / "calls").read_text(), re.M)) - {"syscall", "total"}
    allowed = system_calls("@system-service") - system_calls("@privileged")
    # Only root hands files over to another owner.
    assert "fdatasync" in used and used - allowed - system_calls("@chown") == set()


def test_modules_manual_and_completions_are_installed(root):
    share = root.path / "usr/share"
    modules = sorted((share / "yang/modules/tinct").iterdir())
    names = [module.name.split("@")[0] for module in modules]
    assert names == sorted(module.stem for module in (REPOSITORY / "yang").glob("*.yang"))
    assert run(Path(sys.executable).with_name("pyang"), *modules, cwd=root.path) == ""
    assert "--max-connections" in run("man", "--local-file", share / "man/man1/tinct-serve.1.gz")
    complete = f"source {share}/bash-completion/completions/tinct && complete -p tinct"
    assert "_tinct" in run("bash", "-c", complete)


def test_upgrade_removal_and_purge_keep_the_state(root):
    state = root.path / "var/lib/tinct"
    assert state.stat().st_mode & 0o777 == 0o700
    run(root.tinct, "user", "add", "ada", "--password-stdin", "--state-dir", state, input="x")
    shutil.copytree(REPOSITORY / "tests/fixtures/store-1", state / "store")
    before = {file: file.read_bytes() for file in state.rglob("*") if file.is_file()}
    for step in [("--install", root.deb), ("--remove", "tinct"), ("--purge", "tinct")]:
        root.dpkg(*step)
        assert {file: file.read_bytes() for file in before} == before
    assert not root.tinct.exists()


def test_cargo_install_from_git_runs_the_demo(tmp_path):
    """Installs the last commit. The target folder is shared, so dependencies build once."""
    clone = tmp_path / "tinct-install-test"
    run("git", "clone", "--quiet", REPOSITORY, clone)
    # Otherwise cargo would take the checkout's own build for that of the clone.
    run("cargo", "clean", "--release", "--package", "tinct", cwd=REPOSITORY)
    install = ["cargo", "install", "--locked", "--git", clone.as_uri()]
    try:
        run(*install, "--root", tmp_path / "cargo", "--target-dir", TARGET, cwd=tmp_path)
    finally:
        cargo_home = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo"))
        for copy in [clone, *cargo_home.glob(f"git/*/{clone.name}-*")]:
            shutil.rmtree(copy)
    assert_demo_runs(tmp_path / "cargo/bin/tinct", tmp_path)
