"""The published JSON Schema agrees with the loader, under a stock validator."""

import json

import pytest
import yaml
from jsonschema.validators import validator_for

from ddf_fusion import InputError, load_scenario
from ddf_fusion.scenario.format.yaml_reader import read_yaml
from support.commands import ROOT, run

TEXT = (ROOT / "config" / "scenario.schema.json").read_text()
SCHEMA = json.loads(TEXT)
VALIDATOR = validator_for(SCHEMA, default=None)(SCHEMA)
SCENARIOS = sorted([*ROOT.glob("config/*.yaml"), *ROOT.glob("test/data/**/scenarios/*.yaml")])
TEAM = """
dt: 0.1
fusion: pooled
groups:
  people: {model: constant_velocity, acceleration_density: 0.2}
variables:
  pose: {model: unicycle, process_variance: 0.01, prior: {mean: [0, 0, 0], variance: 1}}
robots:
  a:
    variables: [pose, people]
    sensors:
      wheels: {model: odometry, targets: [pose]}
      lidar: {model: body_position, pose: pose, targets: [people], variance: 0.1, max_range: 5}
  b:
    variables: [people]
    sensors:
links:
"""


def changed(old, new):
    assert TEAM.count(old) == 1
    return yaml.safe_load(TEAM.replace(old, new))


def keys_in(schema):
    """Yield every key that the schema offers, with its own schema."""
    if isinstance(schema, list):
        for item in schema:
            yield from keys_in(item)
    elif isinstance(schema, dict):
        if "additionalProperties" in schema:
            yield from schema.get("properties", {}).items()
        yield from keys_in(list(schema.values()))


def test_the_committed_file_is_what_the_command_prints():
    assert run("schema").stdout == TEXT, "run: ddf-fusion schema > config/scenario.schema.json"


def test_it_is_a_valid_schema():
    VALIDATOR.check_schema(SCHEMA)


def test_every_key_is_described_in_one_sentence():
    described = [(key, s["description"]) for key, s in keys_in(SCHEMA) if "$ref" not in s]
    assert {"dt", "latitude", "time", "lifetime", "tag", "gyro"} <= dict(described).keys()
    for key, sentence in described:
        assert sentence[0].isupper(), key
        assert sentence.endswith("."), key
        assert ". " not in sentence, key


@pytest.mark.parametrize("file", SCENARIOS, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_every_scenario_passes(file):
    VALIDATOR.validate(read_yaml(file)[0])


def test_what_the_loader_lets_one_leave_out_passes():
    groups_only = yaml.safe_load(TEAM)
    del groups_only["variables"]
    camera = {"model": "position", "targets": ["people"], "variance": 1}
    groups_only["groups"]["people"]["area"] = [[0, 0], [1, 0], [0, 1]]
    groups_only["robots"]["a"] = {"variables": ["people"], "sensors": {"camera": camera}}
    for document in (yaml.safe_load(TEAM), groups_only, groups_only | {"variables": None}):
        load_scenario(document)
        VALIDATOR.validate(document)


@pytest.mark.parametrize("model", ["unicycle", "constant_velocity", "body_position"])
def test_a_plugin_model_may_have_keys_of_its_own(model):
    VALIDATOR.validate(changed(f"model: {model}", "model: mine, half_life: 60"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("fusion:", "fuison:"),
        ("fusion: pooled", "fusion: magic"),
        ("dt: 0.1", "dt: fast"),
        ("dt: 0.1", ""),
        ("process_variance: 0.01", "proces_variance: 0.01"),
        ("process_variance: 0.01", "process_variance: 0.01, velocity_decay: 5"),
        ("mean: [0, 0, 0]", "mean: 0"),
        ("model: unicycle, ", ""),
        ("density: 0.2", "density: 0.2, arivals: 1"),
        ("targets: [pose]", "targets: pose"),
        ("targets: [pose]", "targets: [pose], variance: 1"),
        ("max_range: 5", "max_range: 5, tag: [0, 0, 0]"),
        ("max_range: 5", "max_range: 5, max_speed: 1"),
        ("max_range: 5", "max_range: -5"),
        ("pose: pose, ", ""),
        ("model: body_position", "model: mine, timeout: soon"),
        ("links:", "links: [[a]]"),
    ],
)
def test_a_mistake_fails_here_as_it_does_in_the_loader(old, new):
    document = changed(old, new)
    assert not VALIDATOR.is_valid(document)
    with pytest.raises(InputError):
        load_scenario(document)
