"""Reads a CSV table in any of the dialects that people and spreadsheets write."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from datetime import timezone
from itertools import islice
from pathlib import Path

from dateutil.parser import isoparse

from ddf_fusion.errors import InputError
from ddf_fusion.files import read_text
from ddf_fusion.recordings.units import is_si, is_unit

MAX_MEGABYTES = 200
_TITLE_LINES = 50
_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_NO_VALUE = {"", "nan", "na", "n/a", "#n/a", "null", "none", "inf", "infinity"}


class Table:
    """The rows below a header that has the `required` columns, in any case and order.

    Each row is a dict from lower-case column name to stripped text; `line` is the current row's.
    A file has one decimal mark and one form of time, and a mixture is an error. A row of units
    under the header is skipped, and reading a column whose unit is not SI is an error.
    """

    def __init__(self, path: Path, required: Sequence[str]) -> None:
        self.path = path
        self.line = 0
        self._text = io.StringIO(read_text(path, MAX_MEGABYTES))
        self._delimiter, self.columns = self._find_header(required)
        self._header_line = self.line
        # By column, the error about a unit that is not SI.
        self._unit_errors: dict[str, InputError] = {}
        self._forms: dict[str, tuple[str, int]] = {}
        # A number such as 1,234 is an error unless the rest of the file shows what its comma is.
        self._comma_error: InputError | None = None
        self._comma_is_decimal = self._delimiter == ";"

    def __iter__(self) -> Iterator[dict[str, str]]:
        reader = csv.reader(
            self._text, delimiter=self._delimiter, skipinitialspace=True, strict=True
        )
        width, follows_header = len(self.columns), True
        try:
            for raw in reader:
                self.line = self._header_line + reader.line_num
                cells = [cell.strip() for cell in raw]
                if not any(cells) or _is_comment(cells):
                    continue
                if any(cells[width:]):
                    raise self.error(
                        f"it has {len(cells)} fields and the header has {width}; decimal commas "
                        "need semicolons or tabs between fields"
                    )
                row = dict(zip(self.columns, cells + [""] * width, strict=False))
                is_header = _names(cells[:2]) == self.columns[:2]  # Joined files repeat it.
                if follows_header and _is_units(cells):
                    self._note_units(row)
                elif not is_header:
                    yield row
                follows_header = is_header
        except csv.Error as error:
            self.line += 1
            raise self.error(f"not valid CSV: {error}") from None
        if self._comma_error is not None and not self._comma_is_decimal:
            raise self._comma_error

    def number(self, row: dict[str, str], column: str) -> float:
        """Return a cell's value. An empty or not-a-number cell gives NaN."""
        if column in self._unit_errors:
            raise self._unit_errors[column]
        text = row[column].replace("\N{MINUS SIGN}", "-")
        if not _NUMBER.fullmatch(text):
            if text.lower().lstrip("+-") in _NO_VALUE:
                return math.nan
            raise self.error(f"{column} is {text[:40]!r}, which is not a plain number")
        if "," in text:
            self._check_form("decimal mark", "a comma", text)
            if not _MAYBE_THOUSANDS.fullmatch(text):
                self._comma_is_decimal = True
            elif self._comma_error is None:
                self._comma_error = self.error(
                    f"the comma in {text!r} could be a decimal or thousands separator; write "
                    "numbers with a decimal point and no other separator"
                )
        elif "." in text:
            self._check_form("decimal mark", "a point", text)
        return float(text.replace(",", "."))

    def time(self, row: dict[str, str]) -> float:
        """Return seconds. An ISO 8601 time becomes Unix time; with no zone it is UTC."""
        text = row["time"]
        if _ISO_TIME.match(text):
            try:
                moment = isoparse(re.sub(r" ?UTC$", "Z", text))
            except ValueError as error:
                raise self.error(f"time {text[:40]!r} is not valid ISO 8601: {error}") from None
            self._check_form(
                "time", "ISO with a zone" if moment.tzinfo else "ISO with no zone", text
            )
            return float(moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp())
        if re.search(r"\d[/:]\d", text):
            raise self.error(f"time is {text[:40]!r}; give seconds, or ISO 8601 with date and time")
        seconds = self.number(row, "time")
        if math.isfinite(seconds):
            self._check_form("time", "seconds", text)
        return seconds

    def error(self, cause: str) -> InputError:
        """Return an error at the current line."""
        return InputError(f"{self.path}:{self.line}: {cause}")

    def _note_units(self, row: dict[str, str]) -> None:
        for column, unit in row.items():
            if not is_si(unit):
                self._unit_errors[column] = self.error(
                    f"the unit of {column} is {unit[:40]!r}; convert the column to seconds, "
                    "metres or radians"
                )

    def _check_form(self, what: str, form: str, text: str) -> None:
        first, line = self._forms.setdefault(what, (form, self.line))
        if form != first:
            raise self.error(
                f"the {what} of {text!r} is {form}, but on line {line} it is {first}; use one form "
                "throughout the file"
            )

    def _find_header(self, required: Sequence[str]) -> tuple[str, list[str]]:
        """Return the delimiter and the columns. An error names the line that came nearest."""
        nearest: tuple[int, list[str]] = (0, list(required))
        for text in islice(iter(self._text.readline, ""), _TITLE_LINES):
            self.line += 1
            for delimiter in _DELIMITERS:
                names = _names(text[:10_000].lstrip("# ").split(delimiter))
                missing = [name for name in required if name not in names]
                if not missing:
                    if twice := [name for name in names if name and names.count(name) > 1]:
                        raise self.error(f"the column {twice[0]!r} is there twice; remove one")
                    return delimiter, names
                if len(missing) < len(nearest[1]):
                    nearest = self.line, missing
        if nearest[0]:
            raise InputError(f"{self.path}:{nearest[0]}: the header lacks: {', '.join(nearest[1])}")
        raise InputError(f"{self.path}: found no header with the columns {', '.join(required)}")


def _names(cells: Sequence[str]) -> list[str]:
    return [cell.strip().strip("\"'\ufeff").strip().lower() for cell in cells]


def _is_units(cells: Sequence[str]) -> bool:
    has_data = any(_NUMBER.fullmatch(cell) or _ISO_TIME.match(cell) for cell in cells)
    return not has_data and any(map(is_unit, cells))


def _is_comment(cells: Sequence[str]) -> bool:
    """A row that begins with a spreadsheet's error, such as #N/A, is a broken row of data."""
    is_error = re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", cells[0]) and any(cells[1:])
    return cells[0].startswith("#") and not any(cells[3:]) and not is_error
