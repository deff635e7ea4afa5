"""The units that a table may give for its columns. Only seconds, metres and radians are read."""

import re

_SI = re.compile(r"s|secs?|seconds?|m|met(er|re)s?|rad|radians?")
_OTHER = re.compile(
    r"[mun\u00b5\u03bc]s(ec)?|(nano|micro|milli|centi|kilo)\w+|min(utes?)?|h|hours?|"
    r"[cmk]m|ft|feet|in(ch|ches)?|deg|degrees?|\u00b0|%"
)
# Words that describe a column and give no unit.
_NEUTRAL = re.compile(r"or|per|si|units?|utc|unix|epoch|iso|float|double|number|none|na|n|a|nan")


def is_unit(text: str) -> bool:
    """Whether a cell holds just a unit, in SI or not, such as "[m/s]" or "deg"."""
    words = [word for word in _words(text) if not _NEUTRAL.fullmatch(word)]
    return bool(words) and all(_SI.fullmatch(word) or _OTHER.fullmatch(word) for word in words)


def is_si(text: str) -> bool:
    """Whether a cell names no unit but seconds, metres and radians."""
    return all(_SI.fullmatch(word) or _NEUTRAL.fullmatch(word) for word in _words(text))


def _words(text: str) -> list[str]:
    """A power is left out, but a factor such as 1e-3 stays."""
    plain = re.sub(r"(?<=[a-z)])(\^?-?\d(?!\d)|[\u00b2\u00b3])|8601", "", text.lower())
    return re.findall(r"[\w\u00b0%]+", plain)
