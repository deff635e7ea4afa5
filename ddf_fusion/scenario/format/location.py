"""A location in a scenario document, so that an error can name its file, line and keys."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from jsonschema import Draft7Validator, ValidationError

from ddf_fusion.errors import InputError, unknown
from ddf_fusion.models.settings import Schema
from ddf_fusion.scenario.format.yaml_reader import KeyPath, is_number

#: A scenario document, or one entry of it such as a sensor, as read from YAML.
Spec = Mapping[str, Any]

_KINDS = {
    "array": "a list",
    "object": "a mapping",
    "string": "text",
    "number": "a number",
    "integer": "a whole number",
    "boolean": "true or false",
}
_BOUNDS: dict[object, str] = {
    "minItems": "at least",
    "minProperties": "at least",
    "maxItems": "at most",
    "maxProperties": "at most",
}


@dataclass(frozen=True)
class YamlLocation:
    """A file and a path of keys in it: `raise (location / "prior").error("...")`."""

    file: str
    lines: Mapping[KeyPath, int]
    path: KeyPath = ()
    #: If the document was made from the file, where the file has each of some of its parts.
    origins: Mapping[KeyPath, "YamlLocation"] = field(default_factory=dict)

    def __truediv__(self, key: str | int) -> "YamlLocation":
        return replace(self, path=(*self.path, key))

    @property
    def origin(self) -> "YamlLocation":
        """The location in a file that this part of the document was made from."""
        for length in range(len(self.path), 0, -1):
            if (origin := self.origins.get(self.path[:length])) is not None:
                return replace(origin, path=origin.path + self.path[length:])
        return self

    def error(self, cause: str) -> InputError:
        """Return the error `file:line: keys: cause`."""
        if (origin := self.origin) is not self:
            return origin.error(cause)
        prefixes = (self.path[:length] for length in range(len(self.path), 0, -1))
        line = next((f":{self.lines[p]}" for p in prefixes if p in self.lines), "")
        keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.path)
        return InputError(f"{self.file}{line}: {keys[1:]}{': ' if keys else ''}{cause}")

    @contextmanager
    def locate_errors(self) -> Iterator[None]:
        """Turn a ValueError from the block into an `InputError` at this location."""
        try:
            yield
        except InputError:
            raise
        except ValueError as error:
            raise self.error(str(error)) from None

    def check(self, value: Any, schema: Schema) -> None:
        """Validate the value here. A misspelt key is reported in preference to a missing one."""
        errors = Draft7Validator(schema).iter_errors(value)
        worst = min(errors, key=lambda e: e.validator != "additionalProperties", default=None)
        if worst is not None:
            raise _translate_error(worst, replace(self, path=(*self.path, *worst.absolute_path)))

    def unique_names(self, given: Sequence[Any]) -> list[str]:
        """Return the names listed here as text, and refuse duplicates."""
        names = [str(name) for name in given]
        if len(set(names)) < len(names):
            raise self.error(f"{next(n for n in names if names.count(n) > 1)!r} is listed twice")
        return names


def _translate_error(error: ValidationError, location: YamlLocation) -> InputError:
    """Translate a validation error from the terms of JSON Schema into those of YAML."""
    value: Any = error.instance
    wanted: Any = error.validator_value
    schema: Any = error.schema
    if error.validator == "additionalProperties":
        key: str = next(key for key in value if key not in schema["properties"])
        return (location / key).error(unknown("key", key, schema["properties"]))
    if error.validator == "required":
        return location.error(f"the key {next(k for k in wanted if k not in value)!r} is missing")
    if error.validator == "enum" and value is None:
        return location.error(f"it has no value; give one of {', '.join(wanted)}")
    if error.validator == "enum":
        return location.error(unknown("value", str(value), wanted))
    if error.validator == "type":
        kinds = [_KINDS[kind] for kind in ([wanted] if isinstance(wanted, str) else wanted)]
        is_quoted = isinstance(value, str) and is_number(value) and "number" in " ".join(kinds)
        advice = "; write a number without quotes" if is_quoted else ""
        return location.error(
            f"expected {' or '.join(kinds)}, found {_describe_value(value)}{advice}"
        )
    if error.validator in _BOUNDS:
        entries = "1 entry" if wanted == 1 else f"{wanted} entries"
        return location.error(f"expected {_BOUNDS[error.validator]} {entries}, found {len(value)}")
    return location.error(error.message)


def _describe_value(value: Any) -> str:
    if value is None:
        return "nothing"
    return _KINDS["object"] if isinstance(value, dict) else repr(value)[:60]
