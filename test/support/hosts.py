"""Separate computers on one machine: network namespaces joined by a bridge in one more."""

import json
import os
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path


def why_not():
    """Return why there can be no such hosts here, if there cannot."""
    if not (shutil.which("ip") and shutil.which("nft") and shutil.which("unshare")):
        return "network namespaces need the programs ip, nft and unshare"
    probe = subprocess.run(["unshare", "--net", "nft", "add table ip t"], capture_output=True)
    return "network namespaces need root, and nftables in the kernel" if probe.returncode else None


class Hosts:
    """Nothing here touches the machine's own network. The host "hub" has clean links to all."""

    def __init__(self, names, unplugged=()):
        self._unplugged = unplugged
        self._memory = tempfile.TemporaryDirectory()
        self._prefix = f"ddf{uuid.uuid4().hex[:6]}"
        self._addresses = {name: f"10.77.0.{n}" for n, name in enumerate(["hub", *names], 1)}
        self._made, self._processes = [], []

    def __enter__(self):
        try:
            self._build()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()
        for name in self._made:
            subprocess.run(["ip", "netns", "delete", self._prefix + name], check=True)
        self._memory.cleanup()

    def start(self, host, command, environment=None, **options):
        """Start a process. In `environment`, None unsets a variable."""
        # Shared memory would go around the network, so each host has its own, and uses it if asked.
        memory = Path(self._memory.name, host)
        memory.mkdir(exist_ok=True)
        command = ["sh", "-c", 'mount --bind "$0" /dev/shm && exec "$@"', memory, *command]
        settings = {
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
            "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
        }
        wanted = os.environ | settings | (environment or {})
        env = {name: str(value) for name, value in wanted.items() if value is not None}
        process = subprocess.Popen(self._inside(host, *command), env=env, **options)
        self._processes.append(process)
        return process

    def address(self, host):
        return self._addresses[host]

    def plug(self, host, addressed=True):
        """Give a host its interface eth0, which leads to the hub."""
        port = f"p{list(self._addresses).index(host)}"
        self.ip("hub", f"link add {port} type veth peer name eth0 netns {self._prefix}{host}")
        self.ip("hub", f"link set {port} master eth0 up")
        self._bring_up(host, addressed)

    def ip(self, host, words):
        subprocess.run(["ip", "-n", self._prefix + host, *words.split()], check=True)

    def output(self, host, *command):
        return subprocess.check_output(self._inside(host, *command), text=True)

    def count_what_leaves(self, host):
        """Return a function that tells how many UDP and TCP packets have left a host since now."""
        rule = 'oifname "eth0" meta l4proto { udp, tcp } counter name sent'
        chain = f"chain output {{ type filter hook output priority 0; {rule}; }}"
        self.output(host, "nft", f"table ip tally {{ counter sent {{ }}; {chain}; }}")

        def count():
            listed = json.loads(self.output(host, "nft", "-j", "list counter ip tally sent"))
            return listed["nftables"][-1]["counter"]["packets"]

        return count

    def set_radio(self, loss, apart=(), dead=()):
        """Drop that fraction of packets between robots, and all across a partition or a pair."""
        robots = [name for name in self._addresses if name != "hub"]
        for robot in robots:
            rules = [
                f"ip saddr {self._addresses[other]} "
                + (
                    "drop"
                    if (robot in apart) != (other in apart) or {robot, other} == set(dead)
                    else f"numgen random mod 100 < {round(100 * loss)} drop"
                )
                for other in robots
                if other != robot
            ]
            chain = "; ".join(["type filter hook input priority 0", *rules])
            script = f"flush ruleset\ntable ip radio {{ chain input {{ {chain}; }}; }}\n"
            subprocess.run(
                self._inside(robot, "nft", "-f", "-"), input=script, text=True, check=True
            )

    def _build(self):
        for name in self._addresses:
            subprocess.run(["ip", "netns", "add", self._prefix + name], check=True)
            self._made.append(name)
            self.ip(name, "link set lo up")
            if name == "hub":
                self.ip(name, "link add eth0 type bridge mcast_snooping 0")
                self._bring_up(name)
            elif name not in self._unplugged:
                self.plug(name)

    def _bring_up(self, host, addressed=True):
        if addressed:
            self.ip(host, f"address add {self._addresses[host]}/24 dev eth0")
        self.ip(host, "link set eth0 up")
        self.ip(host, "route add 224.0.0.0/4 dev eth0")

    def _inside(self, host, *command):
        return ["ip", "netns", "exec", self._prefix + host, *map(str, command)]
