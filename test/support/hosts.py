"""Separate computers on one machine: network namespaces joined by a bridge in one more."""

import os
import shutil
import subprocess
import uuid


def why_not():
    """Return why there can be no such hosts here, if there cannot."""
    if not (shutil.which("ip") and shutil.which("nft") and shutil.which("unshare")):
        return "network namespaces need the programs ip, nft and unshare"
    probe = subprocess.run(["unshare", "--net", "nft", "add table ip t"], capture_output=True)
    return "network namespaces need root, and nftables in the kernel" if probe.returncode else None


class Hosts:
    """Nothing here touches the machine's own network. The host "hub" has clean links to all."""

    def __init__(self, names):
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

    def start(self, host, command, **options):
        # UDP alone: shared memory would go around the network.
        settings = {
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
            "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
        }
        process = subprocess.Popen(
            self._inside(host, *command), env=os.environ | settings, **options
        )
        self._processes.append(process)
        return process

    def set_radio(self, loss, apart=()):
        """Drop that fraction of all packets between robots, and all across a partition."""
        robots = [name for name in self._addresses if name != "hub"]
        for robot in robots:
            rules = [
                f"ip saddr {self._addresses[other]} "
                + (
                    "drop"
                    if (robot in apart) != (other in apart)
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
        for number, (name, address) in enumerate(self._addresses.items()):
            subprocess.run(["ip", "netns", "add", self._prefix + name], check=True)
            self._made.append(name)
            if name == "hub":
                self._ip(name, "link add eth0 type bridge mcast_snooping 0")
            else:
                self._ip(
                    "hub", f"link add p{number} type veth peer name eth0 netns {self._prefix}{name}"
                )
                self._ip("hub", f"link set p{number} master eth0 up")
            self._ip(name, f"address add {address}/24 dev eth0")
            self._ip(name, "link set eth0 up")
            self._ip(name, "link set lo up")
            self._ip(name, "route add 224.0.0.0/4 dev eth0")

    def _ip(self, host, words):
        subprocess.run(["ip", "-n", self._prefix + host, *words.split()], check=True)

    def _inside(self, host, *command):
        return ["ip", "netns", "exec", self._prefix + host, *map(str, command)]
