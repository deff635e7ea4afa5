"""Finds the transform from a message's frame to its sensor's frame."""

from dataclasses import dataclass

from ddf_fusion.interfaces.tf.transform import IDENTITY, OPTICAL, Transform
from ddf_fusion.interfaces.tf.tree import NoTransform, TfTree, strip_slash
from ddf_fusion.scenario.format.wiring import Wiring, is_optical

# REP 105 and REP 120: in the plane, these two frames coincide.
_BASES = ("base_link", "base_footprint")
_ADVICE = "publish the transform, or give the sensor a mount"


class TransformUnavailable(LookupError):
    """A message's frame cannot be connected to its sensor's, though a later transform may do so."""

    def __init__(self, source: str, target: str, reason: str) -> None:
        super().__init__(f"frame_id {source[:80]!r}, not {target!r}, and {reason}")


@dataclass(frozen=True)
class Frames:
    """One robot's view of tf. `absence` says why no transform will ever come, if that is so."""

    robot: str
    tree: TfTree
    absence: str | None = None

    def in_sensor_frame(self, wiring: Wiring, frame: str, time: int) -> Transform:
        """Return the pose of a message's frame in its sensor's, or raise `TransformUnavailable`."""
        frame = strip_slash(frame)
        if frame == wiring.frame:
            return IDENTITY
        if wiring.mount is not None:
            mount = Transform.of_angles(wiring.mount)
            return mount @ OPTICAL if is_optical(frame) else mount
        if wiring.is_on_body:
            return self.on_body(wiring.frame, frame, time)
        return self._lookup(wiring.frame, frame, time)

    def on_body(self, body: str, frame: str, time: int) -> Transform:
        """Return the pose of a frame in the robot's body frame, under whichever name tf has that.

        Beside `robot1/camera`, `base_link` means `robot1/base_link`. The team's common frame gets
        no such prefix, since `robot1/map` is a different frame from `map`.
        """
        frame = strip_slash(frame)
        prefixes = dict.fromkeys(
            [frame[: frame.find("/") + 1], frame[: frame.rfind("/") + 1], "", f"{self.robot}/"]
        )
        stem, _, name = body.rpartition("/")
        bases = dict.fromkeys([name, *_BASES]) if name in _BASES else [name]
        names = [p + base for p in ([f"{stem}/"] if stem else prefixes) for base in bases]
        if frame in names and frame not in self.tree:
            return IDENTITY
        target = next((name for name in names if name == frame or name in self.tree), body)
        return IDENTITY if target == frame else self._lookup(target, frame, time)

    def _lookup(self, target: str, frame: str, time: int) -> Transform:
        try:
            if not self.tree:
                raise NoTransform(f"{self.absence or 'nothing has come on tf'}; {_ADVICE}")
            return self.tree.lookup(target, frame, time)
        except NoTransform as reason:
            raise TransformUnavailable(frame, target, str(reason)) from None
