"""Ordered sets of named variables, and the index arrays between them."""

from collections.abc import Container, Iterable, Iterator, Mapping
from itertools import accumulate
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ddf_fusion.graph.linalg import Array

_EXISTING: "WeakValueDictionary[tuple[tuple[str, int], ...], Scope]" = WeakValueDictionary()


class Scope:
    """The variables that a factor or a graph is about, in order.

        scope = Scope.of({"target": 4, "bias": 2})
        mean[scope.slices["bias"]]

    Equal scopes are one object. Each index array is therefore computed once for a graph
    structure, and comparing two scopes is `is`.
    """

    def __init__(self, sizes: Mapping[str, int]) -> None:
        """Use `Scope.of`."""
        self.names = tuple(sizes)
        self.sizes = tuple(sizes.values())
        self.size = sum(self.sizes)
        self.slices = {
            name: slice(end - size, end)
            for name, size, end in zip(self.names, self.sizes, accumulate(self.sizes), strict=True)
        }
        self._rows: dict[Scope, Array] = {}
        self._blocks: dict[tuple[Scope, Scope, int], Array] = {}
        self._splits: dict[tuple[Scope, int], tuple[Array, Array, Array]] = {}

    @classmethod
    def of(cls, sizes: Mapping[str, int]) -> "Scope":
        """Return the scope with these names and sizes."""
        key = tuple(sizes.items())
        scope = _EXISTING.get(key)
        if scope is None:
            scope = _EXISTING[key] = cls(sizes)
        return scope

    def items(self) -> Iterator[tuple[str, int]]:
        """Yield each name with its size."""
        return zip(self.names, self.sizes, strict=True)

    def keeping(self, names: Container[str]) -> "Scope":
        """Return the part of this scope that is among `names`, in this scope's order."""
        return Scope.of({name: size for name, size in self.items() if name in names})

    def without(self, other: "Scope") -> "Scope":
        """Return the part of this scope that is not in `other`."""
        return self.keeping(set(self.names) - set(other.names))

    def indices(self, names: Iterable[str]) -> Array:
        """Return where the states of these variables lie in this scope."""
        spans = [self.slices[name] for name in names]
        return np.array([i for span in spans for i in range(span.start, span.stop)], dtype=np.intp)

    def rows(self, part: "Scope") -> Array:
        """Return `indices` for the variables of a smaller scope."""
        rows = self._rows.get(part)
        if rows is None:
            rows = self._rows[part] = self.indices(part.names)
        return rows

    def block(self, rows: "Scope", across: "Scope", columns: int) -> Array:
        """Return the flat indices of [A[rows, across] | b[rows]] in this scope's [A | b]."""
        key = (rows, across, columns)
        plan = self._blocks.get(key)
        if plan is None:
            for name, size in (*rows.items(), *across.items()):
                span = self.slices.get(name)
                if span is None or span.stop - span.start != size:
                    raise ValueError(f"{self} has no variable {name!r} of size {size}")
            width = self.size + columns
            along = np.concatenate([self.indices(across.names), np.arange(self.size, width)])
            plan = self._blocks[key] = self.indices(rows.names)[:, None] * width + along
        return plan

    def split(self, kept: "Scope", columns: int) -> tuple[Array, Array, Array]:
        """Return the flat indices of [A_kk | b_k], [A_dk | b_d] and A_dd, where d is the rest."""
        plan = self._splits.get((kept, columns))
        if plan is None:
            rest = self.without(kept)
            inner = self.block(rest, rest, columns)[:, : rest.size].copy()
            plan = self.block(kept, kept, columns), self.block(rest, kept, columns), inner
            self._splits[kept, columns] = plan
        return plan

    def __contains__(self, name: object) -> bool:
        return name in self.slices

    def __reduce__(self) -> tuple[Any, ...]:
        return Scope.of, (dict(self.items()),)

    def __repr__(self) -> str:
        return f"Scope({', '.join(self.names)})"
