"""Changes values in a scenario's text, and keeps its comments, anchors and layout."""

import io
import json
import re
from collections.abc import Hashable, Mapping
from difflib import SequenceMatcher
from functools import reduce
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import YAMLError
from ruamel.yaml.scalarfloat import ScalarFloat

from ddf_fusion.errors import InputError
from ddf_fusion.scenario.format.yaml_reader import KeyPath, parse_yaml

# What stands for a key that is absent, in an entry that inherits one that it must not have.
_NEUTRAL = {"persistent_variance": 0, "latency": 0, "delay": 0, "scale": [1, 1]}


class EditableScenario:
    """The text of a valid scenario. Errors say that it comes from `name`."""

    def __init__(self, text: str, name: str) -> None:
        self._text, self._name = text, name
        self._root = self._load(text)

    def origin(self, path: KeyPath) -> Hashable:
        """Return what is equal for keys that have their value from one anchor."""
        owner = _owner(_entry(self._root, path[:-1]), str(path[-1]))
        value = owner.get(path[-1])
        anchor = getattr(getattr(value, "anchor", None), "value", None)
        return id(value) if anchor else (id(owner), path[-1])

    def with_values(self, values: Mapping[KeyPath, Any], heading: str) -> str:
        """Return the text with some keys set, and with a comment before it.

        A key is set where it is defined, and a new one beside its sensor's variance or model. An
        entry for which that gives the wrong value then gets a key of its own.
        """
        root, baseline = self._load(self._text), self._dump(self._load(self._text))
        replaced: dict[int, tuple[Any, Any]] = {}
        for path, value in values.items():
            entry, key = _entry(root, path[:-1]), path[-1]
            beside = next(name for name in (key, "variance", "model") if name in entry)
            owner, old = _owner(entry, str(beside)), entry.get(key)
            if getattr(getattr(old, "anchor", None), "value", None):
                replaced.setdefault(id(old), (old, _node(value, old.anchor.value)))
            elif key in owner:
                owner[key] = _node(value)
            else:
                _insert(owner, str(key), _node(value))
        _replace(root, replaced, set())
        root = self._load(self._dump(root))
        wanted = _settings(self._parse(self._text)) | {
            path: _plain(v) for path, v in values.items()
        }
        found = _settings(self._parse(self._dump(root)))
        for path in (path for path in found if found[path] != wanted.get(path)):
            if path in wanted or path[-1] in _NEUTRAL:
                value = wanted.get(path, _NEUTRAL.get(str(path[-1])))
                entry = _entry(root, path[:-1])
                _insert(entry, str(path[-1]), _node(value))
        whole = self._dump(root)
        merged = _merged(self._text, baseline, whole)
        try:
            text = merged if self._parse(merged) == self._parse(whole) else whole
        except InputError:
            text = whole
        return _with_heading(text, heading)

    def _parse(self, text: str) -> Any:
        return parse_yaml(text, self._name)[0]

    def _load(self, text: str) -> Any:
        try:
            return _yaml().load(text)
        except YAMLError as error:
            raise InputError(
                f"{self._name}: it cannot be edited: {' '.join(str(error).split())}"
            ) from None

    def _dump(self, root: Any) -> str:
        stream = io.StringIO()
        indents = re.findall(r"(?m)^( +)[^ #\n-]", self._text)
        yaml = _yaml()
        yaml.indent(mapping=min(map(len, indents), default=2))
        yaml.dump(root, stream)
        return stream.getvalue()


def _yaml() -> YAML:
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 10**6
    return yaml


def _entry(root: Any, path: KeyPath) -> Any:
    """A name such as 01 is a number to this parser, and text to the scenario's."""

    def child(mapping: Any, name: str | int) -> Any:
        return mapping[name if name in mapping else _yaml().load(str(name))]

    return reduce(child, path, root)


def _owner(entry: Any, key: str) -> Any:
    """Return the mapping that defines a key, which `<<` may have merged into an entry."""
    if key in dict(entry.non_merged_items()):
        return entry
    parents = (each[1] if isinstance(each, tuple) else each for each in entry.merge)
    return next((_owner(parent, key) for parent in parents if key in parent), entry)


