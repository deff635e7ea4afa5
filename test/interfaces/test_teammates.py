"""Detectors that name an open team's robots by a tag id, a radio address or a tf frame."""

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.interfaces.sensors.feed import SensorFeed
from ddf_fusion.scenario.members import with_teammates
from support.frames import Feed, header, pose, transform, vector
from support.open_teams import DT, Radio, rover_profile

IDS = {"tag": "{number}", "radio": "0C1{number}"}
EYE = {"pose": "self", "targets": ["teammates"], "variance": 0.01}
BY_TAG = EYE | {
    "model": "body_position",
    "message": "vision_msgs/Detection3DArray",
    "topics": {"teammates": "/in"},
    "ids": {"teammates": "{tag}"},
}
BY_RADIO = EYE | {
    "model": "range",
    "message": "driver/Ranges",
    "topics": {"teammates": "/in"},
    "fields": {"each": "nodes", "id": "address", "values": ["distance"]},
    "ids": {"teammates": "{radio}"},
}


def by_frame(pattern):
    return EYE | {"model": "body_position", "target_frames": {"teammates": pattern}}


class Watcher(Feed):
    """The feed and the agent of r1, which is at the origin. r2 is somewhere near (3, 0)."""

    def __init__(self, sensor, **keys):
        profile = rover_profile((0, 0, 0), {"eye": sensor}, own={"ids": IDS}, **keys)
        self.radio, self.found = Radio(), []
        self.agent = self.radio.start("r1", profile)
        self.ledger = self.agent.ledger
        scenario = with_teammates(load_scenario(profile), "r1", {})
        self.feed = SensorFeed(
            scenario, "r1", self._give, self.ledger.record, source_of=self.agent.source_of
        )
        self._teammate = rover_profile((3, 0, 0), own={"ids": IDS}, **keys)
        self._teammate["self"]["pose"]["prior"]["variance"] = [0.25, 0.25, 0.01]

    def meet_r2(self):
        self.radio.start("r2", self._teammate)
        self.radio.run(3)

    @property
    def now(self):
        return self.radio.step * DT

    @property
    def targets(self):
        return [measurement.target for measurement in self.found]

    def assert_r2_is_at(self, x):
        for estimate in self.radio.run(2).values():
            np.testing.assert_allclose(estimate.of("r2_pose")[0][:2], (x, 0), atol=0.05)
        assert not self.said

    def _give(self, measurement):
        self.found.append(measurement)
        self.agent.observe(measurement)


def detection(x, name="", kind="robot"):
    place = {"pose": pose(x, 0, 0), "covariance": np.zeros(36)}
    result = {"hypothesis": {"class_id": kind, "score": 1.0}, "pose": place}
    box = {"center": pose(0, 0, 0), "size": vector(1, 1, 1)}
    return {"header": header(0, ""), "id": name, "results": [result], "bbox": box}


@pytest.mark.parametrize("key", ["name", "kind"])
def test_a_detection_names_a_teammate_by_its_tag(key):
    watcher = Watcher(BY_TAG)
    watcher.meet_r2()
    detections = [detection(x, **{key: tag}) for x, tag in [(1, "1"), (3.4, "2"), (5, "9")]]
    watcher.take("base_link", watcher.now, detections=detections)
    assert watcher.targets == ["tag=2_pose", "tag=9_pose"]
    watcher.assert_r2_is_at(3.4)


def test_a_detection_waits_for_the_teammate_to_be_heard():
    watcher = Watcher(BY_TAG)
    watcher.radio.hears = lambda sender, receiver, step: step >= 5
    watcher.meet_r2()
    watcher.take("base_link", watcher.now, detections=[detection(3.4, "2")])
    watcher.radio.run(20)
    watcher.assert_r2_is_at(3.4)


def test_one_detector_reads_teammates_and_landmarks():
    sensor = BY_TAG | {
        "targets": ["teammates", "dock"],
        "topics": {"teammates": "/in", "dock": "/in"},
        "ids": {"teammates": "{tag}", "dock": 7},
    }
    watcher = Watcher(sensor, landmarks={"dock": [6, 0]})
    watcher.meet_r2()
    watcher.take("base_link", watcher.now, detections=[detection(6, "7"), detection(3.4, "2")])
    assert sorted(watcher.targets) == ["dock", "tag=2_pose"]
    watcher.assert_r2_is_at(3.4)


def test_fields_name_a_teammate_by_its_radio_address():
    watcher = Watcher(BY_RADIO)
    watcher.meet_r2()
    nodes = [{"address": "0C12", "distance": 3.4}, {"address": "0C19", "distance": 8.0}]
    watcher.take("", watcher.now, nodes=nodes)
    assert watcher.targets == ["radio=0C12_pose", "radio=0C19_pose"]
    watcher.assert_r2_is_at(3.4)

    watcher.take("", watcher.now, nodes=[{"id": "0C12", "distance": 3.4}])
    assert "no field 'address'" in watcher.said


@pytest.mark.parametrize(
    ("pattern", "targets"),
    [
        ("tag36h11:{tag}", ["tag=2_pose", "tag=9_pose"]),
        ("{name}/marker", ["r2_pose", "r9_pose"]),
        ("{name}", ["r2_pose"]),
    ],
)
def test_a_tf_frame_names_a_teammate(pattern, targets):
    watcher = Watcher(by_frame(pattern))
    watcher.meet_r2()
    watcher.tf(transform(watcher.now, "base_link", "wheel", 0.2))
    for number, x in [(1, 1), (2, 3.4), (9, 5)]:
        frame = pattern.format(tag=number, name=f"r{number}")
        watcher.tf(transform(watcher.now, "base_link", frame, x))
    assert watcher.targets == targets
    watcher.assert_r2_is_at(3.4)
