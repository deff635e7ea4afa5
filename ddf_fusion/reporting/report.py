"""One self-contained HTML page about a run."""

import base64
import hashlib
import io
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import matplotlib
from jinja2 import Environment
from matplotlib.figure import Figure

from ddf_fusion.evaluation.beliefs import drawn_variables, has_heights
from ddf_fusion.evaluation.series import History, Series
from ddf_fusion.files import replacing
from ddf_fusion.reporting import figures
from ddf_fusion.reporting.figures import curve_figures
from ddf_fusion.reporting.playback import playback
from ddf_fusion.reporting.scenario_tables import description, team_tables
from ddf_fusion.reporting.tables import Table
from ddf_fusion.reporting.view.shapes import FROM_THE_SIDE
from ddf_fusion.scenario.scenario import Scenario

_PAGE = Path(__file__).with_name("page")
_PATHS = (
    "These are each robot's estimates over one whole run, with some of their 95 % ellipses. Where "
    "robots agree, their dots take turns along one line."
)
_SIDE = (
    "These are the same paths, looking along y. The two axes have different scales. In both "
    "figures, an ellipse around a position with a height is the outline of its 95 % ellipsoid."
)
_TOPOLOGY = "The two robots of a link both hold the variables that are written on it."


def write_report(
    path: Path,
    command: str,
    scenario: Scenario,
    tables: Sequence[Table],
    series: Sequence[Series],
    history: History,
    runs: int = 1,
    verdicts: Sequence[str] = (),
) -> None:
    """Write the page. The series are means over `runs` runs, and the history is of one run."""
    with matplotlib.rc_context(figures.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser, not Matplotlib, draws the text.
        drawings = [
            (heading, caption, _svg(figure))
            for heading, caption, figure in _figures(scenario, series, history, runs)
        ]
    has_scene = drawn_variables(scenario) or scenario.groups
    scene = playback(scenario, history.snapshots) if has_scene else None
    write_tables(path, command, scenario, tables, verdicts, playback=scene, drawings=drawings)


def write_tables(
    path: Path,
    command: str,
    scenario: Scenario,
    tables: Sequence[Table],
    verdicts: Sequence[str],
    **pictures: object,
) -> None:
    """Write a page that needs no run to draw. `pictures` are its `playback` and `drawings`."""
    script = (_PAGE / "playback.js").read_text("utf-8")
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.from_string((_PAGE / "report.html").read_text("utf-8")).render(
        title=f"ddf-fusion {command}: {Path(scenario.location.file).stem}",
        description=description(scenario),
        verdicts=verdicts,
        script=script,
        # The browser runs no script but the one with this hash.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        results=tables,
        team=team_tables(scenario),
        **pictures,
    )
    with replacing(path) as file:
        file.write(page)


def _figures(
    scenario: Scenario, series: Sequence[Series], history: History, runs: int
) -> Iterator[tuple[str, str, Figure]]:
    yield from curve_figures(scenario, series, runs)
    if names := drawn_variables(scenario):
        yield "Paths", _PATHS, figures.paths(scenario, history.snapshots, names)
        if has_heights(scenario):
            side = figures.paths(scenario, history.snapshots, names, FROM_THE_SIDE)
            yield "Paths from the side", _SIDE, side
    if scenario.topology.links and scenario.open is None:
        yield "Topology", _TOPOLOGY, figures.topology(scenario)


def _svg(figure: Figure) -> str:
    """Return an inline SVG element, in which Matplotlib has escaped all text."""
    text = io.StringIO()
    no_metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
    figure.savefig(text, format="svg", metadata=no_metadata)
    return text.getvalue()[text.getvalue().index("<svg") :]