def _insert(mapping: Any, key: str, value: Any) -> None:
    """A comment after the last key belongs to what follows, so a new key does not go last."""
    own = [name for name, _ in mapping.non_merged_items()]
    if key in own or mapping.fa.flow_style() or not own:
        mapping[key] = value
        return
    noise = [n + 1 for n, name in enumerate(own) if name in ("variance", *_NEUTRAL)]
    later = own[min(max(noise, default=len(own)), len(own) - 1) :]
    mapping[key] = value
    for name in later:
        mapping.move_to_end(name)


def _node(value: Any, anchor: str | None = None) -> Any:
    if isinstance(value, list):
        node: Any = CommentedSeq(map(_node, value))
        node.fa.set_flow_style()
    elif anchor:
        node = _yaml().load(f"&{anchor} {float(value)!r}")
    else:
        return int(value) if value == int(value) and abs(value) < 1e6 else float(value)
    if anchor and not isinstance(node, ScalarFloat):
        node.yaml_set_anchor(anchor, always_dump=True)
    return node


def _replace(node: Any, replaced: Mapping[int, tuple[Any, Any]], seen: set[int]) -> None:
    """Put new values in place of some that have anchors, and of all their aliases."""
    if isinstance(node, CommentedMap) and id(node) not in seen:
        seen.add(id(node))
        for key, value in list(node.non_merged_items()):
            if id(value) in replaced:
                node[key] = replaced[id(value)][1]
            _replace(value, replaced, seen)
        for each in node.merge:
            _replace(each[1] if isinstance(each, tuple) else each, replaced, seen)


def _plain(value: Any) -> Any:
    return json.loads(json.dumps(value))


def _settings(document: Any) -> dict[KeyPath, Any]:
    """Return every key of every variable, group and sensor."""
    entries: dict[KeyPath, Any] = {}
    for kind in ("variables", "groups"):
        entries |= {(kind, name): spec for name, spec in (document.get(kind) or {}).items()}
    robots: dict[KeyPath, Any] = {
        ("robots", name): spec for name, spec in document.get("robots", {}).items()
    }
    for path, spec in (robots or {("self",): document["self"]}).items():
        sensors = (spec.get("sensors") or {}).items()
        entries |= {(*path, "sensors", name): sensor for name, sensor in sensors}
        entries[(*path, "pose")] = spec.get("pose", {})
    return {(*path, key): value for path, spec in entries.items() for key, value in spec.items()}


def _merged(original: str, baseline: str, changed: str) -> str:
    """Apply the changes from a baseline to the original, which the library has laid out anew.

    This is a three-way merge by lines, in which the changes win.
    """
    ours, base, theirs = (text.splitlines() for text in (original, baseline, changed))

    def matches(other: list[str]) -> dict[int, int]:
        blocks = SequenceMatcher(None, base, other, autojunk=False).get_matching_blocks()
        return {a + n: b + n for a, b, size in blocks for n in range(size)} | {
            len(base): len(other)
        }

    in_ours, in_theirs, lines, last = matches(ours), matches(theirs), [], (0, 0, 0)
    for index in sorted(in_ours.keys() & in_theirs.keys()):
        own, new = ours[last[1] : in_ours[index]], theirs[last[2] : in_theirs[index]]
        lines += own if new == base[last[0] : index] else [_spaced(line, own) for line in new]
        lines += base[index : index + 1]
        last = index + 1, in_ours[index] + 1, in_theirs[index] + 1
    return "\n".join(lines) + "\n"


def _spaced(line: str, originals: list[str]) -> str:
    """The library keeps a comment's column, and so lets a longer value crowd it."""
    comments = (found[0] for each in originals if (found := re.search(r"(?<=\S) +#.*", each)))
    comment = next((each for each in comments if line.endswith(" " + each.lstrip())), None)
    return line.removesuffix(comment.lstrip()).rstrip() + comment if comment else line


def _with_heading(text: str, heading: str) -> str:
    """An earlier heading is replaced, and a line for the editor's language server stays first."""
    lines = [line for line in text.splitlines() if not line.startswith(f"# {heading[:20]}")]
    lines.insert(int(lines[0].startswith(("# yaml-language-server", "%"))), f"# {heading}")
    return "\n".join(lines) + "\n"
