import os
import signal
from importlib.util import find_spec

import pytest

from ddf_fusion.startup import use_one_blas_thread

use_one_blas_thread()
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["COLUMNS"] = "200"  # Tables are folded to it, and readline sets it for subprocesses.
# A shell's background job ignores SIGINT, and would hand that on to the processes that tests stop.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Tests of other things, which open a bag or count bytes on their way.
_NEED_ROSBAGS = (
    "cannot read this bag",
    "test_a_bag_of_the_first_format_still_opens",
    "test_a_longer_send_period_saves_bytes",
    "test_chain4_sends_fewer_bytes",
    "test_radio_is_linear_in_the_targets",
)


def pytest_runtest_setup(item):
    for path, variable in (mark.args for mark in item.iter_markers("data")):
        if not path.exists():
            pytest.skip(
                f"the public data {path.name} is not ours to ship; {variable} says where it is"
            )
    if any(words in item.name for words in _NEED_ROSBAGS) and not find_spec("rosbags"):
        pytest.skip("rosbags is not installed")
