"""The file of an open team."""

import json

import jsonschema
import pytest

from ddf_fusion import InputError, load_scenario, make_agent
from support.commands import ROOT
from support.open_teams import linear_profile, rover_profile

SCHEMA = json.loads((ROOT / "config" / "scenario.schema.json").read_text())


def with_camera(**keys):
    profile = rover_profile()
    profile["self"]["sensors"]["camera"] |= keys
    return profile


def without(key):
    return {name: value for name, value in rover_profile().items() if name != key}


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        (without("team"), "team"),
        (without("self"), "self"),
        (rover_profile(fusion="federated"), "only under the rule pooled"),
        (rover_profile(links="all"), "links"),
        (rover_profile(landmarks={"teammates": [0, 0]}), "a meaning of its own"),
        (rover_profile(own={"ids": {"name": 3}}), "other than name and number"),
        (rover_profile(own={"variables": ["ghost"]}), "ghost"),
        (rover_profile(simulated={"ann": {"start": [0, 0]}}), "3 states, not 2"),
        (rover_profile(sensors={"wheels": {"model": "odometry", "targets": ["teammates"]}}), "own"),
        (with_camera(pose="teammates"), "only be among a sensor's targets"),
        (with_camera(targets=["teammates", "ann_pose"]), "which 'teammates' includes"),
        (with_camera(target_frames={"teammates": "marker"}), "needs one {KIND}"),
        ({"team": "yard", "dt": 0.1, "self": {}}, "nothing to estimate"),
    ],
)
def test_a_mistake_is_named(profile, message):
    with pytest.raises(InputError) as error:
        load_scenario(profile)
    assert message in str(error.value)


def test_an_error_has_the_line_of_the_robots_own_file(tmp_path):
    lines = (ROOT / "config" / "depot.yaml").read_text().replace("0.0004]", "-1]").splitlines()
    (tmp_path / "bad.yaml").write_text("\n".join(lines))
    number = next(n for n, line in enumerate(lines, 1) if "-1]" in line)
    with pytest.raises(InputError, match=rf"bad.yaml:{number}\b.*self.sensors.camera"):
        load_scenario(tmp_path / "bad.yaml")


def test_one_file_serves_a_robot_of_any_name():
    agent = make_agent(load_scenario(linear_profile()), "camera_17")
    agent.advance(0)
    assert agent.estimate().scope.names == ("cart", "camera_17_bias")


def test_an_id_from_the_number_needs_a_name_with_one():
    scenario = load_scenario(rover_profile(own={"ids": {"tag": "{number}"}}))
    with pytest.raises(InputError, match="needs a name that ends in digits"):
        make_agent(scenario, "ann")


def test_an_editor_lets_only_the_robots_own_pose_go_without_a_prior():
    jsonschema.validate(rover_profile(), SCHEMA)
    jsonschema.validate(profile := json.loads(json.dumps(linear_profile())), SCHEMA)
    del profile["variables"]["cart"]["prior"]
    for invalid in (profile, rover_profile(links="all"), without("team")):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(invalid, SCHEMA)
