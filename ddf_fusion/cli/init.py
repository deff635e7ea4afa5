"""Write a commented starting scenario for a bag. This needs no ROS."""

import sys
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
    parser.add_argument(
        "--team",
        metavar="NAME",
        help="write an open team of this name: FILE is its first robot's, and each other's is "
        "written beside it",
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
        _check_output(out, options)
    draft = Draft(bag)
    warn(draft.warnings)
    if options.team is None:
        texts, flags = {out: draft.text}, ""
    else:
        by_robot = draft.open_texts(options.team)
        files = _robot_files(list(by_robot), options)
        texts = {files[robot]: text for robot, text in by_robot.items()}
        flags = "".join(f" --robot {robot}={file}" for robot, file in files.items())
    for file, text in texts.items():
        with common.writer(file) as write:
            (write or sys.stdout.write)(text)
    if out is not None and out.is_file():
        written, its = ", ".join(map(str, texts)), "its" if len(texts) == 1 else "their"
        say(f"Wrote {written}. Read {its} comments, then try: ddf-fusion replay {out} {bag}{flags}")


def _robot_files(robots: list[str], options: Namespace) -> dict[str, Path | None]:
    out, (first, *others) = options.out, robots
    if others and out is None:
        raise InputError(f"this bag has {len(robots)} robots, which need a file each; give --out")
    files = {robot: out.with_name(f"{out.stem}.{robot}{out.suffix}") for robot in others}
    for file in files.values():
        _check_output(file, options)
    return {first: out, **files}


def _check_output(out: Path, options: Namespace) -> None:
    check_writable(out)
    if out.is_file() and (out.samefile(options.bag) or is_bag(out) or out.name == "metadata.yaml"):
        raise InputError(f"{out}: it is part of a bag, which is never written over")
    if out.is_file() and out.stat().st_size and not options.force:
        raise InputError(f"{out}: it exists already; name another file, or add --force")
