"""A spot in a scenario document, for errors that say where."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from jsonschema import Draft7Validator, ValidationError

from ddf_fusion.errors import InputError, unknown
from ddf_fusion.models.settings import Schema
from ddf_fusion.scenario.yaml_reader import KeyPath

_KINDS = {
    "array": "a list",
    "object": "a mapping",
    "string": "text",
    "number": "a number",
    "integer": "a whole number",
    "boolean": "true or false",
}


@dataclass(frozen=True)
class Place:
    """A file and a path of keys in it: `raise (place / "prior").error("...")`."""

    file: str
    lines: Mapping[KeyPath, int]
    path: KeyPath = ()

    def __truediv__(self, key: str | int) -> "Place":
        return replace(self, path=(*self.path, key))

    def error(self, cause: str) -> InputError:
        """Return the error `file:line: keys: cause`."""
        prefixes = (self.path[:length] for length in range(len(self.path), 0, -1))
        line = next((f":{self.lines[p]}" for p in prefixes if p in self.lines), "")
        keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.path)
        return InputError(f"{self.file}{line}: {keys[1:]}{': ' if keys else ''}{cause}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Report a ValueError from the block as an error at this place."""
        try:
            yield
        except InputError:
            raise
        except ValueError as error:
            raise self.error(str(error)) from None

    def check(self, value: Any, schema: Schema) -> None:
        """Validate what stands here. A misspelt key is reported ahead of what it leaves missing."""
        errors = Draft7Validator(schema).iter_errors(value)
        worst = min(errors, key=lambda e: e.validator != "additionalProperties", default=None)
        if worst is not None:
            raise _worded(worst, replace(self, path=(*self.path, *worst.absolute_path)))


def _worded(error: ValidationError, place: Place) -> InputError:
    value: Any = error.instance
    wanted: Any = error.validator_value
    schema: Any = error.schema
    if error.validator == "additionalProperties":
        key: str = next(key for key in value if key not in schema["properties"])
        return (place / key).error(unknown("key", key, schema["properties"]))
    if error.validator == "required":
        return place.error(f"the key {next(k for k in wanted if k not in value)!r} is missing")
    if error.validator == "enum":
        return place.error(unknown("value", str(value), wanted))
    if error.validator == "type":
        kinds = " or ".join(
            _KINDS[kind] for kind in ([wanted] if isinstance(wanted, str) else wanted)
        )
        found = (
            "nothing" if value is None else _KINDS["object"] if isinstance(value, dict) else None
        )
        return place.error(f"expected {kinds}, found {found or repr(value)[:60]}")
    if error.validator in ("minItems", "minProperties"):
        return place.error(f"expected at least {wanted} entries, found {len(value)}")
    if error.validator in ("maxItems", "maxProperties"):
        return place.error(f"expected at most {wanted} entries, found {len(value)}")
    return place.error(error.message)
