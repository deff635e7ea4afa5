"""The rqt perspective. test/ros/team checks that a running team has its topics."""

import ast
import json

from ddf_fusion import load_scenario
from ddf_fusion.reporting.rqt import rqt_perspective
from support.commands import ROOT, run
from support.perspectives import plotted
from support.teams import watchers


def test_the_shipped_files_are_what_the_command_writes(tmp_path):
    rqt, rviz = tmp_path / "team.perspective", tmp_path / "team.rviz"
    run("view", "chain4", "--seed", 0, "--rqt", rqt, "--rviz", rviz)
    for file in (rqt, rviz):
        assert file.read_text() == (ROOT / "config" / file.name).read_text()


def test_each_running_plot_has_its_settings_and_its_place():
    groups = json.loads(rqt_perspective(load_scenario("chain4")))["groups"]
    manager = groups["pluginmanager"]
    running = ast.literal_eval(manager["keys"]["running-plugins"]["repr"])
    assert running["rqt_runtime_monitor/RuntimeMonitor"] == [1]
    plots = [f"plugin__rqt_plot__Plot__{number}" for number in running["rqt_plot/Plot"]]
    assert list(manager["groups"]) == plots
    layout = groups["mainwindow"]["keys"]["state"]["repr(QByteArray.hex)"]
    for plot in plots:
        assert plot.removeprefix("plugin__").encode("utf-16-be").hex() in layout


def test_a_name_cannot_become_code_when_rqt_evaluates_it():
    team = watchers() | {"robots": {"'+exit()+'": {"variables": ["t"]}}}
    fields = plotted(rqt_perspective(load_scenario(team)))
    assert len(fields) == 3
    assert all(field.replace("/", "_").isidentifier() for field in fields)
