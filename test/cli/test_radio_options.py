"""`--radio-range`, `--outages`, `--set` and `links: all`."""

import json

import numpy as np
import pytest

from ddf_fusion import InputError, load_scenario
from ddf_fusion.recordings.outages import read_outages
from ddf_fusion.simulation.radio import Outages
from support.commands import DATA, read_lines, run
from support.convoy import convoy
from support.teams import watchers

LOG = DATA / "chain4.csv"
HEADER = "start,end,robot,neighbour\n"


def replayed(tmp_path, *arguments):
    run("replay", *arguments, "--out", tmp_path / "out")
    return read_lines(tmp_path / "out")


def test_all_is_every_pair_and_agrees_with_a_robot_that_lists_them():
    listed = load_scenario(watchers(3), fusion="pooled", links=[["a", "b"], ["a", "c"], ["b", "c"]])
    scenario = load_scenario(watchers(3), fusion="pooled", links="all", history=5)
    assert scenario.topology.links == listed.topology.links
    assert scenario.fingerprint == listed.fingerprint


@pytest.mark.parametrize(
    ("row", "down"),
    [
        ("1,2,a,b", "ab ba"),
        ("1,2,a,", "ab ba ac ca"),
        ("1,2,,c", "ac ca bc cb"),
        ("1,2,,", "ab ba ac ca bc cb"),
    ],
)
def test_an_outage_cuts_the_links_that_it_names_from_its_start_until_its_end(row, down, tmp_path):
    (tmp_path / "o.csv").write_text(HEADER + row + "\n9,,b,c\n")
    outages = Outages(read_outages(tmp_path / "o.csv", "abc"), 0.1)
    for step, expected in {9: "", 10: down, 19: down, 20: "", 10**6: "bc cb"}.items():
        found = {a + b for a in "abc" for b in "abc" if a != b and outages(a, b, step)}
        assert found == set(expected.split())


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("start,end,robot\n", "1: the header lacks: neighbour"),
        (HEADER + "1,2,d,", "2: unknown robot 'd'"),
        (HEADER + "2,1,a,", "no span of time"),
        (HEADER + "nan,1,a,", "no span of time"),
        (HEADER + "soon,1,a,", "not a plain number"),
        (HEADER + "#REF!,1,a,", "2: .*#REF!"),
        (HEADER + "1,2,a,a", "no link to itself"),
    ],
)
def test_a_bad_outage_is_refused_at_its_line(text, said, tmp_path):
    (tmp_path / "o.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        read_outages(tmp_path / "o.csv", ["a", "b"])


def test_a_replay_with_an_outage_differs_meanwhile_and_not_afterwards(tmp_path):
    (tmp_path / "o.csv").write_text(HEADER + "0.5,3,robot2,\n")
    arguments = "chain4", LOG, "--set", "fusion=pooled", "--set", "summary_period=0.1"
    whole, cut = (
        replayed(tmp_path, *arguments),
        replayed(tmp_path, *arguments, "--outages", tmp_path / "o.csv"),
    )
    differences = {
        t: np.abs(np.subtract(cut[t, r]["mean"], whole[t, r]["mean"])).max()
        for t, r in whole
        if r == "robot1"
    }
    assert differences[0.4] == 0
    assert differences[2.9] > 0.01
    assert differences[max(differences)] < 1e-9


def test_the_radio_range_goes_by_the_true_distance(tmp_path):
    """Robot b reports that it stands still, but truly leaves at 1 m/s from 6.08 m away."""
    team = convoy() | {"links": [["a", "b"]]}
    (tmp_path / "team.yaml").write_text(json.dumps(team))
    times = np.arange(60) / 10
    log = (f"{t},{name},wheels,{name},0,0" for t in times for name in "abc")
    truth = (f"{t},a,0,0\n{t},b,{6 + t},0" for t in times)
    (tmp_path / "log.csv").write_text("\n".join(["time,robot,sensor,target,z1,z2", *log]))
    (tmp_path / "truth.csv").write_text("\n".join(["time,variable,p1,p2", *truth]))
    arguments = tmp_path / "team.yaml", tmp_path / "log.csv", "--radio-range", 8
    lines = replayed(tmp_path, *arguments, "--truth", tmp_path / "truth.csv")
    first = min(
        time for (time, robot), line in lines.items() if robot == "a" and "b" in line["unknown"]
    )
    assert first == pytest.approx(2.5, abs=0.11)
    assert "needs the true positions of a" in run("replay", *arguments, status=2).stderr


def test_a_simulation_takes_them_too(tmp_path):
    (tmp_path / "o.csv").write_text(HEADER + "0,,,\n")
    common = "--steps", 30, "--runs", 2, "--fusion"
    alone = run("simulate", "chain4", *common, "none").stdout.split("robot1")[1]
    deaf = run("simulate", "chain4", *common, "pooled", "--outages", tmp_path / "o.csv")
    assert deaf.stdout.split("robot1")[1].split()[:6] == alone.split()[:6]
    near, far = (
        run("simulate", "convoy4", *common[:-1], "--radio-range", r).stdout for r in (1, 99)
    )
    assert far == run("simulate", "convoy4", *common[:-1]).stdout != near


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--set", "links"], "write KEY=VALUE"),
        (["--set", "link=all"], "did you mean 'links'"),
        (["--set", "links=[a"], "not valid YAML"),
        (["--set", "links=some"], "'some' is neither all nor pairs"),
        (["--set", "links=all"], "is a cycle"),
        (["--set", "history=-1"], "history"),
        (["--radio-range", "0"], "radio_range"),
        (["--radio-range", "5"], "needs the position of every robot"),
        (["--outages", "missing.csv"], "missing.csv: cannot read it"),
    ],
)
def test_bad_options_are_refused(arguments, said):
    assert said in run("simulate", "chain4", *arguments, status=2).stderr
