"""Confines the DDS discovery of a simulated team to this machine."""

from collections.abc import Mapping

from ddf_fusion.ros.dds.discovery import PROFILE_VARIABLES, SERVER_VARIABLES
from ddf_fusion.ros.dds.distribution import LOCALHOST_ONLY, RANGE, is_read

#: The second keeps Fast DDS from reading a profile in the working directory.
TEAM_ENVIRONMENT = {RANGE: "LOCALHOST", "SKIP_DEFAULT_XML_FILE": "1"}
# Each of these can name another machine, which discovery then contacts whatever its range.
_PEER_VARIABLES = ("ROS_STATIC_PEERS", "CYCLONEDDS_URI", *PROFILE_VARIABLES, *SERVER_VARIABLES)
_CONFINABLE = ("rmw_fastrtps_cpp", "rmw_fastrtps_dynamic_cpp", "rmw_cyclonedds_cpp")


def team_environment(users: Mapping[str, str]) -> dict[str, str]:
    """Return the whole environment of a team's process, given the user's."""
    kept = {name: users[name] for name in users if name not in _PEER_VARIABLES}
    return kept | TEAM_ENVIRONMENT | ({} if is_read(RANGE) else {LOCALHOST_ONLY: "1"})


def confinement_warnings(users: Mapping[str, str]) -> list[str]:
    """Warn if the team may reach other machines, or if the user's own tools may not find it."""
    warnings = []
    middleware = users.get("RMW_IMPLEMENTATION")
    if middleware and middleware not in _CONFINABLE:
        warnings.append(
            f"with {middleware}, the simulated team may reach other machines and real robots; "
            "set RMW_IMPLEMENTATION=rmw_fastrtps_cpp to keep it on this one"
        )
    if ignored := [name for name in _PEER_VARIABLES if users.get(name)]:
        warnings.append(
            f"the simulated team ignores {', '.join(ignored)}, to stay on this machine; "
            "unset the same for any tool that does not find the team"
        )
    return warnings
