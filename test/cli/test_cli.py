"""Exit statuses, output files and reports."""

import json
import signal
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest

from support.commands import DATA, DDF_FUSION, ROOT, read_lines, run
from support.teams import watchers
from support.waiting import wait_for

LOG = DATA / "chain4.csv"


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["check", "chain5"], "chain5: no such file"),
        (["check", "ring4", "--fusion", "channel_filter"], "is a cycle"),
        (["replay", "chain4", "missing.csv"], "missing.csv: cannot read it"),
        (["replay", "chain4", "."], "neither a closed bag nor"),
        (["replay", "chain4", "missing.mcap"], "cannot read this bag"),
        (["replay", "chain4", LOG, "--out", "no/such/file"], "there is no folder"),
        (["replay", "chain4", LOG, "--out", LOG], "reads or writes that file already"),
        (["replay", "chain4", LOG, "--fusion", "magic"], "invalid choice"),
        (["launch", "star6", "--log", LOG], "chain4.csv:2: robot1: unknown sensor"),
        (["launch", "chain4", "--record", "."], "never written over"),
        (["launch", "chain4", "--speed", "nan"], "is not a number"),
        (["simulate", "chain4", "--runs", "0"], "is not a whole number"),
        (["simulate", "chain4", "--loss", "30"], "from 0 to 1"),
        (["simulate", "mrclam_tracking"], "'landmark6' has no position"),
        (["analyze", "patrol3"], "needs a linear scenario, and variable 'pose1'"),
        (["graph", "chain4", "robot9"], "unknown robot"),
        (["demo", "chain5"], "chain5: no such file"),
        (["demo", "mrclam_tracking"], "'landmark6' has no position"),
        (["view", "chain4"], "say what to write"),
        (["view", "chain4", "--rviz", "x", "--view", "0,0,1"], "is not four numbers"),
        (["view", "chain4", "--rviz", "x", "--rqt", "x"], "reads or writes that file already"),
    ],
)
def test_bad_input_is_status_2_with_its_cause(arguments, said):
    result = run(*arguments, status=2)
    assert said in result.stderr
    assert not result.stdout


def test_an_interrupted_run_leaves_the_older_file_alone(tmp_path):
    out = tmp_path / "out"
    out.write_text("older")
    with subprocess.Popen(
        [*DDF_FUSION, "analyze", "chain4", "--steps", "1000000", "--out", out],
        stderr=subprocess.PIPE,
        cwd=DATA,
    ) as process:
        try:
            wait_for(lambda: any(file.stat().st_size > 1000 for file in tmp_path.iterdir()))
        finally:
            process.send_signal(signal.SIGTERM)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == 1
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out", "older")]


def test_simulate_depends_on_its_seed_alone():
    first, again, other = (
        run("simulate", "chain4", "--runs", 5, "--steps", 10, "--loss", 0.3, "--seed", s).stdout
        for s in (1, 1, 2)
    )
    assert first == again != other


def test_rules_side_by_side(tmp_path):
    result = run(
        "analyze", "chain4", "--steps", 10, "--fusion", "federated,none", "--out", tmp_path / "out"
    )
    rules = [json.loads(line)["fusion"] for line in (tmp_path / "out").read_text().splitlines()]
    assert rules == ["federated"] * 40 + ["none"] * 40
    assert "federated: robot1 is consistent at every step" in result.stdout


def test_replay_scores_against_truth(tmp_path):
    run("replay", "chain4", LOG, "--out", tmp_path / "out")
    means = {
        time: r["mean"]
        for (time, robot), r in read_lines(tmp_path / "out").items()
        if robot == "robot1"
    }
    rows = [f"{time},target1,{mean[0] + 30},{mean[2] - 40}" for time, mean in means.items()]
    (tmp_path / "truth.csv").write_text("\n".join(["time,variable,p1,p2", *rows]))
    table = run("replay", "chain4", LOG, "--truth", tmp_path / "truth.csv").stdout
    assert ["robot1", "200", "50.000", "0.0", "%"] in [
        line.split()[:5] for line in table.splitlines()
    ]


def test_check_shows_clusters_and_guests_and_recommends_a_rule(tmp_path):
    said = run("check", "hand_down").stdout
    rows = [line.split() for line in said.splitlines()]
    assert ["b", "4", "r2,", "r3", "o2,", "o3"] in rows
    assert ["r2", "o1,", "o3"] in rows
    assert "The recommended rule is pooled. It gives a central server's accuracy" in said

    ring = watchers(1) | {"variables": {}, "robots": {}, "links": []}
    for n in range(30):
        ring["variables"][f"t{n}"] = watchers()["variables"]["t"]
        ring["robots"][f"r{n}"] = {"variables": [f"t{n}", f"t{(n + 1) % 30}"]}
        ring["links"].append([f"r{n}", f"r{(n + 1) % 30}"])
    (tmp_path / "ring.yaml").write_text(json.dumps(ring | {"fusion": "pooled"}))
    said = run("check", tmp_path / "ring.yaml").stdout
    assert "rule is federated. Under pooled, r0 would have to filter 120 states" in said


def test_replay_loses_the_messages_that_its_seed_says(tmp_path):
    (tmp_path / "log.csv").write_text("".join(LOG.read_text().splitlines(keepends=True)[:131]))

    def replayed(*options):
        arguments = "chain4", tmp_path / "log.csv", "--out", tmp_path / "out"
        run("replay", *arguments, *options)
        return np.array(read_lines(tmp_path / "out")[0.9, "robot2"]["mean"])

    lossy = [replayed("--fusion", "pooled", "--loss", 0.5, "--seed", seed) for seed in (1, 1, 2)]
    assert (lossy[0] == lossy[1]).all()
    assert (lossy[0] != lossy[2]).any()
    np.testing.assert_allclose(
        replayed("--fusion", "pooled", "--loss", 1), replayed("--fusion", "none")
    )


def test_graph_shows_the_guests_of_pooled():
    assert 'label="o1' in run("graph", "hand_down", "r2").stdout


def test_graph_draws_the_four_stages():
    text = run("graph", "chain4", "robot3").stdout
    assert text.count("subgraph") == 4
    assert "target3\N{PRIME}" in text


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.texts = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data.strip())


@pytest.mark.parametrize("command", ["simulate", "analyze", "replay"])
@pytest.mark.slow
def test_a_report_is_whole_and_self_contained_and_names_stay_text(command, tmp_path):
    robot, target = "_<script>$x^$[/b]", "<img src=x>$\\q$"
    text = (ROOT / "config" / "chain4.yaml").read_text()
    (tmp_path / "s.yaml").write_text(
        text.replace("robot1", f"'{robot}'").replace("target2", f"'{target}'")
    )
    rows = "".join(LOG.read_text().splitlines(keepends=True)[:131])
    (tmp_path / "log.csv").write_text(rows.replace("robot1", robot).replace("target2", target))
    extra = [tmp_path / "log.csv"] if command == "replay" else ["--steps", 10]
    assert (
        robot in run(command, tmp_path / "s.yaml", *extra, "--report", tmp_path / "r.html").stdout
    )

    page = Page((tmp_path / "r.html").read_text())
    assert not {"img", "link"} & set(page.tags)
    assert page.tags.count("script") == 2  # The playback, and its data.
    assert all(address.startswith("#") for address in page.addresses)
    expected = {"Minimum eigenvalue", "channel_filter_plain", "Deflation", "Paths", "Topology"}
    assert expected | {"Cost per step: channel_filter", robot, target} <= set(page.texts)
    assert command == "replay" or any("NEES" in text for text in page.texts)
