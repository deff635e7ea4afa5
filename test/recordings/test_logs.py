"""CSV files as people save them."""

import re
from datetime import datetime, timedelta, timezone

import pytest

from ddf_fusion import InputError, load_scenario
from ddf_fusion.recordings.opening import open_recording
from support.teams import watchers

LOG = """time,robot,sensor,target,z1,z2
0.0,a,eye,t,1.5,-2.25
0.1,a,eye,t,1.75,3
0.3,a,eye,t,2e3,0.125
"""
HEADER, *ROWS = LOG.splitlines(keepends=True)
CLEAN = [[[1.5, -2.25]], [[1.75, 3]], [], [[2000, 0.125]]]
WITH_COVARIANCE = "time,robot,sensor,target,z1,z2,r11,r12,r22\n"


def read(tmp_path, text, encoding="utf-8", truth=None, **overrides):
    (tmp_path / "log.csv").write_bytes(text.encode(encoding))
    if truth:
        (tmp_path / "truth.csv").write_text(truth)
    scenario = load_scenario(watchers(), **overrides)
    return open_recording(tmp_path / "log.csv", scenario, truth and tmp_path / "truth.csv")


def values(recording):
    return [[m.value.tolist() for m in step] for step in recording.by_step()]


def retimed(stamp):
    return re.sub(r"(?m)^0\.\d", lambda found: stamp(float(found[0])), LOG)


def iso(seconds, hours=0):
    moment = datetime.fromtimestamp(1_700_000_000, timezone(timedelta(hours=hours)))
    return (moment + timedelta(seconds=seconds)).isoformat()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    assert values(read(tmp_path, LOG.replace("\n", ending), encoding)) == CLEAN


FORMS = {
    "semicolons": LOG.replace(",", ";").replace(".", ","),
    "tabs": LOG.replace(",", "\t"),
    "tabs and commas": LOG.replace(",", "\t").replace(".", ","),
    "quoted": re.sub(r"[^,\n]+", lambda cell: f'"{cell[0].replace(".", ",")}"', LOG),
    "spaces": LOG.replace(",", " , "),
    "header case": HEADER.upper() + "".join(ROWS),
    "column order": "".join(
        ",".join(reversed(line.split(","))) + "\n" for line in LOG.splitlines()
    ),
    "title": 'Run 7, "the time of the robot\n\nsep=,\n' + LOG,
    "blank rows": LOG.replace("\n", "\n\n,,,,,\n"),
    "unsorted": HEADER + "".join(reversed(ROWS)),
    "joined files": HEADER + ROWS[0] + HEADER + "".join(ROWS[1:]),
    "units": HEADER + "s,,,,m,m\n" + "".join(ROWS),
    "units in brackets": HEADER + "[s],[-],name,name,(m/s),m or rad/s\n" + "".join(ROWS),
    "units in joined files": "".join(HEADER + "s,,,,m,m\n" + row for row in ROWS),
    "trailing commas": LOG.replace("\n", ",\n"),
    "comment": LOG + "# stopped, by hand\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_give_the_clean_result(tmp_path, form):
    recording = read(tmp_path, FORMS[form])
    assert (values(recording), recording.warnings) == (CLEAN, [])


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: f"{1.7e9 + t:.3f}",
        iso,
        lambda t: iso(t, 2),
        lambda t: iso(t)[:-6].replace("T", " "),
    ],
    ids=["unix", "iso", "iso with a zone", "iso without"],
)
def test_a_calendar_clock_starts_at_its_first_stamp(tmp_path, stamp):
    recording = read(tmp_path, retimed(stamp))
    assert values(recording) == CLEAN
    assert recording.scenario.timeline.time(3) == 1_700_000_000.3


def test_a_clock_near_zero_starts_at_zero(tmp_path):
    assert values(read(tmp_path, retimed(lambda t: f"{t + 1}"))) == [[]] * 10 + CLEAN


def test_rows_with_nan_are_skipped_and_counted(tmp_path):
    recording = read(
        tmp_path, LOG + "0.2,a,eye,t,NaN,1\n0.2,a,eye,t,,1\nnan,a,eye,t,1,1\n0.2,a,eye,t,1,-inf\n"
    )
    assert values(recording) == CLEAN
    assert re.search("skipped 4 rows with a NaN.*line 5", recording.warnings[0])


def test_a_stamp_far_in_the_future_is_skipped_and_counted(tmp_path):
    recording = read(tmp_path, LOG + "1700000000,a,eye,t,1,1\n")
    assert values(recording) == CLEAN
    assert re.search("skipped 1 row stamped far in the future.*1700000000", recording.warnings[0])


def test_a_row_may_have_its_own_covariance(tmp_path):
    first, second = read(
        tmp_path, WITH_COVARIANCE + "0,a,eye,t,1,2,4,1,3\n0,a,eye,t,1,2,,,\n"
    ).measurements
    assert first.covariance.tolist() == [[4, 1], [1, 3]]
    assert second.covariance is None


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "found no header"),
        (HEADER, "no usable measurements"),
        (LOG.replace("sensor,", "sensr,"), ":1: the header lacks: sensor"),
        (LOG.replace("z2", "z1"), "'z1' is there twice"),
        (LOG.replace(",z2", ",y"), ":2: .*no column z2"),
        (LOG.replace("0.1,a", "0.1,x"), ":3: unknown robot 'x'"),
        (LOG.replace("0.1,a,eye", "0.1,a,eyes"), ":3: .*unknown sensor 'eyes'"),
        (LOG.replace("eye,t,1.75", "eye,u,1.75"), ":3: .*unknown target 'u'"),
        (LOG.replace("1.75", "1.75 m"), ":3: z1 is '1.75 m'"),
        (HEADER + "ms,,,,m,m\n" + ROWS[0], ":2: the unit of time is 'ms'"),
        (HEADER + "s,,,,m,[deg]\n" + ROWS[0], ":2: the unit of z2 is .*deg"),
        (HEADER + "milliseconds,,,,,\n" + ROWS[0], ":2: the unit of time"),
        (HEADER + ",,,,inches,inches\n" + ROWS[0], ":2: the unit of z1"),
        (HEADER + "s,,,,1e-3 m,m\n" + ROWS[0], ":2: the unit of z1"),
        (LOG.replace("1.75", "1,75"), ":3: it has 7 fields"),
        (LOG.replace(",", ";").replace("1.75", "1,75"), ":3: the decimal mark"),
        (HEADER + '0,a,eye,t,"1,250",3\n', ":2: .*decimal or thousands"),
        (LOG.replace("1.75", '"1.75'), "not valid CSV"),
        (LOG.replace("0.1,", "01/02/2024 10:00,"), ":3: .*ISO 8601"),
        (LOG.replace("0.1,", f"{iso(0)},"), ":3: the time"),
        (retimed(lambda t: f"{1.7e12 + 1000 * t:.0f}"), "too large to be in seconds"),
        (WITH_COVARIANCE + "0,a,eye,t,1,2,1,5,1\n", ":2: .*not positive definite"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path, text)


def test_truth_is_interpolated_but_not_across_a_long_gap(tmp_path):
    recording = read(tmp_path, LOG, truth="time,variable,p1,p2\n1,t,10,20\n0,t,0,0\n9,t,5,5\n")
    found = [recording.true_positions(time).get("t") for time in (0.25, 5, 9, 9.5)]
    assert [None if p is None else p.tolist() for p in found] == [[2.5, 5], None, [5, 5], None]
