"""Collects a scenario's variables, groups and sensors while they are drafted."""

from collections import defaultdict
from typing import Any

from ddf_fusion.recordings.drafting.robot import Robot
from ddf_fusion.recordings.drafting.streams import Stream
from ddf_fusion.recordings.drafting.text import Entry, identifier, unique

#: The `timeout`, in seconds, of a sensor for which long silences are normal.
LONG_TIMEOUT = 3600


class Entries:
    """Each sensor that is commented out adds to `warnings` what the user has to settle."""

    def __init__(self, warnings: list[str]) -> None:
        self.variables: dict[str, Entry] = {}
        self.groups: dict[str, Entry] = {}
        self.sensors: dict[Robot, dict[str, Entry]] = defaultdict(dict)
        self.warnings = warnings
        self._names: dict[tuple[str, str], str] = {}

    def name(self, kind: str, text: str, otherwise: str) -> str:
        """Return the name of the variable for a text. Robots that give the same text share it."""
        if (kind, text) not in self._names:
            self._names[kind, text] = unique(identifier(text, otherwise), set(self._names.values()))
        return self._names[kind, text]

    def add_sensor(
        self, robot: Robot, label: str, keys: dict[str, Any], stream: Stream, edit: str = ""
    ) -> None:
        """Add a sensor that reads a stream. With an `edit`, it is commented out."""
        name = unique(identifier(label, "sensor"), self.sensors[robot])
        self.sensors[robot][name] = Entry(keys, str(stream), edit)
        if edit:
            stream.why_unused = f"the sensor {name} of {robot.name} is commented out"
            self.warnings.append(f"{stream.why_unused}: {edit}")
        else:
            stream.use()

    def listed_by(self, robot: Robot) -> list[str]:
        """Return the variables and groups that a robot's sensors need."""
        specs = [sensor.value for sensor in self.sensors[robot].values()]
        return [name for spec in specs for name in (*spec["targets"], spec.get("bias")) if name]
