"""One self-contained HTML page about a run."""

import io
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import matplotlib
import numpy as np
from jinja2 import Environment
from matplotlib.figure import Figure

from ddf_fusion.evaluation.series import Series, Tracks
from ddf_fusion.files import replacing
from ddf_fusion.reporting import figures
from ddf_fusion.reporting.tables import Table
from ddf_fusion.reporting.team_tables import team_tables
from ddf_fusion.scenario.scenario import Scenario

_CURVES = {
    "nees": (
        "NEES",
        "Mean over the runs, with 95 % chi-square bounds. Above them is overconfident.",
    ),
    "expected_nees": (
        "Expected NEES",
        "Exact. A consistent robot is at or below its number of states.",
    ),
    "position_nees": (
        "Position NEES a dimension",
        "One run. A consistent robot averages 1 or less.",
    ),
    "overconfidence": (
        "Overconfidence",
        "True error over reported covariance, in the worst direction.",
    ),
    "rmse_ratio": ("Error / centralized", "Target position error against a central estimator's."),
    "min_eigenvalue": (
        "Minimum eigenvalue",
        "Of the robot's covariance minus the centralized one. At or above zero is conservative. "
        "The rule channel_filter has conservative filtering, and channel_filter_plain has none.",
    ),
    "deflation": ("Deflation", "The fraction of its information that a robot keeps each step."),
}
_TRACKS = "One run. Each robot's estimates, with 95 % ellipses."
_CLOSE_UPS = "The same run close up, in metres. A cross is the truth, where that is known."
_TOPOLOGY = "Each link carries only the variables written on it."

_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{{ title }}</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: white;
       max-width: 60em; margin: 2em auto; padding: 0 1em; }
h2 { margin: 1.6em 0 0.2em; font-size: 1.2em; }
p { color: #555; margin: 0.3em 0; }
section { overflow-x: auto; }
svg { width: 100%; height: auto; }
table { border-collapse: collapse; font-size: 0.92em; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: 0.25em 1em 0.25em 0;
         border-bottom: 1px solid #ddd; }
</style></head><body>
<h1>{{ title }}</h1>
{% if verdicts %}<ul>{% for line in verdicts %}<li>{{ line }}</li>{% endfor %}</ul>{% endif %}
{% macro show(table) %}<section><h2>{{ table.title }}</h2><table>
<tr>{% for heading in table.headings %}<th>{{ heading }}</th>{% endfor %}</tr>
{% for row in table.rows %}<tr>{% for h in table.headings %}<td>{{ row[h] }}</td>{% endfor %}</tr>
{% endfor %}</table><p>{{ table.note }}</p></section>{% endmacro %}
{% for table in results %}{{ show(table) }}{% endfor %}
{% for heading, caption, svg in drawings %}
<section><h2>{{ heading }}</h2><p>{{ caption }}</p>{{ svg | safe }}</section>{% endfor %}
{% for table in team %}{{ show(table) }}{% endfor %}
</body></html>
"""


def write_report(
    path: Path,
    command: str,
    scenario: Scenario,
    tables: Sequence[Table],
    series: Sequence[Series],
    tracks: Tracks,
    nees_levels: Sequence[float],
    verdicts: Sequence[str] = (),
) -> None:
    """Write the page. `nees_levels` are the reference lines of the NEES figure."""
    with matplotlib.rc_context(figures.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser, not Matplotlib, draws the text.
        drawings = [
            (heading, caption, _svg(figure))
            for heading, caption, figure in _figures(scenario, series, tracks, nees_levels)
        ]
    page = Environment(autoescape=True).from_string(_PAGE)
    title = f"ddf-fusion {command}: {Path(scenario.place.file).stem}"
    with replacing(path) as file:
        file.write(
            page.render(
                title=title,
                verdicts=verdicts,
                results=tables,
                drawings=drawings,
                team=team_tables(scenario),
            )
        )


def _figures(
    scenario: Scenario,
    series: Sequence[Series],
    tracks: Tracks,
    nees_levels: Sequence[float],
) -> Iterator[tuple[str, str, Figure]]:
    fixed = {"min_eigenvalue": [0.0], "overconfidence": [1.0]}
    for key, (heading, caption) in _CURVES.items():
        shown = [s for s in series if key in s.values and np.isfinite(s.values[key]).any()]
        if shown:
            lines = nees_levels if key.endswith("nees") else fixed.get(key, [])
            yield heading, caption, figures.curves(scenario, shown, key, heading, lines)
    if tracks.estimated:
        yield "Tracks", _TRACKS, figures.tracks(scenario, tracks)
        yield "The last step", _CLOSE_UPS, figures.close_ups(scenario, tracks)
    yield "Topology", _TOPOLOGY, figures.topology(scenario)


def _svg(figure: Figure) -> str:
    """Return an inline SVG element, in which Matplotlib has escaped all text."""
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return text.getvalue()[text.getvalue().index("<svg") :]
