"""Robots in different domains stay apart."""

import re

import pytest

from support.waiting import wait_for

pytestmark = pytest.mark.radio


def test_a_robot_that_restarts_in_another_domain_leaves_its_old_team(make_hosts, deploy):
    """Its old neighbour goes on calling the ports that it had, for a minute."""
    network = make_hosts("ab")
    a, b = (deploy(network, name, {"ROS_DOMAIN_ID": 3}) for name in "ab")
    a.order(see={"box": 3})
    wait_for(lambda: b.believes(box=3))
    for process in (b.node, b.onboard):
        process.kill()
        process.wait()

    b = deploy(network, "b", {"ROS_DOMAIN_ID": 4})
    b.order(see={"cone": 5})
    wait_for(lambda: len(b.statuses()) >= 3)  # The neighbour has called three times by then.
    assert b.believes(box=0, cone=5)
    assert a.believes(box=3, cone=0)
    for host, first in (("a", 8150), ("b", 8400)):
        ports = {int(p) for p in re.findall(r":(\d+) ", network.output(host, "ss", "-Huan"))}
        # High ports only send. Stock ROS takes ports from 7000 up for its graph, in any domain.
        listening = {port - first for port in ports - set(range(7000, 7010)) if port < 32768}
        assert {100, 102, 104} <= listening <= set(range(250))
