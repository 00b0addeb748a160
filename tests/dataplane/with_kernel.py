#!/usr/bin/env python3
"""Runs a command on a kernel that routes MPLS and SRv6: `with_kernel.py COMMAND...`.

That is the running kernel if it can and we are root. Otherwise it is Debian's kernel in an
emulated guest, which has no network and sees this machine's files read-only. The kernel, busybox
and qemu are unpacked under target/guest; nothing is installed.
"""

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
import tempfile
import threading
from pathlib import Path

GUEST = Path(__file__).resolve().parents[2] / "target" / "guest"
QEMU = "qemu-system-x86_64"
TIME_LIMIT = 1200
EXIT_MARK = "guest exit status: "

# In the order in which they load.
MODULES = """virtio_ring virtio virtio_pci_legacy_dev virtio_pci_modern_dev virtio_pci
    netfs fscache 9pnet 9pnet_virtio 9p veth ip_tunnel mpls_router mpls_iptunnel""".split()

PROBE = """ip link set lo up
ip route add 192.0.2.1 encap mpls 16 dev lo
ip route add 192.0.2.2 encap seg6 mode encap segs 2001:db8::1 dev lo"""

INIT = """#!/busybox sh
for module in {modules}; do
    for file in /modules/$module.ko*; do [ -e $file ] && /busybox insmod $file; done
done
/busybox mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 host /host
/busybox mount -t proc proc /host/proc
/busybox mount -t sysfs sys /host/sys
/busybox mount -t devtmpfs dev /host/dev
/busybox mount -t tmpfs run /host/run
/busybox chroot /host /bin/sh -c {command} </host/dev/null 2>&1 | /busybox cat
/busybox reboot -f
"""


def output(*command: str | Path, cwd: Path | None = None) -> str:
    return subprocess.run(
        command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True, timeout=600
    ).stdout


def running_kernel_will_do() -> bool:
    probe = ["unshare", "--net", "sh", "-ec", PROBE]
    return subprocess.run(probe, capture_output=True, check=False, timeout=60).returncode == 0


def download(work: Path) -> list[Path]:
    """Fetches the packages, with package lists of our own: those need no root and are current."""
    (work / "lists" / "partial").mkdir(parents=True)
    options = [f"-oDir::State::Lists={work / 'lists'}", f"-oDir::Cache={work}"]
    options += ["-oAPT::Sandbox::User=root", "-oDebug::NoLocking=1"]
    output("apt-get", *options, "update")
    depends = output("apt-cache", *options, "depends", "linux-image-amd64")
    packages = ["busybox-static", re.findall(r"Depends: (linux-image-\S+)", depends)[0]]
    if not shutil.which(QEMU):
        plan = output(
            "apt-get", *options, "-s", "--no-install-recommends", "install", "qemu-system-x86"
        )
        packages += re.findall(r"^Inst (\S+)", plan, re.MULTILINE)
    output("apt-get", *options, "download", *packages, cwd=work)
    return sorted(work.glob("*.deb"))


def unpack_kernel(package: Path, into: Path) -> None:
    (into / "modules").mkdir()
    command = ["dpkg-deb", "--fsys-tarfile", str(package)]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as dpkg,
        tarfile.open(fileobj=dpkg.stdout, mode="r|") as archive,
    ):
        for member in archive:
            name = Path(member.name).name
            if name.startswith("vmlinuz-"):
                copy = into / "vmlinuz"
            elif ".ko" in name and name.partition(".")[0] in MODULES:
                copy = into / "modules" / name
            else:
                continue
            if content := archive.extractfile(member):
                copy.write_bytes(content.read())


def prepare() -> None:
    if (GUEST / "vmlinuz").exists():
        return
    print(f"Unpacking Debian's kernel into {GUEST}", flush=True)
    GUEST.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=GUEST.parent) as work:
        unpacked = Path(work) / "guest"
        unpacked.mkdir()
        for package in download(Path(work)):
            if package.name.startswith("linux-image-"):
                unpack_kernel(package, unpacked)
            else:
                output("dpkg-deb", "--extract", package, unpacked)
        shutil.rmtree(GUEST, ignore_errors=True)
        unpacked.rename(GUEST)


def make_initramfs(command: list[str], work: Path) -> Path:
    passed = {k: os.environ[k] for k in ("PATH", "TINCT", "CARGO_TARGET_DIR") if k in os.environ}
    passed |= {"TMPDIR": "/run", "HOME": "/run", "LANG": "C.UTF-8", "PYTHONDONTWRITEBYTECODE": "1"}
    run = shlex.join(["env", *(f"{k}={v}" for k, v in passed.items()), *command])
    script = f'cd {shlex.quote(str(Path.cwd()))} && {run}; echo "{EXIT_MARK}$?"'

    root = work / "root"
    shutil.copytree(GUEST / "modules", root / "modules")
    (root / "host").mkdir()
    busybox = shutil.copy(next(GUEST.glob("**/bin/busybox")), root)
    (root / "init").write_text(INIT.format(modules=" ".join(MODULES), command=shlex.quote(script)))
    (root / "init").chmod(0o755)
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    cpio = [busybox, "cpio", "-o", "-H", "newc", "-F", work / "initramfs"]
    subprocess.run(cpio, cwd=root, input=names, text=True, check=True, capture_output=True)
    return work / "initramfs"


def emulator() -> list[str]:
    if not (GUEST / "usr" / "bin" / QEMU).exists():
        return [QEMU]
    libraries = [GUEST / "usr/lib/x86_64-linux-gnu", GUEST / "lib/x86_64-linux-gnu"]
    return [
        *("env", f"LD_LIBRARY_PATH={libraries[0]}:{libraries[1]}"),
        *(f"QEMU_MODULE_DIR={libraries[0]}/qemu", f"{GUEST}/usr/bin/{QEMU}"),
        *("-L", f"{GUEST}/usr/share/qemu", "-L", f"{GUEST}/usr/share/seabios"),
    ]


def run_in_guest(command: list[str]) -> int:
    prepare()
    status = None
    with tempfile.TemporaryDirectory() as work:
        qemu = [
            *("nice", *emulator(), "-accel", "tcg", "-m", "2048", "-nic", "none"),
            *("-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot"),
            *("-kernel", f"{GUEST}/vmlinuz", "-initrd", str(make_initramfs(command, Path(work)))),
            *("-append", "console=ttyS0 loglevel=1 panic=-1 mitigations=off"),
            "-virtfs",
            "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap",
        ]
        with subprocess.Popen(
            qemu, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, errors="replace"
        ) as guest:
            watchdog = threading.Timer(TIME_LIMIT, guest.kill)
            watchdog.start()
            try:
                for line in guest.stdout or ():
                    before, mark, after = line.partition(EXIT_MARK)
                    print(before, end="", flush=True)
                    if mark:
                        status = int(after)
                        break
            finally:
                watchdog.cancel()
                guest.kill()
    if status is None:
        sys.exit(f"The guest failed, or did not finish within {TIME_LIMIT} s.")
    return status


def main(command: list[str]) -> int:
    if not command:
        sys.exit(__doc__)
    if running_kernel_will_do():
        return subprocess.run(command, check=False, timeout=TIME_LIMIT).returncode
    if platform.machine() != "x86_64" or not shutil.which("apt-get"):
        sys.exit("This needs root on a kernel with MPLS and SRv6, or else Debian on x86-64.")
    return run_in_guest(command)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
