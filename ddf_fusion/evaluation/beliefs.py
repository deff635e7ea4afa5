"""A robot's belief at one step, reduced to the positions and link states that a picture shows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from ddf_fusion.fusion.agent import Agent
from ddf_fusion.fusion.network.link_health import SILENCE_PERIODS
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.constant import ListedLandmark
from ddf_fusion.scenario.scenario import Scenario

# A link that loses more than this fraction of its messages is degraded.
_LOSSY = 0.1
# Data may be this many seconds behind without being worth a mention.
_USUAL_DELAY = 2.0


class LinkState(Enum):
    """How well a robot hears one neighbour."""

    GOOD = auto()
    #: It loses messages, or the two clocks disagree.
    TROUBLED = auto()
    SILENT = auto()


@dataclass(frozen=True, slots=True)
class Marginal:
    """A position in the plane or in space, its covariance, and a heading if the state has one."""

    position: Array
    covariance: Array
    heading: float | None = None
    is_suspect: bool = False


@dataclass(frozen=True, slots=True)
class Belief:
    """One robot's marginals by variable, tracks by group and id, and link states by neighbour."""

    marginals: Mapping[str, Marginal]
    tracks: Mapping[tuple[str, str], Marginal]
    links: Mapping[str, LinkState]
    #: By teammate whose data is noticeably behind, by how many seconds.
    behind: Mapping[str, float] = field(default_factory=dict)


def belief_of(
    scenario: Scenario, estimate: Estimate, names: Iterable[str], agent: Agent | None = None
) -> Belief:
    """Return a belief about those of `names` that the robot holds and has initialised.

    It has the state of the robot's links only if its `agent` is given.
    """
    marginals = {
        name: marginal for name in names if (marginal := marginal_of(scenario, estimate, name))
    }
    tracks = {(t.group, t.id): Marginal(*scenario.track_position(t)) for t in estimate.tracks or ()}
    if agent is None:
        return Belief(marginals, tracks, {})
    return Belief(marginals, tracks, _link_states(agent), noticeably_behind(agent))


def noticeably_behind(agent: Agent) -> dict[str, float]:
    """Return `Agent.behind` for the teammates whose delay is more than a good link has."""
    config = agent.role
    usual = max(_USUAL_DELAY, SILENCE_PERIODS * config.send_every * config.timeline.dt)
    return {robot: seconds for robot, seconds in agent.behind.items() if seconds > usual}


def marginal_of(scenario: Scenario, estimate: Estimate, name: str) -> Marginal | None:
    """Return a variable's position, or None if it is unknown. Of several runs, use the first."""
    if name not in estimate.scope or name in estimate.unknown:
        return None
    motion, (means, covariance) = scenario.variables[name].motion, estimate.of(name)
    mean, rows = means.reshape(motion.size, -1)[:, 0], list(motion.position)
    heading = float(mean[motion.angles[0]]) if len(motion.angles) == 1 else None
    return Marginal(mean[rows], covariance[rows][:, rows], heading, name in estimate.suspect)


def _link_states(agent: Agent) -> dict[str, LinkState]:
    """Return the state of each link that an agent listens to."""
    return {
        neighbour: LinkState.SILENT
        if health.is_down(agent.step)
        else LinkState.TROUBLED
        if health.clock.problem or health.loss(agent.step) > _LOSSY
        else LinkState.GOOD
        for neighbour, health in agent.links.items()
    }


def drawn_variables(scenario: Scenario) -> list[str]:
    """Return the targets and poses that have at least an x and a y, in the scenario's order."""
    placed = scenario.targets | scenario.poses
    return [n for n, v in scenario.variables.items() if n in placed and len(v.motion.position) > 1]


def landmark_marginal(landmark: Variable) -> Marginal | None:
    """Return a landmark's exact position, if it has one. A list's third number is its heading."""
    if not landmark.motion.position:
        return None
    size = 2 if isinstance(landmark.motion, ListedLandmark) else len(landmark.motion.position)
    heading = float(landmark.mean[size]) if len(landmark.mean) > size else None
    return Marginal(landmark.mean[:size], np.zeros((size, size)), heading)


def drawn_landmarks(scenario: Scenario) -> dict[str, Array]:
    """Return the positions of the landmarks that have one."""
    return {
        name: marginal.position
        for name, landmark in scenario.landmarks.items()
        if name not in scenario.unlocated and (marginal := landmark_marginal(landmark))
    }


def has_heights(scenario: Scenario) -> bool:
    """Whether any target, pose or landmark has a height."""
    sizes = [len(scenario.variables[name].motion.position) for name in drawn_variables(scenario)]
    return 3 in (*sizes, *map(len, drawn_landmarks(scenario).values()))
