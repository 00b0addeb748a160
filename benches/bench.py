"""Times tinct, and optionally another NETCONF server on loopback, on the same requests.

The other server must have the tinct modules and no tunnels. What is loaded into it is removed.
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import measure
from plot import plot
from workloads import POLICIES, TUNNELS

from support import config
from support.agent import SSH_OPTIONS, Agent
from support.netconf import Session

Results = dict[str, dict[str, float]]
"""For each column, such as "tinct 1000", each figure."""


def record(results: Results, column: str, figures: measure.Figures) -> None:
    for name, figure in figures:
        results[column][name] = figure
        print(f"  {column}: {name} {figure:.3f}", file=sys.stderr)


def run_other(results: Results, login: str, size: int) -> None:
    user, port, key, pid = login.split(":")
    ours, theirs = socket.socketpair()
    ssh = ["ssh", *SSH_OPTIONS, *measure.SSH_OPTIONS, "-i", key, "-l", user, "-p", port]
    with theirs:
        command = [*ssh, "127.0.0.1", "-s", "netconf"]
        client = subprocess.Popen(command, stdin=theirs.fileno(), stdout=theirs.fileno())
    with Session(ours, client, timeout=900) as session:
        requests = measure.Requests(session, TUNNELS, size)
        record(results, f"other {size}", measure.of_any_server(requests, int(pid)))
        session.edit(config.node("te", xmlns=config.TE_NS, operation="remove"))


def print_table(results: Results) -> None:
    """As Markdown. Beside each size of the other server is how many times larger its figure is."""
    columns = {
        title: {name: f"{figure:,.{3 if figure < 10 else 0}f}" for name, figure in figures.items()}
        for title, figures in results.items()
    }
    for title in [title for title in results if title.startswith("other")]:
        ours = results[title.replace("other", "tinct")]
        for name, figure in results[title].items():
            columns[title][name] += f" ({figure / ours[name]:,.1f}x)"
    names = dict.fromkeys(name for figures in results.values() for name in figures)
    rows = [["ms, unless named", *columns]]
    rows += [[name, *(column.get(name, "") for column in columns.values())] for name in names]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    for first, *cells in rows:
        figures = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        print("|", " | ".join([first.ljust(widths[0]), *figures]), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", type=int, nargs="*", default=[1000, 100_000], help="tunnels")
    parser.add_argument("--policies", type=int, nargs="*", default=[], metavar="SIZE")
    parser.add_argument("--other", metavar="USER:PORT:KEYFILE:PID", help="up to 100,000 tunnels")
    parser.add_argument("--dir", default="/var/tmp", help="on the disk to measure")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also save the figures")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="cost against size, as SVG")
    args = parser.parse_args()

    results: Results = defaultdict(dict)
    runs = [("tinct", TUNNELS, size) for size in args.sizes]
    for title, workload, size in runs + [("policies", POLICIES, size) for size in args.policies]:
        # The last run's writes must not be in the way of this one's fsyncs.
        os.sync()
        with tempfile.TemporaryDirectory(dir=args.dir) as folder:
            record(results, f"{title} {size}", measure.floors(Path(folder)))
            agent = Agent(Path(folder)).start()
            try:
                record(results, f"{title} {size}", measure.of_tinct(agent, workload, size))
            finally:
                agent.close()
        if args.other and workload is TUNNELS and size <= measure.EDIT_SIZE:
            run_other(results, args.other, size)
    print_table(results)
    if args.json:
        args.json.write_text(json.dumps(results, indent=1))
    if args.plot:
        args.plot.write_text(plot(results))


if __name__ == "__main__":
    main()
