"""The MRCLAM reader on a made-up folder, and the targets on the real recording."""

import numpy as np
import pytest

from ddf_fusion import InputError, load_scenario
from ddf_fusion.evaluation.replay import replay
from ddf_fusion.recordings.opening import open_recording
from support.commands import MRCLAM, needs_mrclam, run
from support.mrclam import made_up_recording
from support.real_data import assert_meets_the_tracking_targets


@pytest.fixture
def folder(tmp_path):
    return made_up_recording(tmp_path)


def test_a_folder_gives_start_poses_landmarks_sightings_and_truth(folder):
    recording = open_recording(folder, load_scenario("mrclam_tracking"))
    scenario = recording.scenario
    assert (scenario.start_time, recording.steps) == (1e9, 21)
    assert scenario.variables["pose2"].mean.tolist() == [2, 0, np.pi / 2]
    assert scenario.landmarks["landmark7"].mean.tolist() == [7, 3]
    (seen,) = (m for m in recording.measurements if m.sensor == "camera")
    assert (seen.robot, seen.target) == ("robot1", "rover4")
    assert seen.value == pytest.approx([0.96 * 2 / np.cos(0.5), 0.5])
    assert "skipped 1 row with a barcode that is in no table" in recording.warnings[0]
    assert "Robot2_Measurement.dat: it has no rows" in recording.warnings[1]
    assert replay(recording).scoreboard.scores["robot3"].pose.rmse < 1e-6


def test_a_damaged_or_missing_file_is_named(folder):
    (folder / "Robot2_Odometry.dat").write_text("1 2 3\n1 2\n")
    with pytest.raises(InputError, match=r"Robot2_Odometry\.dat:2: expected 3 numbers"):
        open_recording(folder, load_scenario("mrclam_tracking"))
    (folder / "Barcodes.dat").unlink()
    with pytest.raises(InputError, match=r"Barcodes\.dat: cannot read it"):
        open_recording(folder, load_scenario("mrclam_tracking"))


@needs_mrclam
def test_tracking_from_world_frame_sightings(tmp_path):
    medians = {}
    for rule in ("channel_filter", "federated", "centralized"):
        files = MRCLAM / "tracking.yaml", MRCLAM / "tracking.csv"
        table = run(
            "replay",
            *files,
            "--fusion",
            rule,
            "--truth",
            MRCLAM / "tracking.truth.csv",
            "--out",
            tmp_path / "out",
        ).stdout
        medians[rule] = assert_meets_the_tracking_targets(tmp_path / "out")
        assert f"{medians[rule][0]:.3f}" in table
    assert (medians["federated"] <= 1.15 * medians["centralized"]).all()


def scores(name, rule):
    recording = open_recording(MRCLAM / "set6", load_scenario(name, fusion=rule))
    return list(replay(recording).scoreboard.scores.values())


@needs_mrclam
def test_tracking_from_raw_data():
    centralized = scores("mrclam_tracking", "centralized")
    central = centralized[0].targets.median
    for score in scores("mrclam_tracking", "federated"):
        assert score.targets.median <= min(0.32, 1.25 * central)
        assert score.targets.coverage >= 0.93
        assert score.pose.rmse <= 0.20
    for score, best in zip(scores("mrclam_tracking", "pooled"), centralized, strict=True):
        assert score.targets.median == pytest.approx(central, rel=0.02)
        assert score.pose.rmse == pytest.approx(best.pose.rmse, rel=0.02)


@needs_mrclam
def test_mapping_from_raw_data():
    central = scores("mrclam_mapping", "centralized")[0].map.rmse
    alone = np.mean([score.map.rmse for score in scores("mrclam_mapping", "none")])
    for score in scores("mrclam_mapping", "federated"):
        assert score.map.rmse < alone
        assert score.map.rmse <= max(1.25 * central, central + 0.05)
