"""Judges nonlinear estimates against frozen truth, since later releases may improve on them."""

import csv
from collections import Counter, defaultdict

import numpy as np

from release.frozen import FORMAT2

#: By score, a factor and a term. Today's score may be the released one times this, plus that.
MARGINS = {
    "error": (1.1, 0.005),  # The RMSE of positions, in metres.
    "nees": (1.25, 0.1),  # Per axis. A released value below 1 counts as 1.
    "deviation": (1.5, 0.0),  # The median reported one, so that a wide covariance is no way out.
    "unknown": (1.1, 3),  # How many positions were reported as unknown.
    "mistakes": (1.1, 3),  # Missed members, false tracks and changes of id.
}
#: A track matches a member within this many metres.
_MATCH = 1.0
#: A position with a larger standard deviation, in metres, has yet to be found.
_UNKNOWN = 2.0


def truth_of(log):
    """Return the true positions by time and name."""
    truth = defaultdict(dict)
    with (FORMAT2 / "logs" / f"{log}.truth.csv").open() as file:
        for time, name, *position in list(csv.reader(file))[1:]:
            truth[round(float(time), 3)][name] = np.array(position, float)
    return truth


def scores(estimates, log):
    """Score lines of `--out`, by robot and by kind: the poses, the other variables, the tracks."""
    truth, errors, counts = truth_of(log), defaultdict(list), defaultdict(Counter)
    ids = {}
    for line in estimates:
        robot, true = line["robot"], truth[round(line["time"], 3)]
        first = 0
        for name, size in zip(line["variables"], line["sizes"], strict=True):
            if name in true:
                key = f"{robot}: {'poses' if size == 3 else 'variables'}"
                position, spread = _position(line, first, size)
                is_unknown = spread.diagonal().max() > _UNKNOWN**2
                counts[key]["unknown"] += int(is_unknown)
                errors[key] += [] if is_unknown else [(position - true[name], spread)]
            first += size
        members = {name: place for name, place in true.items() if "/" in name}
        tracks = {t["id"]: _position(t, 0, len(t["mean"])) for t in line.get("tracks", ())}
        if members or tracks:
            key, pairs = f"{robot}: tracks", _matched(members, tracks)
            counts[key]["mistakes"] += len(members) + len(tracks) - 2 * len(pairs)
            for member, track in pairs.items():
                counts[key]["mistakes"] += ids.get((robot, member), track) != track
                ids[robot, member] = track
                errors[key].append((tracks[track][0] - members[member], tracks[track][1]))
    return {key: dict(counts[key]) | _statistics(errors[key]) for key in counts}


def agreement(estimates):
    """Return the share of the reported track ids that every robot reports at the same step."""
    ids = defaultdict(set)
    for line in estimates:
        ids[line["robot"]] |= {(line["time"], track["id"]) for track in line["tracks"]}
    return len(set.intersection(*ids.values())) / max(1, len(set.union(*ids.values())))


def assert_as_accurate(found, released):
    """No score in `released` is worse in `found` by more than its margin."""
    assert released
    for key, values in released.items():
        for name, value in values.items():
            factor, term = MARGINS[name]
            limit = factor * (max(value, 1.0) if name == "nees" else value) + term
            score = found.get(key, {}).get(name, np.inf)
            assert score <= limit, f"{key}: {name} is {score:.4g}, and was {value:.4g}"


def _position(record, first, size):
    axes = [first, first + (2 if size == 4 else 1)]
    mean = np.array(record["mean"])
    return mean[axes], np.reshape(record["covariance"], (len(mean), -1))[np.ix_(axes, axes)]


def _matched(members, tracks):
    """Pair members with tracks, the nearest first."""
    pairs = {}
    for distance, member, track in sorted(
        (np.linalg.norm(position - place), member, track)
        for member, place in members.items()
        for track, (position, _) in tracks.items()
    ):
        if distance < _MATCH and member not in pairs and track not in pairs.values():
            pairs[member] = track
    return pairs


def _statistics(errors):
    if not errors:
        return {}
    misses, spreads = map(np.array, zip(*errors, strict=True))
    weighted = np.linalg.solve(spreads, misses[..., None])[..., 0]
    return {
        "error": float(np.sqrt(np.mean(np.sum(misses**2, axis=1)))),
        "nees": float(np.mean(misses * weighted)),
        "deviation": float(np.sqrt(np.median(np.trace(spreads, axis1=1, axis2=2)))),
    }
