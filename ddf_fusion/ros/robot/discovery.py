"""Chooses how a deployed robot finds its neighbours."""

import os
from pathlib import Path

from ddf_fusion.resources import share_directory

_PROFILE = "FASTRTPS_DEFAULT_PROFILES_FILE"
_USERS_OWN = (_PROFILE, "FASTDDS_DEFAULT_PROFILES_FILE", "ROS_DISCOVERY_SERVER")


def use_radio_profile() -> None:
    """Before ROS starts, select config/radio.xml, unless the user has set discovery up."""
    on_subnet = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET") == "SUBNET"
    on_subnet &= os.environ.get("ROS_LOCALHOST_ONLY") != "1"
    customised = os.environ.keys() & _USERS_OWN or Path("DEFAULT_FASTRTPS_PROFILES.xml").exists()
    if on_subnet and not customised:
        os.environ[_PROFILE] = str(share_directory() / "config" / "radio.xml")
