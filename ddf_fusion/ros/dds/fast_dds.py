"""Reaches the Fast DDS inside this process, to undo what it remembers of the network."""

import ctypes
import os
import re
from pathlib import Path

# eprosima::SystemInfo::update_interfaces(). Fast DDS calls it when a participant's QoS is set,
# which is its documented way to look for new interfaces, but ROS offers no way to do that.
_UPDATE_INTERFACES = "_ZN8eprosima10SystemInfo17update_interfacesEv"


def loaded_library() -> str:
    """Return the name of the Fast DDS that ROS has loaded, or nothing if there is none to see."""
    try:
        mapped = Path("/proc/self/maps").read_text(errors="replace")
    except OSError:
        return ""
    found = re.search(r"/(libfast(?:rtps|dds)\.so\.\d+\.\d+)", mapped)
    return found[1] if found else ""


def forget_the_network() -> bool:
    """Have nodes made from now on use the present addresses. Return False if that is not sure."""
    # Fast DDS tells machines apart by the addresses that a process first saw. Two robots that both
    # started without a radio take each other for one machine, and would write to shared memory.
    if not os.environ.get("FASTDDS_BUILTIN_TRANSPORTS"):
        os.environ["FASTDDS_BUILTIN_TRANSPORTS"] = "UDPv4"
    if not (library := loaded_library()):
        return False
    try:  # By its name alone, it is found even if an upgrade has since replaced its file.
        update = ctypes.CDLL(library, os.RTLD_NOLOAD)[_UPDATE_INTERFACES]
    except (OSError, AttributeError):
        return False
    update.restype = ctypes.c_bool
    return bool(update())
