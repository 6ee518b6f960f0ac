"""A weird in the lab's gateway."""

import json
import subprocess
from pathlib import Path
from typing import Any

from .host import BUILD, LabError, run, wait_for
from .network import GATEWAY, LAN, Network

PROXY_PORT = 3128

Sections = dict[str, dict[str, Any]]


def to_toml(sections: Sections) -> str:
    """JSON's strings, numbers and lists are TOML's too. An inner table is a section with a dot in its name."""
    return "\n".join(
        f"[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
        for name, settings in sections.items()
    )


class Weir:
    def __init__(self, network: Network, name: str = "weir") -> None:
        self.network = network
        self.configuration = network.directory / f"{name}.toml"
        self.socket = network.directory / f"{name}.sock"
        self.log = network.directory / f"{name}.log"
        self.process: subprocess.Popen[bytes] | None = None

    def configure(self, **overrides: dict[str, Any]) -> Path:
        mode = self.network.mode
        sections: Sections = {"network": {"mode": mode}, "control": {"socket": str(self.socket)}}
        if mode == "none":
            sections["listen"] = {"address": f"{GATEWAY}:{PROXY_PORT}", "clients": LAN}
        else:
            sections["network"]["lan"] = "lan0"
        if mode == "bridge":
            sections["network"]["wan"] = "wan0"
        for name, settings in overrides.items():
            sections[name] = sections.get(name, {}) | settings
        self.configuration.write_text(to_toml(sections))
        return self.configuration

    def start(self, **overrides: dict[str, Any]) -> None:
        """Starts it, in place of any earlier run, and waits until it serves."""
        self.stop()
        self.log.unlink(missing_ok=True)
        self.process = self.network.gateway.start([BUILD / "weird", "--config", self.configure(**overrides)], self.log)
        self.wait_until_running()

    def wait_until_running(self) -> None:
        def running() -> bool:
            if self.process is None or self.process.poll() is not None:
                raise LabError(f"weird did not start:\n{self.log.read_text()}")
            return self.ctl("status", check=False).returncode == 0

        wait_for(running, "weird to start", 40)

    def stop(self) -> int:
        """Returns its exit status."""
        process, self.process = self.process, None
        return self.network.gateway.stop(process) if process else 0

    def ctl(self, *arguments: str, check: bool = True) -> "subprocess.CompletedProcess[str]":
        return run(BUILD / "weirctl", "--socket", self.socket, *arguments, check=check)

    def ask(self, *command: str) -> Any:
        result = self.ctl(*command, "--json", check=False)
        if not result.stdout:
            raise LabError(result.stderr)
        return json.loads(result.stdout)

    def count(self, counter: str) -> int:
        return int(self.ask("stats")[counter])

    def dataplane(self) -> int:
        return int(self.ask("status")["dataplane"]["pid"])
