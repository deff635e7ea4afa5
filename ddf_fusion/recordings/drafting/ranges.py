"""Drafts the sensors for radio ranges: between two robots, or from a robot to a fixed anchor."""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.recordings.drafting.entries import Entries
from ddf_fusion.recordings.drafting.matching import clear_best, named_in
from ddf_fusion.recordings.drafting.placement import Placement
from ddf_fusion.recordings.drafting.range_fields import RADIO
from ddf_fusion.recordings.drafting.range_fits import RangeFit, fit_placed, fit_unplaced
from ddf_fusion.recordings.drafting.robot import Robot
from ddf_fusion.recordings.drafting.streams import Stream
from ddf_fusion.recordings.drafting.text import Entry, Inline

_MAX_LINKS = 64
# The largest standard deviation and bias, in metres, of ranges that fit.
_MAX_DEVIATION, _MAX_BIAS = 0.5, 1.0
# A radio's usual noise and bias, in metres, and for how many seconds its error stays the same.
_NOISE, _BIAS, _CORRELATION_TIME = 0.1, 0.3, 0.5
# The standard deviation of a bias that motion capture has measured.
_CALIBRATED = 0.05


class _Ends(NamedTuple):
    """The robot that measures, and the teammate that it ranges, or None for an anchor."""

    near: Robot
    far: Robot | None


class Ranges:
    """Adds a sensor for each link of each topic of ranges."""

    def __init__(self, driven: list[Robot], placement: Placement, entries: Entries) -> None:
        self._driven, self._placement, self._entries = driven, placement, entries
        self._drafted: list[tuple[set[Robot | None], Stream, Array]] = []
        # The keys of the one sensor by which each radio ranges all its anchors.
        self._anchored: dict[tuple[Stream, Robot, str], dict[str, Any]] = {}

    def add(self, stream: Stream, holder: Robot) -> None:
        """Take a stream that is among a robot's topics."""
        is_radio = stream.fields or RADIO.search(f"{stream.topic} {stream.frame}")
        if not is_radio and 0 < stream.first.field_of_view < math.pi:
            stream.reject("its beam measures to the nearest obstacle, and not to a target")
        elif not self._driven:
            stream.reject("a range is measured from a pose, and no robot has odometry")
        elif len(links := stream.ids("range")) > _MAX_LINKS:
            stream.reject(f"it has more than {_MAX_LINKS} ids; name the 'fields' yourself")
        else:
            for link in links:
                self._add_link(stream, link, holder)
            stream.reject("it has fewer than five ranges to any one target")

    def _add_link(self, stream: Stream, link: str, holder: Robot) -> None:
        rows = stream.rows("range", link)
        if len(rows) < 5:
            return
        scale = stream.fields.scale(float(np.median(rows[:, 1]))) if stream.fields else 1.0
        rows[:, 1] *= scale
        fits = {ends: self._fit(rows, ends) for ends in self._candidates(stream, link, holder)}
        misfits = {ends: _misfit(fit) for ends, fit in fits.items()}
        ends, edit = _decide(fits), ""
        if ends is None:
            ends = min(misfits, key=lambda e: (misfits[e] or math.inf) + (0 if e.far else _NOISE))
            far = ends.far.name if ends.far else "a fixed anchor"
            scores = [misfit for misfit in misfits.values() if misfit is not None]
            cause = "fit several pairs of ends" if min(scores, default=1) < _MAX_DEVIATION else ""
            cause = cause or (
                "fit no robot's motion" if scores else "are too few while the robots have poses"
            )
            edit = f"its ranges {cause}; take it in if they run from {ends.near.name} to {far}"
        if (twin := self._twin(ends, rows)) is not None:
            stream.reject(f"it repeats the ranges on {twin.topic}")
            return
        self._drafted.append((set(ends), stream, rows))
        target = ends.far.variable if ends.far else self._anchor(stream, link, ends.near)
        keys: dict[str, Any] = {"model": "range", "pose": ends.near.variable, "targets": [target]}
        keys |= stream.wiring([target]) | ends.near.body_keys | _antenna(stream, ends.near)
        if stream.fields:
            keys |= stream.fields.keys(link, target, scale)
        label = f"range_to_{ends.far.name}" if ends.far else "anchors"
        keys |= self._noise(rows, fits[ends] or RangeFit(0.0, 0.0), ends, label)
        radio = stream, ends.near, link.partition("\n")[2]
        if ends.far or edit or self._anchored.setdefault(radio, keys) is keys:
            self._entries.add_sensor(ends.near, label, keys, stream, edit)
        else:
            shared = self._anchored[radio]
            shared["targets"].append(target)
            for key in ("topics", "ids"):
                shared[key].update(keys[key])
            shared["variance"] = max(shared["variance"], keys["variance"], key=lambda e: e.value)

    def _candidates(self, stream: Stream, link: str, holder: Robot) -> list[_Ends]:
        """Return the pairs of ends that the names allow."""
        text = f"{stream.topic} {stream.frame} {link}"
        named = sorted(named_in(text, self._driven), key=lambda r: text.find(r.name))
        if holder.has_pose and (holder.namespace or len(self._driven) == 1):
            others = [robot for robot in self._driven if robot is not holder]
            named = [holder, *named_in(text, others)]
        if len(named) == 2:
            return [_Ends(*named)]
        nears = named[:1] or self._driven
        pairs = [(nears[0], r) for r in self._driven if r is not nears[0]]
        pairs = pairs if named else list(combinations(self._driven, 2))
        return [*(_Ends(*pair) for pair in pairs), *(_Ends(robot, None) for robot in nears)]

    def _fit(self, rows: Array, ends: _Ends) -> RangeFit | None:
        paths = self._placement.paths
        if ends.far and all(r in paths and (r.truth or r.localizer) for r in (ends.near, ends.far)):
            return fit_placed(rows, paths[ends.near], paths[ends.far])
        near, far = (None if r is None else paths[r] if r.truth else r.path for r in ends)
        return fit_unplaced(rows, near, far) if near is not None else None

    def _twin(self, ends: _Ends, rows: Array) -> Stream | None:
        """Both radios may report the result of one exchange."""
        for other_ends, stream, other in self._drafted:
            after = np.searchsorted(other[:, 0], rows[:, 0])
            nearest = other[np.clip([after - 1, after], 0, len(other) - 1), 1]
            is_same = (abs(nearest - rows[:, 1]) < 1e-6).any(axis=0).mean() > 0.7
            if ends.far and other_ends == set(ends) and is_same:
                return stream
        return None

    def _anchor(self, stream: Stream, link: str, robot: Robot) -> str:
        text = link.partition("\n")[0] or stream.topic.removeprefix(robot.namespace)
        name = self._entries.name("anchor", text, "anchor")
        size = 3 if any(each.is_spatial for each in self._driven) else 2
        prior = Inline(mean=self._placement.starts[robot].pose[:size], variance=10000)
        spec = {"model": "constant", "prior": prior}
        note = "An anchor whose place is estimated. If it is surveyed, make it one of 'landmarks'."
        self._entries.variables.setdefault(name, Entry(spec, note))
        return name

    def _noise(self, rows: Array, fit: RangeFit, ends: _Ends, label: str) -> dict[str, Any]:
        repeats = max(1.0, _CORRELATION_TIME / np.median(np.diff(rows[:, 0])))
        variance = repeats * min(max(_NOISE, fit.deviation), _MAX_DEVIATION) ** 2
        note = "A guess, widened since ranges in a row have much the same error."
        keys: dict[str, Any] = {"variance": Entry(round(variance, 3), note), "outlier_threshold": 4}
        if ends.far:
            keys["bias"] = self._entries.name("bias", f"{ends.near.name}_{label}_bias", "bias")
            prior, note = Inline(mean=[0], variance=_BIAS**2), "The radios' constant error."
            if (
                fit.is_predicted
                and ends.near.truth
                and ends.far.truth
                and abs(fit.bias) < _MAX_BIAS
            ):
                prior = Inline(mean=[round(fit.bias, 3)], variance=_CALIBRATED**2)
                note = "The radios' constant error, as the motion capture shows it."
            self._entries.variables[keys["bias"]] = Entry(
                {"model": "constant", "prior": prior}, note
            )
        return keys


