"""Scenario files: what is accepted, and what each mistake is told."""

import pytest

from ddf_fusion import InputError, load_scenario
from ddf_fusion.scenario.loading import homogeneous
from support.commands import ROOT, run
from support.teams import watchers

CHAIN4 = (ROOT / "config" / "chain4.yaml").read_text()


def load(tmp_path, text, encoding="utf-8", **overrides):
    (tmp_path / "team.yaml").write_bytes(text.encode(encoding))
    return load_scenario(tmp_path / "team.yaml", **overrides)


@pytest.mark.parametrize("file", sorted((ROOT / "config").glob("*.yaml")), ids=lambda f: f.stem)
def test_every_ready_scenario_loads_by_name_without_warnings(file):
    assert load_scenario(file.stem).warnings() == []


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (
            "  - [robot3, robot4]",
            "  - [robot3, robot4]\n  - [robot4, robot2]",
            "robot2 - robot3 - robot4 - robot2 is a cycle",
        ),
        ("[robot3, robot4]", "[robot3, robot5]", r":42: links\[2\]: unknown robot 'robot5'"),
        ("[robot3, robot4]", "[robot3, robot3]", "linked to itself"),
        ("[robot3, robot4]", "[robot2, robot1]", "linked twice"),
        ("[robot3, robot4]", "[robot3]", "at least 2"),
        ("steps:", "stpes:", r":3: stpes: unknown key 'stpes' \(did you mean 'steps'"),
        ("process_variance", "proces_variance", ":7: variables.target1.*'proces_variance'"),
        ("{model: constant,", "{modle: constant,", "bias1.*'model' is missing.*modle"),
        ("constant_velocity", "constant_speed", "unknown model 'constant_speed'"),
        ("fusion: channel_filter", "fusion: magic", "fusion: unknown value 'magic'"),
        (
            "[1, 10]",
            "[1, -10]",
            ":21: robots.robot1.sensors.tracker.variance: .*not positive definite",
        ),
        ("[1, 10]", "[[1, 2], [2, 1]]", "not positive definite"),
        ("[1, 10]", "[[1, 0.5], [0, 1]]", "not symmetric"),
        ("[1, 10]", "[1, 10, 3]", "needs one number, 2 numbers or a 2 x 2 matrix"),
        ("[1, 10]", "[[1, 0], [1]]", "different lengths"),
        ("[1, 10]", ".nan", "expected a number or a list"),
        ("0.08", "-0.08", "target1: process_variance is not positive semidefinite"),
        ("0.08", "[[1,2,0,0], [2,1,0,0], [0,0,0,0], [0,0,0,0]]", "not positive semidefinite"),
        ("0.08", "[[0,1,0,0], [1,1,0,0], [0,0,1,0], [0,0,0,1]]", "not positive semidefinite"),
        ("process_variance: 0.08, ", "", "exactly one of"),
        ("[0, 0, 0, 0]", "[0, 0, 0]", "needs 4 numbers"),
        ("[0.2, -0.1]", "[0.2]", "acceleration: a value needs 2 numbers"),
        ("[0.2, -0.1]", "[{time: 1, valeu: [0, 0]}]", "unknown key 'valeu'"),
        ("[target1, target2, bias1]", "[target1, target9, bias1]", "unknown variable 'target9'"),
        ("[target1, target2, bias1]", "[target1, target1, bias1]", "listed twice"),
        ("bias: bias1", "bias: bias2", "'bias2' is not among the variables that 'robot1' holds"),
        ("bias: bias1, ", "", "the key 'bias' is missing"),
        ("dt: 0.1", "dt: 0,1", "dt: expected a number, found '0,1'"),
        ("dt: 0.1", "dt: '0.1'", "write a number without quotes"),
        ("steps: ", "steps:\N{NO-BREAK SPACE}", "no-break space"),
        (
            "fusion: channel_filter",
            "fusion:",
            "fusion: it has no value; give one of channel_filter",
        ),
        ("dt: 0.1", "dt: -1", "dt: -1 is less than"),
        ("dt: 0.1", "dt: true", "dt: expected a number"),
        ("dt: 0.1", "dt: 0.1\ndt: 0.2", ":3: duplicate key 'dt', first given on line 2"),
        ("dt: 0.1", "dt: 0.1\nsend_period: 0.25", "send_period: .*whole number"),
        ("dt: 0.1", "dt: !!python/name:os.system", "tag"),
        ("dt: 0.1", "dt: &a [*a]", "no finished anchor"),
        ("dt: 0.1", "dt: 0.1\n---", "second YAML document"),
        ("  target1:", "\ttarget1:", "not tabs"),
        ("target2: {", "target2: {shares: {robot1: 0.6, robot2: 0.5}, ", "shares total 1.1"),
        ("target2: {", "target2: {shares: {robot1: 1}, ", "leaves none for 'robot2'"),
        ("target2: {", "target2: {shares: {robot4: 0.5}, ", "unknown holder 'robot4'"),
        ("bias: bias1", "bias: bias1, message: Image, topics: {}", "unknown message 'Image'"),
        ("bias: bias1", "bias: bias1, message: TwistStamped, topics: {}", "does not hold"),
        (
            "bias: bias1",
            "bias: bias1, message: Odometry, topics: {target1: a b}",
            "not a valid ROS topic",
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, old, new, said):
    assert old in CHAIN4
    with pytest.raises(InputError, match=said) as raised:
        load(tmp_path, CHAIN4.replace(old, new, 1))
    assert str(raised.value).startswith(f"{tmp_path / 'team.yaml'}:")


