"""A variable's `truth`, read from a bag and scored against."""

import math

import numpy as np
import pytest

from ddf_fusion import InputError, load_scenario
from ddf_fusion.evaluation.replay import replay
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.scenario.format.truth import TRUTH_TYPES
from support.commands import run
from support.driven_bag import START, TF, bag_of, driving, mocap, on_tf, rover, write_team
from support.frames import header, matrix, pose, transform, vector

POSE = "geometry_msgs/msg/PoseStamped"
# Motion capture at 8 Hz, between the steps, 0.3 m to the left and turned by 1 rad.
TIMES = np.arange(-0.03, 4.2, 0.125)


def true_pose(time):
    return 0.5 * time, 0.3, 0.0, 0, 0, 1.0


def scored(tmp_path, rows, truth="/mocap", **keys):
    bag = bag_of(tmp_path / "bag", [*driving(), *rows])
    recording = open_recording(bag, load_scenario(rover(truth), **keys))
    return replay(recording).scoreboard.scores["a"].pose.distances.tolist(), recording.warnings


@pytest.mark.parametrize("kind", TRUTH_TYPES)
def test_each_type_is_scored_by_its_position_alone(kind, tmp_path):
    def fields(time):
        place = pose(*true_pose(time))
        moved = transform(START + time, "map", "marker", *true_pose(time))
        return moved | {"pose": place | {"pose": place}, "point": place["position"]}

    errors, warnings = scored(tmp_path, [("/mocap", kind, t, fields(t)) for t in TIMES])
    assert (errors, warnings) == (pytest.approx([0.3] * 41, abs=1e-5), [])


def test_truth_is_not_fused_and_leaves_the_fingerprint_alone(tmp_path):
    bag = bag_of(tmp_path / "bag", [*driving(), *mocap(TIMES, true_pose)])
    teams = [load_scenario(rover(truth)) for truth in (None, "/mocap", {"frame": "marker"})]
    assert len({team.fingerprint for team in teams}) == 1
    means = [replay(open_recording(bag, t)).scoreboard.scores["a"].last.mean for t in teams]
    assert np.array_equal(means[0], means[1])


def test_nothing_is_scored_in_a_long_gap_or_from_a_lost_marker(tmp_path):
    lost = {"position": vector(0, 0, 0), "orientation": vector(0, 0, 0, 0)}
    rows = mocap([t for t in TIMES if not 1 < t < 3], true_pose)
    rows += [("/mocap", POSE, 1.5, {"header": header(START + 1.5, "map"), "pose": lost})]
    rows += mocap([2.2], lambda _: (math.nan, 0, 0))
    errors, (warning,) = scored(tmp_path, rows)
    # The samples beside the gap are at 0.97 and 3.095 s, and the first also serves the step at 1 s.
    assert errors == pytest.approx([0.3] * 21, abs=1e-3)
    assert "/mocap, the truth of 'pose', has 2 poses that are left out" in warning


ROOM = (4, -2, 0, 0, 0, math.pi / 2)


def in_room(time):
    return (np.linalg.inv(matrix(*ROOM)) @ matrix(*true_pose(time)))[:3, 3]


@pytest.mark.parametrize("topic", ["/tf_static", "/a/tf_static"])
@pytest.mark.parametrize("truth", ["/mocap", {"frame": "/marker"}])
def test_another_frame_is_converted_by_tf(topic, truth, tmp_path):
    room = (topic, TF, 0, {"transforms": [transform(0, "map", "room", *ROOM)]})
    rows = [room, *mocap(TIMES, in_room, "room"), *on_tf(TIMES, in_room, "room", "marker")]
    assert scored(tmp_path, rows, truth) == (pytest.approx([0.3] * 41, abs=1e-5), [])


