"""Validates every number in an open team's message before any of it is used."""

import numpy as np

from ddf_fusion.fusion.multitarget.validation import check_sightings
from ddf_fusion.fusion.open_team.gossip import END, MAX_INTERVALS, MAX_RANGES
from ddf_fusion.fusion.open_team.log import Run
from ddf_fusion.fusion.open_team.member import MAX_TEAM
from ddf_fusion.fusion.open_team.membership import MAX_STATES
from ddf_fusion.fusion.rules.base import MAX_AGE
from ddf_fusion.fusion.rules.pooled.validation import check_readings
from ddf_fusion.fusion.types.config import GroupLink
from ddf_fusion.fusion.types.ledger import Invalid
from ddf_fusion.fusion.types.open_team import Broadcast, LogEntry, Snapshot
from ddf_fusion.fusion.types.payloads import Sightings
from ddf_fusion.fusion.validation import arrays
from ddf_fusion.graph.scope import Scope

#: The most characters in a robot's name, or in KIND=ID.
MAX_NAME = 200


def check_broadcast(broadcast: Broadcast, sender: str, step: int) -> None:
    """Check all but the entries and the rosters in the message of a step."""
    if not 0 < len(sender) <= MAX_NAME:
        raise Invalid("sender", "its sender has no name, or too long a one")
    if max(len(broadcast.offers), len(broadcast.requests)) > MAX_RANGES:
        raise Invalid("size", f"it offers or asks for more than {MAX_RANGES} runs")
    for each in (*broadcast.offers, *broadcast.requests):
        bounds = each.numbers.bounds
        if not (each.numbers.is_valid and 0 < len(bounds) <= 2 * MAX_INTERVALS):
            raise Invalid("size", "a set of entries is not a short list of rising bounds")
        if bounds[0] < 0 or bounds[-1] > END:
            raise Invalid("size", "an entry's number is out of range")
    if any(each.step > step + MAX_AGE for each in broadcast.offers):
        raise Invalid("step", "it offers entries from long after itself")
    if broadcast.snapshot is not None:
        _check_snapshot(broadcast.snapshot, step)


def check_entry(entry: LogEntry, run: Run, newest: int) -> None:
    """Check an entry of a run, which can be of no step after `newest`."""
    member, readings = run.member, entry.readings
    timeline = member.config.timeline
    # A run writes at most one entry in a step, after its announcement.
    if not member.start + max(0, entry.number - 1) <= entry.step <= newest:
        raise Invalid("step", "an entry's step does not fit its number, its run or its message")
    if entry.number == 0 and (entry.step != member.start or readings.sources):
        raise Invalid("step", "an announcement has readings, or is not from the start of its run")
    if entry.number and entry.announcement:
        raise Invalid("variables", "an entry other than the first has an announcement")
    check_readings(readings, entry.step, run.unpacker, 1)
    if readings.stamps != sorted(readings.stamps):
        raise Invalid("step", "an entry's readings are not in order of time")
    if readings.stamps and timeline.nearest(readings.stamps[0]) < entry.step - 2 * MAX_AGE:
        raise Invalid("step", "a reading is far older than its entry")
    sightings = sum(number in member.templates for number in readings.sources)
    names = entry.teammates
    if len(names) != sightings or not all(0 < len(name) <= MAX_NAME for name in names):
        raise Invalid("size", "an entry does not name the teammate of each of its sightings")
    if entry.scans:
        link = GroupLink(member.detectors, {}, Scope.of({}), None, False, 1)
        check_sightings(Sightings(0, entry.scans, (), np.zeros(0)), entry.step, link, timeline)


def _check_snapshot(snapshot: Snapshot, step: int) -> None:
    belief, what = snapshot.belief, "a snapshot's covariance"
    if snapshot.step >= step or any(heard > snapshot.step for heard in snapshot.heard.values()):
        raise Invalid("step", "a snapshot is no older than its message, or than its members")
    if not 0 <= snapshot.count < 2**53:
        raise Invalid("size", f"a snapshot counts {snapshot.count} entries")
    if len(snapshot.heard) > 2 * MAX_TEAM or belief.scope.size > 2 * MAX_STATES:
        raise Invalid("size", "a snapshot has more members or states than a team can have")
    if belief.scope.size:
        arrays.require_shape("a snapshot", belief.data, belief.scope.size, belief.scope.size + 1)
        arrays.require_finite("a number in a snapshot", belief.data, limit=arrays.MAX_ENTRY)
        arrays.require_symmetric(what, belief.matrix)
        arrays.require_definite(what, belief.matrix)
