"""How a replay shows that something was suspect."""

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.replay import replay
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.reporting.playback import playback
from ddf_fusion.reporting.tables import score_table
from support.jumps import write_run


def replayed(folder, steps):
    team, log = write_run(folder, steps)
    recording, flags = open_recording(log, load_scenario(team)), []
    result = replay(recording, lambda estimates: flags.append(bool(estimates[0].suspect)), True)
    return (
        score_table(result.scoreboard),
        playback(recording.scenario, result.history.snapshots),
        flags,
    )


def test_the_table_and_the_playback_show_the_suspect_steps(tmp_path):
    table, shown, flags = replayed(tmp_path, 30)
    assert 0 < sum(flags) <= 10
    assert table.rows[0]["steps suspect"] == f"{100 * sum(flags) / 30:.1f} %"
    texts = [{shown["styles"][row[0]]["text"] for row in frame} for frame in shown["frames"]]
    assert ["suspect: pose" in frame for frame in texts] == flags


def test_a_healthy_run_has_no_such_column(tmp_path):
    assert "steps suspect" not in replayed(tmp_path, 20)[0].headings
