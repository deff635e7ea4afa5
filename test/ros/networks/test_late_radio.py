"""Robots whose network comes, or changes, after they have started."""

import re
import time

import numpy as np
import pytest

from support.waiting import wait_for

pytestmark = pytest.mark.radio
USERS_PROFILE = """<dds><profiles><participant profile_name="mine" is_default_profile="true">
<rtps><builtin><discovery_config><leaseDuration><sec>30</sec></leaseDuration></discovery_config>
</builtin></rtps></participant></profiles></dds>"""


def rejoins(robot):
    return re.findall(
        r"(?:rejoining the network with|diagnostics move to) (\S+ on \w+)", robot.log.read_text()
    )


def wrong_frames(robot):
    latest = ([{}, *robot.statuses()])[-1]
    return sum(int(n) for key, n in latest.items() if key.startswith("rejected, frame"))


def test_two_robots_that_boot_alike_join_and_lose_nothing(
    make_hosts, deploy, tmp_path, monkeypatch, any_reader
):
    """Both have the same wired address and no other, so Fast DDS takes them for one machine."""
    monkeypatch.setenv("ROS_DOMAIN_ID", "21")
    network = make_hosts("ab", unplugged="ab")
    for host in "ab":
        network.ip(host, "link add lidar type veth peer name device")
        network.ip(host, "address add 10.78.0.1/24 dev lidar")
        network.ip(host, "link set device up")
        network.ip(host, "link set lidar up")
    network.plug("b", addressed=False)
    (tmp_path / "mine.xml").write_text(USERS_PROFILE)
    a = deploy(network, "a", record=str(tmp_path / "bag"))
    b = deploy(network, "b", {"FASTRTPS_DEFAULT_PROFILES_FILE": tmp_path / "mine.xml"})
    a.order(see={"box": 1}, frame="elsewhere")
    wait_for(lambda: wrong_frames(a))
    a.order(see={"box": 3})
    wait_for(lambda: a.believes(box=3) and b.believes(box=0))

    a.order()  # From here on, the box is only in a's belief.
    refused, appeared = wrong_frames(a), time.time()
    network.plug("a")
    network.ip("b", f"address add {network.address('b')}/24 dev eth0")
    wait_for(lambda: b.believes(box=3), limit=10)

    network.ip("a", "link delete lidar")  # The only address that a's detector knows of.
    network.ip("a", "address flush dev eth0")
    network.ip("a", "address add 10.77.0.50/24 dev eth0")
    wait_for(lambda: len(rejoins(a)) == 2, limit=5)
    a.order(see={"cone": 5})
    b.order(see={"door": 7})
    wait_for(lambda: all(r.believes(box=3, cone=5, door=7) for r in (a, b)), limit=5)

    assert rejoins(a) == ["10.77.0.2 on eth0", "10.77.0.50 on eth0"]
    assert "no longer has 10.77.0.2, 10.78.0.1" in a.log.read_text()
    assert rejoins(b) == ["10.77.0.3 on eth0"]
    reported, ended = len(a.statuses()), time.time()
    estimated = len(a.heard("estimate"))
    wait_for(lambda: len(a.statuses()) > reported and len(a.heard("estimate")) > estimated + 2)
    assert wrong_frames(a) >= refused
    assert (
        network.output("a", "ss", "-Huan").count(":12750 ") == 1
    )  # The radio profile is still on.
    a.node.terminate()
    assert a.node.wait(30) == 0
    with any_reader([tmp_path / "bag"]) as bag:
        times = [t / 1e9 for topic, t, _ in bag.messages() if topic.topic == "/a/estimate"]
    assert times[0] < appeared < ended < times[-1]
    assert np.diff(times).max() < 2


def test_simulated_time_does_not_jump_when_a_carrier_comes(make_hosts, deploy):
    network = make_hosts("a")
    network.ip("hub", "link set p1 down")
    wait_for(lambda: "NO-CARRIER" in network.output("a", "ip", "link", "show", "eth0"))
    a = deploy(network, "a", use_sim_time=True)
    a.order(clock=100, see={"box": 3})
    wait_for(lambda: any(status["step"] != "none" for status in a.statuses()))
    a.order(clock=101, see={"box": 3})
    wait_for(lambda: a.heard("estimate") and a.heard("estimate")[-1]["step"] > 1000)
    a.order(clock=102)
    wait_for(lambda: a.believes(box=3))

    a.order()  # The simulation is paused, so the new node hears no /clock at first.
    network.ip("hub", "link set p1 up")
    wait_for(lambda: rejoins(a), limit=10)
    reported = len(a.statuses())
    wait_for(lambda: len(a.statuses()) > reported + 1)
    a.order(clock=103)
    wait_for(lambda: a.heard("estimate")[-1]["step"] > 1020)
    assert a.believes(box=3)
    assert "afresh" not in a.log.read_text()
