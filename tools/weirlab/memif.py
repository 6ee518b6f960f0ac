"""Weir, or testpmd in its place, between two memif ports, with weir-load at the other end of both."""

import json
from typing import Any

from .host import BUILD, Host, LabError, Word
from .network import CLIENT, ORIGIN

# memif's sockets are abstract, so each network namespace has its own.
SERVERS = [f"net_memif{number},role=server,id={number},socket=/weir" for number in (0, 1)]
CLIENTS = [f"net_memif{number},id={number},socket=/weir" for number in (0, 1)]
PORTS = {"mode": "bridge", "lan": f"dpdk:{SERVERS[0]}", "wan": f"dpdk:{SERVERS[1]}"}


def load_command(kind: str, options: str, core: int | None = None) -> list[Word]:
    ends = [] if "--server" in options else ["--server", f"{ORIGIN}:80", "--client", CLIENT]
    pin: list[Word] = [] if core is None else ["taskset", "-c", core]
    return [
        *pin,
        BUILD / "weir-load",
        kind,
        "--lan",
        CLIENTS[0],
        "--wan",
        CLIENTS[1],
        *ends,
        "--json",
        *options.split(),
    ]


def load(host: Host, kind: str, options: str, core: int | None = None, check: bool = True) -> Any:
    result = host.run(*load_command(kind, options, core), check=False, timeout=600)
    if not result.stdout or (check and result.returncode != 0):
        raise LabError(f"weir-load {kind} {options} failed:\n{result.stdout}{result.stderr}")
    return json.loads(result.stdout)
