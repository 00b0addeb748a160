#!/usr/bin/env python3
"""A host for `tinct serve --forwarding socket:PATH`. Run it as `forwarding_host.py PATH`.

Its "hardware" is a dictionary that knows colors 0 to 999 and pushes up to four segments.
"""

import json
import socket
import sys
import time
from typing import Any, TextIO

Json = dict[str, Any]
hardware: dict[str, Json] = {}


def answer(color: int | None, path: Json) -> Json:
    if color is not None and color > 999:  # The configuration is not held to our hello.
        return {"type": "failed", "path": path["id"], "reason": "unknown color"}
    if any(len(each["segments"]) > 4 for each in path.get("segment-lists", [])):
        return {"type": "failed", "path": path["id"], "reason": "more than 4 segments"}
    return {"type": "installed", "path": path["id"]}


def serve(lines: TextIO, replies: TextIO) -> None:
    hello = {"type": "hello", "version": 1, "colors": [{"first": 0, "last": 999}]}
    print(json.dumps(hello), file=replies, flush=True)
    stale = set(hardware)  # Keeps forwarding until the snapshot is complete.
    for message in map(json.loads, lines):
        key = " ".join(str(part) for part in message.get("key", {}).values())
        if message["type"] in ("install", "replace"):
            hardware[key] = message
            stale.discard(key)
            active = [path["name"] for path in message["paths"] if path["id"] == message["active"]]
            print(f"{key!a}: {'drop' if message['drop'] else ascii(active)}", flush=True)
            for path in message["paths"]:
                print(json.dumps(answer(message["color"], path)), file=replies, flush=True)
        elif message["type"] in ("remove", "synchronized"):
            for gone in [key] if key else stale:
                del hardware[gone]
                print(f"{gone!a}: removed", flush=True)
        elif message["type"] == "error":
            print("the agent says:", message["message"], file=sys.stderr)


while True:  # The agent may start later than we do, or restart.
    try:
        with socket.socket(socket.AF_UNIX) as agent:
            agent.connect(sys.argv[1])
            serve(agent.makefile("r", encoding="utf-8"), agent.makefile("w"))
    except (OSError, ValueError) as error:  # ValueError: the agent died within a line.
        print("no agent:", error, file=sys.stderr)
    time.sleep(1)