def _misfit(fit: RangeFit | None) -> float | None:
    return None if fit is None else fit.deviation + max(0.0, abs(fit.bias) - _MAX_BIAS)


def _decide(fits: dict[_Ends, RangeFit | None]) -> _Ends | None:
    """Names may leave one candidate, which stands unless the data contradict it.

    An anchor can be fitted to the ranges of any teammate that stands still, so distances that were
    predicted count for more than those that were fitted.
    """
    misfits = {ends: _misfit(fit) for ends, fit in fits.items()}
    if len(misfits) == 1:
        return next((ends for ends, m in misfits.items() if (m or 0.0) < 2 * _MAX_DEVIATION), None)
    best = min((misfit for misfit in misfits.values() if misfit is not None), default=0.0)
    predicted = {ends: misfits[ends] for ends, fit in fits.items() if fit and fit.is_predicted}
    limit = min(_MAX_DEVIATION, 2 * best + _NOISE)
    return clear_best(predicted, limit) or clear_best(misfits, _MAX_DEVIATION)


def _antenna(stream: Stream, robot: Robot) -> dict[str, Any]:
    if robot.mounting(stream.frame) is None:  # Radios often name a frame that tf lacks.
        return {} if stream.fields else {"mount": Entry([0, 0, 0], "tf does not place the radio.")}
    return robot.antenna_keys(stream.frame) if robot.is_on_body(stream.frame) else {}