@pytest.mark.parametrize("truth", ["/mocap", {"frame": "marker"}])
def test_an_unconnected_frame_is_used_with_a_warning(truth, tmp_path):
    rows = [*mocap(TIMES, true_pose, "world"), *on_tf(TIMES, true_pose, "world", "marker")]
    errors, (warning,) = scored(tmp_path, rows, truth)
    assert errors == pytest.approx([0.3] * 41, abs=1e-5)
    assert "frame 'world', which tf does not connect to the scenario's frame 'map'" in warning


def test_a_frame_may_be_fixed_to_the_one_that_moves(tmp_path):
    centre = ("/tf_static", TF, 0, {"transforms": [transform(0, "marker", "centre", 0, -0.1)]})
    rows = [centre, *on_tf(TIMES, lambda t: (0.5 * t, 0.3), "map", "marker")]
    assert scored(tmp_path, rows, {"frame": "centre"})[0] == pytest.approx([0.2] * 41, abs=1e-5)


def test_a_static_frame_holds_always(tmp_path):
    rows = [("/tf_static", TF, 0, {"transforms": [transform(0, "map", "dock", 2)]})]
    errors, _ = scored(tmp_path, rows, {"frame": "dock"})
    assert errors == pytest.approx(2 - 0.05 * np.arange(41), abs=1e-5)


@pytest.mark.parametrize("topic", ["/mocap", "/a/mocap"])
def test_a_relative_topic_may_be_the_robots_own(topic, tmp_path):
    errors, _ = scored(tmp_path, mocap(TIMES, true_pose, topic=topic), "mocap")
    assert errors == pytest.approx([0.3] * 41, abs=1e-5)


@pytest.mark.parametrize(
    ("truth", "cause"),
    [
        ("/mocup", "the bag lacks it; its closest topics are: /mocap (PoseStamped)"),
        ("/tf", "it holds tf2_msgs/msg/TFMessage; name a topic of PoseStamped"),
        ("/bodies", "it mixes the poses of one, two"),
        ({"frame": "markr"}, "tf has no such frame"),
    ],
)
def test_truth_that_cannot_be_used_is_explained(truth, cause, tmp_path):
    kind = "geometry_msgs/msg/TransformStamped"
    rows = [("/bodies", kind, 1, transform(START + 1, "map", body, 1)) for body in ("one", "two")]
    rows += [*mocap(TIMES, true_pose), *on_tf(TIMES, true_pose, "map", "marker")]
    errors, (warning,) = scored(tmp_path, rows, truth)
    assert not errors
    assert f"the truth of 'pose', is not scored against, because {cause}" in warning


@pytest.mark.parametrize(
    ("truth", "cause"),
    [
        ("/mo cap", "not a valid ROS topic name"),
        (["/mocap"], "expected text or a mapping"),
        ({"topic": "/mocap"}, "unknown key 'topic'"),
        ({"frame": "/"}, "it is empty"),
    ],
)
def test_a_bad_key_is_refused(truth, cause):
    with pytest.raises(InputError, match=f"variables.pose.truth.*{cause}"):
        load_scenario(rover(truth))


def test_replay_prints_the_score_and_a_file_of_truth_wins(tmp_path):
    bag = bag_of(tmp_path / "bag", [*driving(), *mocap(TIMES, true_pose, "world")])
    team, file = write_team(tmp_path, rover("/mocap")), tmp_path / "truth.csv"
    assert " 0.300 " in run("replay", team, bag).stdout
    rows = "".join(f"{START + t},pose,{0.5 * t},0.7\n" for t in TIMES)
    file.write_text(f"time,variable,p1,p2\n{rows}")
    result = run("replay", team, bag, "--truth", file)
    assert " 0.700 " in result.stdout
    assert "warning" not in result.stderr


def test_truth_from_another_time_is_reported(tmp_path):
    bag = bag_of(tmp_path / "bag", [*driving(), *mocap(TIMES + 50, true_pose)])
    said = run("replay", write_team(tmp_path, rover("/mocap")), bag).stderr
    assert "meets none of the steps" in " ".join(said.split())
