"""Three gateways that are one cache. The lab's own is the first, and the others hang off the origin's router."""

import contextlib
import json

from weirlab.host import BUILD, LabError, run, wait_for
from weirlab.network import GATEWAY, LAN, ORIGIN
from weirlab.weir import PROXY_PORT, Weir, merged

from .client import Client

PEER_PORT = 3130


class Node:
    def __init__(self, weir, address, client):
        self.weir, self.address, self.client = weir, address, client
        self.name = f"{address}:{PEER_PORT}"
        self.host = weir.host
        self.settings = {}

    def start(self):
        self.weir.start(**self.settings)

    def sees(self):
        return {member["address"] for member in self.weir.ask("cluster")["members"] if member["state"] == "up"}

    def stores(self):
        return {found["url"] for found in self.weir.ask("list", "--limit", "5000")["objects"]}


class Group:
    def __init__(self, lab):
        self.lab, network = lab, lab.network
        self.secret = lab.files / "secret"
        self.secret.write_text("a secret that is long enough\n")
        network.origin.sysctl("net.ipv4.ip_forward=1")
        self.nodes = [Node(lab.weir, GATEWAY, lab.client)]
        for number in (2, 3):
            host, address, router = network.add_host(f"node{number}"), f"198.19.{number}.2", f"198.19.{number}.1"
            network.link(host, "eth0", network.origin, f"node{number}")
            host.ip(f"address add {address}/24 dev eth0", f"route add default via {router}")
            network.origin.ip(f"address add {router}/24 dev node{number}")
            client = lab.enter_context(contextlib.closing(Client(network, proxy=address)))
            self.nodes.append(Node(Weir(network, f"node{number}", host), address, client))
            lab.callback(self._stop, self.nodes[-1])
        for node in self.nodes[1:]:
            node.settings = {"listen": {"address": f"{node.address}:{PROXY_PORT}", "clients": LAN}}

    def start(self, cluster=None, **sections):
        membership = cluster or {"peers": [node.name for node in self.nodes]}
        for node in self.nodes:
            own = {"address": node.name, "secret_file": str(self.secret)} | membership
            node.settings = merged(merged({"dns": {"servers": [ORIGIN]}, "cluster": own}, sections), node.settings)
            node.start()
        self.wait_for(self.nodes)

    def wait_for(self, nodes):
        for node in nodes:
            wait_for(lambda: node.sees() == {other.name for other in nodes}, f"{node.name} to see {len(nodes)} members")

    def path_owned_by(self, owner, serve):
        """Calls `serve` with paths until one is stored there, and purges that one."""
        for number in range(100):
            serve(path := f"/{owner.address}/{number}")
            owner.client.get(path)
            if f"http://origin.test{path}" in owner.stores():
                owner.weir.ask("purge", f"http://origin.test{path}")
                return path
        raise AssertionError(f"{owner.name} owns nothing")

    @staticmethod
    def _stop(node):
        restarts = (
            node.weir.process and node.weir.process.poll() is None and node.weir.ask("status")["dataplane"]["restarts"]
        )
        node.weir.stop()
        print(node.name, node.weir.log.read_text() if node.weir.log.exists() else "")
        assert not restarts


class Etcd:
    """A real one, on the origin's host."""

    def __init__(self, lab, secure=False):
        self.lab, self.process = lab, None
        self.url = f"http{'s' * secure}://{ORIGIN}:2379"
        self.settings, self.options, self.curl = {"etcd": [self.url]}, [], []
        lab.callback(self.stop)
        if secure:
            key, certificate = lab.files / "etcd.key", lab.files / "etcd.crt"
            subject = ["-subj", "/O=lab", "-addext", f"subjectAltName=IP:{ORIGIN}"]
            run(
                "openssl",
                "req",
                "-x509",
                "-newkey",
                "rsa:2048",
                "-nodes",
                "-keyout",
                key,
                "-out",
                certificate,
                *subject,
            )
            self.options, self.curl = ["--cert-file", certificate, "--key-file", key], ["--cacert", certificate]
            (lab.files / "password").write_text("sesame\r\n")
            self.settings |= {
                "etcd_ca_file": str(certificate),
                "etcd_user": "root",
                "etcd_password_file": str(lab.files / "password"),
            }
        self.start()
        if secure:
            self.call("auth/user/add", name="root", password="sesame")
            self.call("auth/role/add", name="root")
            self.call("auth/user/grant", user="root", role="root")
            self.call("auth/enable")
            assert "error" in self.call("kv/range", key="AA==")

    def call(self, path, **body):
        command = ["curl", "-s", "-m5", *self.curl, f"{self.url}/v3/{path}", "-d", json.dumps(body)]
        return json.loads(self.lab.network.origin.run(*command, check=False).stdout or "{}")

    def start(self):
        urls = ["--listen-client-urls", self.url, "--advertise-client-urls", self.url]
        quick = ["--heartbeat-interval=20", "--election-timeout=200", "--bcrypt-cost=4", "--unsafe-no-fsync"]
        command = ["etcd", "--data-dir", self.lab.files / "etcd", *urls, *quick, *self.options]
        self.process = self.lab.network.origin.start(command, self.lab.files / "etcd.log")
        try:
            wait_for(lambda: "header" in self.call("kv/range", key="AA=="), "etcd")
        except LabError as error:
            raise LabError(f"{error}:\n{(self.lab.files / 'etcd.log').read_text()}") from None

    def stop(self):
        if self.process:
            self.process.kill()
            self.lab.network.origin.stop(self.process)


def play(group, requests):
    """Sends (path, size) to each node in turn, and returns the share that the origin was spared."""
    connections = [node.client.connect() for node in group.nodes]
    for number, (path, size) in enumerate(requests):
        if path not in group.lab.origin.scripts:
            group.lab.origin.serve(path, bytes(size), {"Cache-Control": "max-age=86400"})
        assert len(connections[number % len(connections)].get(path).body) == size
    for connection in connections:
        connection.close()
    return 1 - len(group.lab.origin.seen) / len(requests)


def generated(count):
    table = run(BUILD / "weir-sim", "generate", "-n", count, "--objects", count // 3, "--median-size", "4KiB").stdout
    return table.splitlines()
