"""The examples in the manual, run as they are written."""

import re
import subprocess
import sys

from ddf_fusion.scenario.loading import load_scenario
from support.commands import DATA, ROOT, run
from support.plugins import lay_out_models


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / "docs" / page).read_text())


def test_the_api_examples_print_what_the_page_says():
    pairs = list(zip(blocks("api.md", "python"), blocks("api.md", "text"), strict=True))
    assert len(pairs) == 2
    for code, printed in pairs:
        assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=DATA) == printed


def test_models_from_another_package(tmp_path):
    environment = lay_out_models(tmp_path, blocks)
    assert "unknown model 'leaky'" in run("check", tmp_path / "tank.yaml", status=2).stderr
    table = run("simulate", tmp_path / "tank.yaml", "--runs", 10, env=environment).stdout
    rows = [line.split() for line in table.splitlines() if line.split()[:1] in (["a"], ["b"])]
    assert [row[5] for row in rows] == ["consistent"] * 2


def test_the_scenario_example_loads(tmp_path):
    (tmp_path / "team.yaml").write_text(blocks("scenarios.md", "yaml")[0])
    assert load_scenario(tmp_path / "team.yaml").topology.common("left", ["right"]).names == (
        "car",
    )


def test_the_example_of_drones_loads(tmp_path):
    (tmp_path / "team.yaml").write_text(blocks("drones.md", "yaml")[0])
    assert load_scenario(tmp_path / "team.yaml").scope.size == 8


def test_the_example_of_an_open_team_loads(tmp_path):
    (tmp_path / "team.yaml").write_text(blocks("open_teams.md", "yaml")[0])
    assert load_scenario(tmp_path / "team.yaml").robots["robot1"].groups


def test_every_link_leads_to_a_file():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        (page, link) for page in pages for link in re.findall(r"]\(([^)#:]+)[)#]", page.read_text())
    ]
    assert len(links) > 10
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
