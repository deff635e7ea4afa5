"""The examples in the manual, run as they are written."""

import re
import subprocess
import sys

from ddf_fusion.scenario.loading import load_scenario
from support.commands import DATA, ROOT, run
from support.plugins import lay_out_models

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text())


def anchors(page):
    """Return the anchors that GitHub gives a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def links(page):
    """Return the file and the anchor of each relative link on a page."""
    found = re.findall(r"]\(([^)#:]*)(?:#([^)]*))?\)", prose(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def test_every_link_leads_to_a_file_and_a_heading():
    found = [(page.name, file, anchor) for page in PAGES for file, anchor in links(page)]
    assert sum(bool(anchor) for _, _, anchor in found) > 10
    assert [(name, file) for name, file, _ in found if not file.exists()] == []
    assert [(name, file, a) for name, file, a in found if a and a not in anchors(file)] == []


def test_the_readme_leads_to_every_page():
    readme, *others = PAGES
    assert {page.resolve() for page in others} - {file for file, _ in links(readme)} == set()


def test_the_source_names_only_pages_that_exist():
    source = "".join(file.read_text() for file in (ROOT / "ddf_fusion").rglob("*.py"))
    named = set(re.findall(r"docs/(\w+\.md)", source))
    assert named
    assert named <= {page.name for page in PAGES}
