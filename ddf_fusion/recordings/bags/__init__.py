"""ROS bags: `writer` writes one, `reader` yields its messages, and `contents` its measurements."""

from ddf_fusion.recordings.bags.contents import read_bag
from ddf_fusion.recordings.bags.files import is_bag
from ddf_fusion.recordings.bags.reader import BagReader
from ddf_fusion.recordings.bags.writer import BagWriter, check_new_bag

__all__ = ["BagReader", "BagWriter", "check_new_bag", "is_bag", "read_bag"]
