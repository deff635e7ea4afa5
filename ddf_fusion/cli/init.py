"""Write a commented starting scenario for a bag. This needs no ROS."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ddf_fusion.cli import common
from ddf_fusion.errors import InputError
from ddf_fusion.files import check_writable
from ddf_fusion.recordings.bags import is_bag
from ddf_fusion.recordings.drafting.draft import Draft
from ddf_fusion.reporting.terminal import say, warn


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("bag", type=Path, metavar="BAG", help="a bag's folder, or one of its files")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="where to write it (default: standard output)"
    )
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def run(options: Namespace) -> None:
    bag, out = options.bag, options.out
    if not bag.exists():
        raise InputError(f"{bag}: there is no such file or folder")
    if not is_bag(bag):
        raise InputError(
            f"{bag}: this is not a bag; give a rosbag2 folder, or a .mcap, .db3 or .bag file"
        )
    if out is not None:
        check_writable(out)
        if out.is_file() and (out.samefile(bag) or (is_bag(out) or out.name == "metadata.yaml")):
            raise InputError(f"{out}: it is part of a bag, which is never written over")
        if out.is_file() and out.stat().st_size and not options.force:
            raise InputError(f"{out}: it exists already; name another file, or add --force")
    draft = Draft(bag)
    warn(draft.warnings)
    with common.writer(out) as write:
        if write is None:
            print(draft.text, end="")
        else:
            write(draft.text)
    if out is not None and out.is_file():
        say(f"Wrote {out}. Read its comments, then try: ddf-fusion replay {out} {bag}")
