"""One robot with GPS, with a camera, with UWB ranges, and with GPS and a camera."""

from typing import Any

_LANDMARKS = {"a": [6, 1], "b": [-5, 4], "c": [1, -6], "d": [0, 9]}
_SIGHTINGS = {"pose": "pose", "targets": list(_LANDMARKS)}
_SENSORS = {
    "gps": {"model": "position", "targets": ["pose"], "variance": 0.25},
    "camera": {"model": "range_bearing", **_SIGHTINGS, "variance": [0.01, 0.001]},
    "uwb": {"model": "range", **_SIGHTINGS, "variance": 0.01},
}


def _robot(*names: str) -> dict[str, Any]:
    pose = {
        "model": "unicycle",
        "process_variance": 1e-4,
        "prior": {"mean": [0, 0, 0], "variance": 0.01},
        "velocity": [0.5, 0.2],
    }
    wheels = {"model": "odometry", "targets": ["pose"], "max_speed": 1}
    sensors = {"wheels": wheels, **{name: _SENSORS[name] for name in names}}
    return {
        "dt": 0.1,
        "fusion": "pooled",
        "landmarks": _LANDMARKS,
        "variables": {"pose": pose},
        "robots": {"r": {"variables": ["pose"], "sensors": sensors}},
    }


#: By name, each scenario as `load_scenario` takes it.
SINGLE_ROBOTS = {
    "gps": _robot("gps"),
    "camera": _robot("camera"),
    "uwb": _robot("uwb"),
    "gps_camera": _robot("gps", "camera"),
}

_HEIGHTS = {"a": 0.3, "b": 5.0, "c": 4.0, "d": 1.0}
_DRONE_SENSORS = {
    "gps": _SENSORS["gps"] | {"antenna": [-0.1, 0, 0.2]},
    "camera": {"model": "body_position", **_SIGHTINGS, "variance": 0.02},
    "uwb": _SENSORS["uwb"] | {"antenna": [0.15, 0, -0.05]},
    "altimeter": {"model": "height", "targets": ["pose"], "variance": 0.01},
}


def _drone(*names: str) -> dict[str, Any]:
    pose = {
        "model": "xyz_yaw",
        "process_variance": 1e-4,
        "prior": {"mean": [0, 0, 2, 0], "variance": 0.01},
        "velocity": [0.8, 0.3, 0, 0.03],
    }
    vio = {"model": "pose_odometry", "targets": ["pose"], "max_speed": 1}
    sensors = {"vio": vio, **{name: _DRONE_SENSORS[name] for name in names}}
    return _robot() | {
        "landmarks": {name: {"position": [*xy, _HEIGHTS[name]]} for name, xy in _LANDMARKS.items()},
        "variables": {"pose": pose},
        "robots": {"r": {"variables": ["pose"], "sensors": sensors}},
    }


#: The same in the air, on visual odometry.
SINGLE_DRONES = {
    "drone_gps": _drone("gps"),
    "drone_camera": _drone("camera"),
    "drone_uwb": _drone("uwb", "altimeter"),
    "drone_gps_camera": _drone("gps", "camera"),
}
