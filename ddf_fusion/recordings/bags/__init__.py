"""ROS bags. `recorder` and `writer` make them; `files`, `reader` and `contents` read them."""

from ddf_fusion.recordings.bags.contents import read_bag
from ddf_fusion.recordings.bags.files import is_bag
from ddf_fusion.recordings.bags.reader import BagReader
from ddf_fusion.recordings.bags.writer import BagWriter, check_new_bag

__all__ = ["BagReader", "BagWriter", "check_new_bag", "is_bag", "read_bag"]
