"""tools/lab: builds and removes the lab, and runs commands in it."""

import argparse
import os
import sys
from collections.abc import Callable

from .host import LabError
from .network import CLIENT, GATEWAY, MODES, ORIGIN, ORIGIN6, Network
from .weir import Weir


def as_root(main: Callable[[], int]) -> int:
    """Runs a lab script, and turns its failures into messages."""
    try:
        if os.geteuid() != 0 and not {"-h", "--help"} & set(sys.argv):
            raise LabError("network namespaces need root. Run this with sudo")
        return main()
    except LabError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/lab", description="A client, a gateway and an origin in namespaces.")
    parser.add_argument("--name", default="weir", help="the lab's name, if there is to be more than one")
    actions = parser.add_subparsers(dest="action", required=True)
    actions.add_parser("up", help="build the lab").add_argument("--mode", choices=MODES, default="bridge")
    actions.add_parser("down", help="remove the lab and end what it started")
    runner = actions.add_parser("run", help="run a command on one of its hosts")
    runner.add_argument("host", choices=("client", "gateway", "origin"))
    runner.add_argument("command", nargs=argparse.REMAINDER)
    arguments = parser.parse_args()

    network = Network(arguments.name)
    if arguments.action == "down":
        network.down()
    elif arguments.action == "up":
        network.up(arguments.mode)
        print(
            f"client {CLIENT}, gateway {GATEWAY}, origin {ORIGIN} and {ORIGIN6}. To start Weir:\n"
            f"  sudo tools/lab --name {network.name} run gateway build/weird --config {Weir(network).configure()}"
        )
    elif not network.directory.exists():
        raise LabError("the lab is not up. Start it with: sudo tools/lab up")
    else:
        host = network.host(arguments.host)
        command = host.command(*(arguments.command or ["bash"]))
        os.execvpe(command[0], command, host.environment({"WEIR_SOCKET": str(Weir(network).socket)}))
    return 0
