"""Configures how Fast DDS discovers a deployed robot's neighbours, and on which interfaces."""

import ctypes
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

from ddf_fusion.resources import share_directory
from ddf_fusion.ros.dds.distribution import LOCALHOST_ONLY, RANGE, is_read

#: Fast DDS 2 reads the first, and Fast DDS 3 the second.
PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
#: Each of these can point Fast DDS at a discovery server.
SERVER_VARIABLES = ("ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE", "FASTDDS_ENVIRONMENT_FILE")
_PROFILES_IN_FOLDER = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
# RTPS gives each domain 250 ports. Ours lie in that block, above those of its first 45 processes.
_FIRST_PORT, _PORTS_A_DOMAIN, _OUR_PORTS = 7400, 250, (100, 102, 104)
# eprosima::SystemInfo::update_interfaces(). Fast DDS calls it when a participant's QoS is set,
# which is its documented way to look for new interfaces, but ROS offers no way to do that.
_UPDATE_INTERFACES = "_ZN8eprosima10SystemInfo17update_interfacesEv"


@contextmanager
def radio_profile(domain: int) -> Iterator[None]:
    """Select config/radio.xml, unless the user has a setup. Make the first node inside this.

    Fast DDS reads a profile only once per process, so the domain's copy can be deleted afterwards.
    """
    customised = any(map(os.environ.get, (*PROFILE_VARIABLES, *SERVER_VARIABLES)))
    customised |= any(Path(name).exists() for name in _PROFILES_IN_FOLDER)
    if _range() != "SUBNET" or customised:
        yield
        return
    path = share_directory() / "config" / "radio.xml"
    with ExitStack() as stack:
        with suppress(OSError):  # With nowhere to write, only the extra ports are lost.
            copy = Path(stack.enter_context(TemporaryDirectory(prefix="ddf_fusion_")), path.name)
            copy.write_bytes(_with_ports(path, domain))
            path = copy
        newer = loaded_library().startswith("libfastdds")  # There ROS warns of the older name.
        names = PROFILE_VARIABLES[1:] if newer else PROFILE_VARIABLES
        os.environ.update(dict.fromkeys(names, str(path)))
        yield


def reaches_other_machines() -> bool:
    """Return whether discovery is meant to go beyond this machine."""
    if _range() == "LOCALHOST":
        return any(map(os.environ.get, ("ROS_STATIC_PEERS", *PROFILE_VARIABLES, *SERVER_VARIABLES)))
    return _range() != "OFF"


def ignored_confinement() -> str | None:
    """Return a warning if the user confines discovery by a variable that this ROS ignores."""
    if _range() != "SUBNET":
        return None
    if os.environ.get(LOCALHOST_ONLY) == "1":
        ignored, advice = LOCALHOST_ONLY, f"{RANGE}=LOCALHOST"
    elif os.environ.get(RANGE) in ("LOCALHOST", "OFF"):
        ignored, advice = RANGE, f"{LOCALHOST_ONLY}=1"
    else:
        return None
    return f"this ROS ignores {ignored}, so the node reaches other machines; set {advice}"


def _range() -> str:
    if os.environ.get(LOCALHOST_ONLY) == "1" and is_read(LOCALHOST_ONLY):
        return "LOCALHOST"
    return os.environ[RANGE] if os.environ.get(RANGE) and is_read(RANGE) else "SUBNET"


def _with_ports(profile: Path, domain: int) -> bytes:
    """Add the domain's three ports to a profile.

    Fast DDS 2 does not check the domain of an announcement, so only ports keep domains apart.
    """
    root = ElementTree.parse(profile).getroot()
    for element in root.iter():  # Fast DDS would not understand a prefix for the namespace.
        element.tag = element.tag.rpartition("}")[2]
    for locators in root.iter("metatrafficUnicastLocatorList"):
        for offset in _OUR_PORTS:
            port = _FIRST_PORT + _PORTS_A_DOMAIN * domain + offset
            locator = f"<locator><udpv4><port>{port}</port></udpv4></locator>"
            locators.append(ElementTree.fromstring(locator))
    return bytes(ElementTree.tostring(root))


def loaded_library() -> str:
    """Return the name of the Fast DDS that ROS has loaded, or nothing if there is none to see."""
    try:
        mapped = Path("/proc/self/maps").read_text(errors="replace")
    except OSError:
        return ""
    found = re.search(r"/(libfast(?:rtps|dds)\.so\.\d+\.\d+)", mapped)
    return found[1] if found else ""


def refresh_interfaces() -> bool:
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
