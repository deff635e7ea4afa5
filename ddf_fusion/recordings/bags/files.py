"""Which files make up a bag, and in which order, whether or not its metadata says so."""

import re
from pathlib import Path

import yaml

from ddf_fusion.errors import InputError

_METADATA = "metadata.yaml"
_COMPRESSED = r"\.zstd?$"
_ENDING = r"\.(?P<kind>mcap|db3|bag)(?:\.active)?(?:\.zstd?)?"
# A recorder numbers the parts of a split bag. Newer rosbag2 puts the number first and a date last.
# Others put the number last, and that of ROS 1 may put a date before it.
_PARTS = [
    re.compile(stem + _ENDING, re.IGNORECASE)
    for stem in (
        r"(?P<number>\d+)_(?P<bag>.*?)_?\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d",
        r"(?P<bag>.*?)(?:(?:_?\d{4}(?:-\d\d){5})?_(?P<number>\d+))?",
    )
]


def is_bag(path: Path) -> bool:
    """Whether a path is a bag's folder or one of its files."""
    if path.is_dir():
        return (path / _METADATA).is_file() or _is_unclosed_bag(path)
    return path.name == _METADATA or path.suffix == ".zstd" or bool(_as_part(path.name))


def bag_files(path: Path) -> tuple[list[Path], list[str]]:
    """Return the files that hold the messages, oldest first, and warnings of missing ones."""
    folder = path.parent if path.name == _METADATA and path.is_file() else path
    if not folder.is_dir():
        return [path], []
    parts = _parts(folder)
    listed = _files_in_metadata(folder)
    if parts.keys() & set(listed):
        files = [parts[name] for name in listed if name in parts]
        missing = [name for name in listed if name not in parts]
    else:
        files, missing = _by_number(folder, parts)
    return files, [f"{folder}: this split bag lacks {', '.join(missing)}"] if missing else []


def _as_part(name: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(name) for pattern in _PARTS)), None)


def _is_unclosed_bag(folder: Path) -> bool:
    """Whether its files are named as a recorder names them, or it holds nothing else."""
    names = list(_parts(folder))
    matches = filter(None, map(_as_part, names))
    if any(match["number"] or match["bag"] == folder.resolve().name for match in matches):
        return True
    ours = (*names, _METADATA, ".")
    return bool(names) and all(file.name.startswith(ours) for file in folder.iterdir())


def _parts(folder: Path) -> dict[str, Path]:
    """Return a folder's bag files by their uncompressed names.

    Where both forms exist the uncompressed one is taken, since compression may have been cut off.
    """
    try:
        files = sorted(folder.iterdir(), reverse=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot read it: {error.strerror}") from None
    return {
        re.sub(_COMPRESSED, "", file.name): file
        for file in files
        if _as_part(file.name) and not file.name.startswith(".") and file.is_file()
    }


def _files_in_metadata(folder: Path) -> list[str]:
    try:
        metadata = yaml.safe_load((folder / _METADATA).read_bytes())
        paths = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        return [re.sub(_COMPRESSED, "", Path(path).name) for path in paths]
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
        return []


def _by_number(folder: Path, parts: dict[str, Path]) -> tuple[list[Path], list[str]]:
    if not parts:
        raise InputError(f"{folder}: cannot read this bag: it has no .mcap, .db3 or .bag file")
    matches = [match for name in parts if (match := _as_part(name))]
    files = {int(match["number"] or -1): parts[match.string] for match in matches}
    kinds = {(match["bag"], match["kind"], match["number"] is None) for match in matches}
    if len(kinds) > 1 or len(files) < len(parts):
        names = ", ".join(sorted(file.name for file in parts.values())[:6])
        raise InputError(f"{folder}: it holds several bags, so name one of them: {names}")
    numbers = sorted(files)
    missing = [f"the part after {files[n].name}" for n in numbers[:-1] if n + 1 not in files]
    return [files[number] for number in numbers], missing
