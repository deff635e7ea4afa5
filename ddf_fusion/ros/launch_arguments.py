"""Reads a launch file's arguments, so that none leaks out of it or into its next include."""

from collections.abc import Mapping
from typing import Any

Arguments = Mapping[str, str]

# A whole launch follows one clock, and files commonly declare this once for all that they include.
_SHARED = ("use_sim_time",)


class _Taken(str):
    """A value that an include has had. To every other reader it is the same text."""


class LaunchArguments:
    """An include sets its arguments in its parent's scope, where they stay.

    They cannot be removed, since the parent may have its own of the same name. So they are marked,
    and an include that gives one again replaces the mark.
    """

    def __init__(self, defaults: Mapping[str, str | None]) -> None:
        self._defaults = defaults
        self._absent: set[str] = set()

    def note(self, context: Any) -> None:
        """See which arguments were not given. Call this before they are declared."""
        self._absent = self._defaults.keys() - context.launch_configurations.keys()

    def take(self, context: Any) -> Arguments:
        """Return the values for this include, and withdraw the defaults that were declared."""
        scope, values = context.launch_configurations, {}
        typed = dict(word.split(":=", 1) for word in context.argv or () if ":=" in word)
        for name, default in self._defaults.items():
            value = scope.pop(name)
            if name not in self._absent:
                scope[name] = value if name in _SHARED else _Taken(value)
            is_stale = isinstance(value, _Taken) and default is not None
            values[name] = str(typed.get(name, default) if is_stale else value)
        return values
