"""Draws anew, with pyang, each tree diagram in a Markdown page. `make docs` calls it."""

import re
import subprocess
import sys
from pathlib import Path

YANG = Path(__file__).resolve().parents[1] / "yang"
DIAGRAM = re.compile(r"^(```text\n)module: (\S+)\n.*?^(?=```)", re.MULTILINE | re.DOTALL)


def redraw(diagram: re.Match[str]) -> str:
    pyang = Path(sys.executable).with_name("pyang")
    command = [str(pyang), "--format=tree", "--tree-line-length=110", f"{diagram[2]}.yang"]
    return diagram[1] + subprocess.check_output(command, cwd=YANG, text=True)


if __name__ == "__main__":
    page = Path(sys.argv[1])
    page.write_text(DIAGRAM.sub(redraw, page.read_text()))
