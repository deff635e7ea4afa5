"""Every released scenario key is still accepted, with the same default and no tighter limits."""

import json

import pytest
import yaml

from ddf_fusion import load_scenario
from release.frozen import FORMAT2, load
from release.surface import ddf_fusion

SCHEMA = load("scenario.schema.json", FORMAT2)
EVERY_KEY = FORMAT2 / "teams" / "every_key.yaml"
_LOWER = ("minimum", "exclusiveMinimum", "minItems", "minProperties")
_UPPER = ("maximum", "maxItems", "maxProperties")


def keys_in(whole, part=None, path=()):
    """Yield each path of keys with its schema. `*` is any name, `[]` an item and `=x` a model."""
    part = whole if part is None else part
    while "$ref" in part:
        names, part = part["$ref"].split("/")[1:], whole
        for name in names:
            part = part[name]
    yield path, part
    inner = part.get("properties", {}) | {
        "*": part.get("additionalProperties"),
        "[]": part.get("items"),
    }
    for case in part.get("allOf", ()):
        if "then" in case:
            inner[f"={case['if']['properties']['model']['const']}"] = case["then"]
    for key, schema in inner.items():
        if isinstance(schema, dict):
            yield from keys_in(whole, schema, (*path, key))


def values_at(document, path):
    """Return all that a document has at such a path."""
    values = [document]
    for key in path:
        mappings = [value for value in values if isinstance(value, dict)]
        if key == "*":
            values = [item for mapping in mappings for item in mapping.values()]
        elif key == "[]":
            values = [item for value in values if isinstance(value, list) for item in value]
        elif key.startswith("="):
            values = [mapping for mapping in mappings if mapping["model"] == key[1:]]
        else:
            values = [mapping[key] for mapping in mappings if key in mapping]
    return values


def as_set(value):
    return set(value) if isinstance(value, list) else {value}


def test_the_schema_allows_all_that_it_did():
    today = dict(keys_in(json.loads(ddf_fusion("schema"))))
    for path, released in keys_in(SCHEMA):
        assert path in today, f"{'/'.join(path)} is gone"
        found = today[path]
        assert set(found.get("required", ())) <= set(released.get("required", ())), path
        if "default" in released:
            assert found.get("default") == released["default"], path
        for word in found.keys() & {"type", "enum"}:
            assert as_set(found[word]) >= as_set(released.get(word)), (path, word)
        for word in found.keys() & {*_LOWER, *_UPPER}:
            sign = 1 if word in _UPPER else -1
            assert word in released, (path, word)
            assert sign * found[word] >= sign * released[word], (path, word)


@pytest.mark.parametrize(("name", "released"), load("expected/keys.json", FORMAT2).items())
def test_the_loader_takes_every_key_and_gives_the_same_fingerprint(name, released):
    assert list(load_scenario(FORMAT2 / "teams" / f"{name}.yaml").fingerprint) == released


def test_the_scenario_of_every_key_lacks_none():
    """A key that all the models of a kind share has to appear with only one of them."""
    document, used, keys = yaml.safe_load(EVERY_KEY.read_text()), set(), set()
    for path, schema in keys_in(SCHEMA):
        if path and path[-1] not in ("*", "[]") and path[:3] != ("groups", "*", "=unicycle"):
            key = tuple(part for part in path[:-1] if not part.startswith("=")), path[-1]
            keys.add(key)
            values = values_at(document, path)
            used |= {key} if values else set()
            if path[-1] == "message":
                keys |= set(schema["examples"])
                used |= set(values)
    assert keys - used == set()
