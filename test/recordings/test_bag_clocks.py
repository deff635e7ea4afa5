"""Bags that span a reset of the clock, or whose stamps come from clocks that disagree."""

import numpy as np
import pytest

from ddf_fusion import InputError, load_scenario
from ddf_fusion.interfaces.wire.cdr import type_store
from ddf_fusion.recordings.bags import BagReader
from ddf_fusion.recordings.opening import open_recording
from support.bags import POINT, build, point, write_bag
from support.commands import run
from support.driven_bag import START, TF, bag_of, driving, mocap, rover, write_team
from support.frames import header, pose, seer, transform, vector

TIMES = np.arange(1, 101) / 10
STORAGES = ["MCAP", "SQLITE3"]


def one_run(speed, mount):
    """A robot drives along x and sees a target at x = 3. Each row has its stamp for a time."""
    rows = [("/tf_static", TF, 0.05, {"transforms": [transform(0, "base_link", "eye", mount)]})]
    for t in TIMES:
        x = speed * t
        rows += [
            ("/tf", TF, t, {"transforms": [transform(t, "map", "base_link", x)]}),
            (
                "/mocap",
                "geometry_msgs/msg/PoseStamped",
                t,
                {"header": header(t, "map"), "pose": pose(x, 1, 0)},
            ),
            ("/in", POINT, t, {"header": header(t, "eye"), "point": vector(3 - x - mount, 2, 0)}),
        ]
    return rows


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(
    ("starts", "said"),
    [
        ((START, START + 11), "skipped 100 rows after the clock jumped back"),
        ((0, 0), "skipped 301 messages after the recorder's clock jumped back from 10.000 to 0.05"),
    ],
    ids=["recorder on the wall clock", "recorder on simulated time"],
)
def test_nothing_from_after_a_reset_is_mixed_into_the_run_before(starts, said, storage, tmp_path):
    store, runs = type_store(), (one_run(0.5, 0.1), one_run(-0.5, 0.4))
    rows = [
        (topic, kind, start + time, store.serialize_cdr(build(store, kind, fields), kind))
        for start, each in zip(starts, runs, strict=True)
        for topic, kind, time, fields in each
    ]
    team = seer("PointStamped", "position")
    team["variables"]["pose"] |= {"truth": "/mocap"}
    recording = open_recording(write_bag(tmp_path / "bag", rows, storage), load_scenario(team))
    assert [m.time for m in recording.measurements] == pytest.approx(TIMES)
    np.testing.assert_allclose([m.value for m in recording.measurements], [[3, 2]] * 100)
    assert recording.truth["pose"].positions[:, 0] == pytest.approx(0.5 * TIMES)
    (warning,) = recording.warnings
    assert said in warning


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(
    "order",
    [
        [(topic, time) for topic in ("/a", "/b") for time in range(1, 60)],
        [("/a", time) for time in (*range(20, 50), 1, *range(50, 80))],
        [("/a", time) for time in (*range(20, 50), 500, *range(50, 80))],
        [("/a", time) for time in np.random.default_rng(0).permutation(200).tolist()],
    ],
    ids=["topic by topic", "one early", "one late", "shuffled"],
)
def test_a_bag_that_was_written_out_of_order_is_read_whole(order, storage, tmp_path):
    rows = [(topic, POINT, time, point(time, 1)) for topic, time in order]
    with BagReader(write_bag(tmp_path / "bag", rows, storage)) as bag:
        assert sorted((m.topic, m.received) for m in bag.messages()) == sorted(order)
        assert bag.warnings == []


def pair(tmp_path, ahead):
    rows = [*driving("a"), *driving("b", stamp=lambda time: START + time + ahead)]
    return write_team(tmp_path, rover(names="ab")), bag_of(tmp_path / "bag", rows)


@pytest.mark.parametrize(("ahead", "said"), [(30, "30.0 s ahead of"), (-8, "8.0 s behind")])
def test_a_robot_on_another_clock_is_named_and_its_driver_is_not_blamed(ahead, said, tmp_path):
    warnings = " ".join(run("replay", *pair(tmp_path, ahead)).stderr.split())
    assert warnings.count("warning") == 1
    assert "a (/a/speed) agree with the recorder's clock" in warnings
    assert f"those of b (/b/speed) are {said} them" in warnings


def test_clocks_too_far_apart_to_replay_are_the_error(tmp_path):
    team, bag = pair(tmp_path, 100 - START)
    with pytest.raises(InputError, match=r"clocks disagree.*b \(/b/speed\)"):
        open_recording(bag, load_scenario(team))


def test_latency_and_a_slow_simulator_are_not_disagreement(tmp_path):
    rows = driving("a", np.arange(0, 60, 0.5), lambda time: 10 + 0.3 * time)
    rows += driving("b", np.arange(40, 60, 0.5), lambda time: 9.6 + 0.3 * time)
    recording = open_recording(bag_of(tmp_path / "bag", rows), load_scenario(rover(names="ab")))
    assert recording.warnings == []


def test_truth_on_another_clock_is_named(tmp_path):
    late = [(*row[:2], row[2] - 3, row[3]) for row in mocap(TIMES + 3, lambda t: (t, 0, 0))]
    bag = bag_of(tmp_path / "bag", [*driving(), *late])
    (warning,) = open_recording(bag, load_scenario(rover("/mocap"))).warnings
    assert "the truth on /mocap are 3.0 s ahead" in warning
