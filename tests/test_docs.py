"""Runs the commands in the manual, and checks that the generated page is current.

In the pages below, each block fenced as `console` is run; any other kind of block is not.

- A line that starts with `$ ` is a command for bash. It goes on through a here-document that ends
  with `EOF`. The lines after it are what it prints, on standard output and error together.
- `...` stands for any text, also for several lines. Times, five-digit ports of 127.0.0.1 and the
  width of white space are not compared. If nothing is shown, the output is not compared.
- A command must succeed, unless what is shown starts with `tinct: `.
- One that ends with `&` runs until the end of the page; the next starts once it is listening.
- One that only reads (show, explain, curl) is repeated until it prints what is shown.

Each page starts afresh in a folder that has `examples/`, with `tinct` on the PATH and a key in
`~/.ssh/id_ed25519`. Free ports take the places of 4189, 8830 and 9830.
"""

import os
import re
import subprocess
import sys
from contextlib import ExitStack

import pytest

from support import eventually, free_port
from support.agent import REPOSITORY, TINCT, make_key

PAGES = [
    "README.md",
    "docs/getting-started.md",
    "docs/commands.md",
    "docs/lab-pce.md",
    "docs/monitoring.md",
]
BLOCK = re.compile(r"^```console\n(.*?)^```", re.MULTILINE | re.DOTALL)
STEP = re.compile(r"^\$ (.*<<'?EOF'?.*\n(?:.*\n)*?EOF|.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
VARYING = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z|(?<=127\.0\.0\.1:)\d{5}")


def matches(shown, printed):
    shown, printed = (" ".join(VARYING.sub("*", text).split()) for text in (shown, printed))
    parts = (re.escape(part.strip()) for part in shown.split("..."))
    return not shown or re.fullmatch(".*".join(parts), printed)


class Shell:
    def __init__(self, home, jobs):
        self.home, self.jobs = home, jobs
        self.ports = {port: str(free_port()) for port in ["4189", "8830", "9830"]}
        (home / ".ssh").mkdir()
        make_key(home / ".ssh/id_ed25519")
        (home / "examples").mkdir()
        for file in (REPOSITORY / "examples").glob("*.*"):
            (home / "examples" / file.name).write_text(self.localize(file.read_text()))

    def localize(self, text):
        text = re.sub(r"\b(4189|8830|9830)\b", lambda port: self.ports[port[0]], text)
        for command, port in [("tinct serve", "8830"), ("tinct pce", "4189")]:
            listen = rf"\g<0> --listen 127.0.0.1:{self.ports[port]}"
            text = re.sub(rf"\b{command}\b(?!.*--listen)", listen, text)
        return text

    def start(self, command, output):
        env = {
            "HOME": str(self.home),
            "PATH": f"{TINCT.parent}:{os.environ['PATH']}",
            "TINCT_STATE_DIR": str(self.home / "state"),
        }
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": subprocess.STDOUT}
        command = ["bash", "-o", "pipefail", "-c", self.localize(command)]
        return subprocess.Popen(command, cwd=self.home, env=env, text=True, **streams)

    def run_in_background(self, command):
        log = self.home / "job.log"
        log.unlink(missing_ok=True)
        with log.open("w") as output:
            job = self.jobs.enter_context(self.start(f"exec {command}", output))
        self.jobs.callback(job.terminate)
        eventually(lambda: "listening on" in log.read_text(), timeout=60)

    def run(self, command, shown):
        with self.start(command, subprocess.PIPE) as process:
            printed = process.communicate()[0]
        for usual, free in self.ports.items():
            printed = printed.replace(free, usual)
        assert bool(process.returncode) == shown.startswith("tinct: "), f"$ {command}\n{printed}"
        assert matches(shown, printed), f"$ {command}\n{printed}"
        return True


@pytest.mark.parametrize("page", PAGES)
def test_the_commands_print_what_is_shown(page, tmp_path):
    steps = STEP.findall("".join(BLOCK.findall((REPOSITORY / page).read_text())))
    assert steps, "the page has no console block"
    with ExitStack() as jobs:
        shell = Shell(tmp_path, jobs)
        for command, shown in steps:
            if command.endswith("&"):
                shell.run_in_background(command[:-1])
            elif command.startswith(("tinct show", "tinct explain", "curl")):
                eventually(lambda: shell.run(command, shown))  # noqa: B023
            else:
                shell.run(command, shown)


def test_the_tree_diagrams_are_current(tmp_path):
    page = tmp_path / "model.md"
    page.write_text(text := (REPOSITORY / "docs/model.md").read_text())
    subprocess.run([sys.executable, REPOSITORY / "scripts/model_trees.py", page], check=True)
    assert page.read_text() == text, "run `make docs`"
    for module in (REPOSITORY / "yang").glob("tinct-*.yang"):
        assert f"`{module.stem}`" in text, "the page does not mention this module"
