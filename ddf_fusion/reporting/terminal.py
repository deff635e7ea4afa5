"""Shows results on standard output, and progress and warnings on standard error."""

import math
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from rich import box
from rich.console import Console
from rich.live import Live
from rich.progress import Progress
from rich.table import Table as RichTable

from ddf_fusion.reporting.tables import Table

# Prose is folded at the first width. The second leaves a table in a pipe or a file unfolded.
_NARROW, _UNFOLDED = 80, 200
# The spaces between two columns.
_GAP = 2


def show(*tables: Table) -> None:
    """Print tables."""
    for table in tables:
        _console().print(_render(table))
        print(_folded(table.note) + "\n" if table.note else "")


def show_narrow(*parts: str | Table) -> None:
    """Print paragraphs and tables, folded to fit 80 columns."""
    for part in parts:
        if isinstance(part, str):
            print(_folded(part, indent="  "))
        elif part.rows:
            print()
            console = _console()
            console.print(_render(part, _NARROW), width=min(console.width, _NARROW))
            print(_folded(part.note) + "\n")


def say(text: str) -> None:
    """Print one line of a result."""
    print(_printable(text))


def warn(warnings: Iterable[str], label: str = "warning") -> None:
    """Print warnings."""
    for warning in warnings:
        print(f"{label}: {_printable(warning)}", file=sys.stderr)


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes how much more has been done."""
    with Progress(console=_console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task(title, total=total)
        yield lambda done: progress.advance(task, done)


class LiveTable:
    """A table that is redrawn in place on a terminal, and printed now and then elsewhere."""

    def __init__(self) -> None:
        self._console = _console(stderr=True)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._period = 0.2 if self._console.is_terminal else 5.0
        self._shown = -math.inf

    def update(self, table: Callable[[], Table]) -> None:
        """Show the table, if it is time to."""
        if time.monotonic() - self._shown < self._period:
            return
        self._shown = time.monotonic()
        with suppress(OSError):  # The terminal has gone, which is no reason to lose the run.
            if self._console.is_terminal:
                self._live.start()
                self._live.update(_render(table()), refresh=True)
            else:
                self._console.print(_render(table()))

    def close(self) -> None:
        """Remove the table from the terminal."""
        self._live.stop()


def _console(stderr: bool = False) -> Console:
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else _UNFOLDED
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def _render(table: Table, room: int = 0) -> RichTable:
    """By default it has the `room` of the terminal, or what the variable COLUMNS says."""
    room = room or shutil.get_terminal_size((_UNFOLDED, 0)).columns
    rendered = RichTable(
        title=table.title,
        title_justify="left",
        min_width=len(table.title),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        padding=(0, _GAP - 1, 0, 0),
    )
    for heading, width in _widths(table, room).items():
        rendered.add_column(_folded(heading, width), overflow="fold")
    for row in table.rows:
        rendered.add_row(*(_printable(row[heading]) for heading in table.headings))
    return rendered


def _widths(table: Table, room: int) -> dict[str, int]:
    """Return the columns' widths, narrowing first the headings that most exceed their cells."""
    least = {
        heading: max(*map(len, heading.split()), *(len(row[heading]) for row in table.rows))
        for heading in table.headings
    }
    widths = {heading: max(len(heading), width) for heading, width in least.items()}
    while widths != least and sum(widths.values()) + _GAP * len(widths) > room:
        widths[max(widths, key=lambda heading: widths[heading] - least[heading])] -= 1
    return widths


def _folded(text: str, width: int = _NARROW, indent: str = "") -> str:
    """A number stays on one line with its unit."""
    joined = re.sub(r"(?<=\d) (?=(%|m|s)(\W|$))", "\0", _printable(text))
    lines = textwrap.fill(joined, width, subsequent_indent=indent, break_on_hyphens=False)
    return lines.replace("\0", " ")


def _printable(text: str) -> str:
    """Escape control characters, so that a name cannot send commands to the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