LAUGHS = "a0: &a0 [x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)
)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "expected a mapping, found nothing"),
        ("\0\1\0\0\2", "not a text file|not UTF-8"),
        ("[" * 100_000, "nested deeper|nesting depth"),
        ("a: " + "[" * 30 + "]" * 30, "nested deeper than the limit"),
        (LAUGHS, "more values than the limit"),
        ("#" * 5_000_000, "larger than the limit"),
    ],
    ids=["empty", "binary", "very deep", "deep", "aliases", "large"],
)
def test_files_beyond_the_limits_are_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CHAIN4, "utf-8-sig"),
        (CHAIN4.replace("\n", "\r\n"), "utf-16"),
        (CHAIN4, "utf-16-be"),
        ("# caf\xe9\n---\n" + CHAIN4, "cp1252"),
        (CHAIN4.replace("0.08", "8e-2").replace("variance: 100", "variance: 1E2"), "utf-8"),
        (CHAIN4.replace("[3, 3]", "[3.0, 3.]").replace("200", "200.0"), "utf-8"),
    ],
    ids=["bom", "utf16-crlf", "utf16-bare", "old-comment", "exponents", "floats"],
)
def test_other_spellings_are_the_same_scenario(tmp_path, text, encoding):
    scenario = load(tmp_path, text, encoding)
    assert scenario.fingerprint == load_scenario("chain4").fingerprint
    assert scenario.steps == 200


def test_names_that_look_like_other_things_stay_as_written(tmp_path):
    text = CHAIN4
    for old, new in {
        "robot1": "1",
        "robot2": "01",
        "robot3": "no",
        "target2": "1e3",
        "bias1": "1.10",
    }.items():
        text = text.replace(old, new)
    scenario = load(tmp_path, text)
    assert scenario.topology.links[:2] == (("1", "01"), ("01", "no"))
    assert scenario.robots["1"].scope.names == ("target1", "1e3", "1.10")


def test_check_shows_what_is_shared_and_warns_of_a_holder_beyond_a_stranger(tmp_path):
    file = tmp_path / "team.yaml"
    file.write_text(CHAIN4.replace("target5, bias3]\n", "target5, bias3, target1]\n"))
    result = run("check", file)
    assert (
        "robot1 and robot3 both hold 'target1', but robot2, between them, does not" in result.stderr
    )
    assert ["robot3", "-", "robot4", "8", "target4,", "target5"] in map(
        str.split, result.stdout.splitlines()
    )


def test_shares_follow_who_can_see_and_what_is_set_by_hand():
    team = watchers(3)
    team["robots"]["b"] = watchers(2, variance=0.75)["robots"]["b"]
    team["robots"]["c"] = {"variables": ["t"]}
    assert load_scenario(team).shares["t"] == pytest.approx(
        {"a": 0.7426, "b": 0.2475, "c": 0.0099}, abs=1e-4
    )
    by_hand = load_scenario(team, variables={"t": {"shares": {"c": 0.6}}}).shares["t"]
    assert by_hand == pytest.approx({"a": 0.3, "b": 0.1, "c": 0.6}, abs=1e-4)


def test_a_group_with_a_nonlinear_model_is_told_so():
    people = {"model": "unicycle", "process_variance": 1, "acceleration_density": None}
    with pytest.raises(InputError, match="a group needs a linear model"):
        load_scenario("four_cameras", groups={"people": people})


def test_a_pose_that_odometry_drives_cannot_be_shared():
    with pytest.raises(InputError, match=r"pose1.*odometry of 'robot1'"):
        load_scenario(
            "patrol3", robots={"robot2": {"variables": ["pose1", "pose2", "walker1", "walker2"]}}
        )


def test_the_homogeneous_baseline_keeps_the_poses_that_robots_share():
    shared, private = (homogeneous(load_scenario(name)) for name in ("convoy4", "patrol3"))
    assert {len(holders) for holders in shared.topology.holders.values()} == {4}
    assert {len(private.topology.holders[pose]) for pose in private.odometry} == {1}
