"""Writing values into a scenario's text."""

import json

import pytest

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.tuning.parameters import nested, settings_of
from ddf_fusion.scenario.format.round_trip import EditableScenario
from ddf_fusion.scenario.loading import with_overrides
from support.commands import ROOT

TEAM = """\
dt: 0.1
variables:
  t: {model: constant_velocity, process_variance: 1e-2, prior: {mean: [0, 0, 0, 0], variance: 9}}
robots:
  a:
    variables: [t]
    sensors:
      first: &eye
        model: position
        targets: [t]
        variance: &noise 0.25  # Grüße from the data sheet.
      merged: {<<: *eye}
      aliased: {model: position, targets: [t], variance: *noise}
      own: {<<: *eye, variance: 0.5}
      # An equal number is no anchor.
      equal: {model: position, targets: [t], variance: 0.25}
"""
NAMES = "first", "merged", "aliased", "own", "equal"


def key(sensor, name="variance"):
    return "robots", "a", "sensors", sensor, name


def loaded(text, folder):
    (folder / "new.yaml").write_bytes(text.encode())
    return load_scenario(folder / "new.yaml")


def test_keys_share_an_origin_through_merges_and_aliases():
    editable = EditableScenario(TEAM, "team")
    origins = [editable.origin(key(name)) for name in NAMES]
    assert [origins.index(origin) for origin in origins] == [0, 0, 0, 3, 4]


def test_a_new_key_reaches_only_the_sensors_that_it_is_for(tmp_path):
    values = {key(name): 0.04 for name in NAMES[:3]}
    values |= {key(name, "persistent_variance"): 1.5 for name in NAMES[:3]}
    text = EditableScenario(TEAM, "team").with_values(values, "Heading.")
    sensors = loaded(text, tmp_path).document["robots"]["a"]["sensors"]
    assert [sensors[name]["variance"] for name in NAMES] == [0.04, 0.04, 0.04, 0.5, 0.25]
    assert [sensors[name].get("persistent_variance", 0) for name in NAMES] == [1.5] * 3 + [0, 0]
    assert "variance: &noise 0.04  # Grüße from the data sheet.\n" in text
    assert "process_variance: 1e-2," in text


LISTED = [
    path for path in sorted((ROOT / "config").glob("*.yaml")) if "robots:" in path.read_text()
]


@pytest.mark.parametrize("path", LISTED, ids=lambda path: path.stem)
def test_every_value_of_a_ready_scenario_can_be_set_and_its_comments_stay(path, tmp_path):
    editable, scenario = EditableScenario(text := path.read_text(), path.name), load_scenario(path)
    assert editable.with_values({}, "Heading.") == "# Heading.\n" + text
    values = {
        (*entry, setting.key): setting.value([0.5 + n / 8 for n in range(len(setting.parts))])
        for setting in settings_of(scenario, editable.origin)
        for entry in setting.entries
    }
    new = editable.with_values(values, "Heading.")
    found, expected = loaded(new, tmp_path), with_overrides(scenario, **nested(values))
    assert json.dumps(found.document, sort_keys=True) == json.dumps(
        expected.document, sort_keys=True
    )
    for line in text.splitlines():
        assert line.partition("#")[2] in new
