#!/usr/bin/env python3
"""Configures a PCE and a colored tunnel, turns color off and on, and polls what was negotiated.

python3 color_ncclient.py --port 8300 --user ada --key ~/.ssh/id_ed25519 --pce 127.0.0.1
"""

import argparse
import time

from ncclient import manager

PCEP = "urn:tinct:yang:pcep"
TE = "urn:tinct:yang:te"


def configure(agent: manager.Manager, pce: str, pce_port: int) -> None:
    config = f"""
    <config>
      <pcep xmlns="{PCEP}">
        <entity>
          <addr>192.0.2.1</addr>
          <peers><peer><addr>{pce}</addr><port>{pce_port}</port></peer></peers>
        </entity>
      </pcep>
      <te xmlns="{TE}">
        <tunnels>
          <tunnel>
            <name>gold</name>
            <color>100</color>
            <destination>192.0.2.9</destination>
            <path><name>main</name><hop><index>1</index><address>192.0.2.9</address></hop></path>
          </tunnel>
        </tunnels>
      </te>
    </config>"""
    with agent.locked("candidate"):
        agent.edit_config(config, target="candidate")
        agent.commit()


def switch_color(agent: manager.Manager, on: bool) -> None:
    switch = f"<capabilities><color>{str(on).lower()}</color></capabilities>"
    config = f'<config><pcep xmlns="{PCEP}"><entity>{switch}</entity></pcep></config>'
    agent.edit_config(config, target="running")


def poll(agent: manager.Manager) -> str:
    """Waits for the PCE to be synchronized, and says what it knows of the tunnel's color."""
    subtrees = [
        f'<pcep xmlns="{PCEP}"><entity><peers/></entity></pcep>',
        f'<te xmlns="{TE}"><tunnels><tunnel><name>gold</name></tunnel></tunnels></te>',
    ]
    for _ in range(100):
        data = agent.get(subtrees).data_ele
        if data.findtext(".//{*}synchronized") == "true":
            negotiated = data.findtext(".//{*}color-capability/{*}negotiated")
            reported = data.findtext(".//{*}report/{*}color", "none")
            return f"color negotiated: {negotiated}, reported: {reported}"
        time.sleep(0.1)
    raise SystemExit("the session with the PCE did not come up")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=830)
    parser.add_argument("--user", required=True)
    parser.add_argument("--key", required=True, help="the private key's file")
    parser.add_argument("--pce", required=True, help="the PCE's address")
    parser.add_argument("--pce-port", type=int, default=4189)
    args = parser.parse_args()

    with manager.connect(
        host=args.host,
        port=args.port,
        username=args.user,
        key_filename=args.key,
        # With a password, these two are a must: ncclient gets only one try.
        look_for_keys=False,
        allow_agent=False,
        # For a lab. In production, put the agent's key in known_hosts instead.
        hostkey_verify=False,
    ) as agent:
        configure(agent, args.pce, args.pce_port)
        print(poll(agent))
        for on in (False, True):
            switch_color(agent, on)
            print(poll(agent))


if __name__ == "__main__":
    main()
