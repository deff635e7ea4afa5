"""The factor that ties one step's variables to the next step's."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, is_positive_definite, solve
from ddf_fusion.graph.scope import Scope

# A singular Q has no information form, so this much of its largest variance is added to it.
_REGULARISATION = 1e-9


def next_name(name: str) -> str:
    """The name that a variable's next step has while both are in one graph."""
    return name + "\N{PRIME}"


class Transition:
    """x' = F x + b + w with Cov(w) = Q, where each variable moves on its own.

    It is kept in this form, not as information, because Q is zero for a static variable and
    Q^-1 swamps a wide prior when the step is short.
    """

    def __init__(self, scope: Scope, matrix: Array, offset: Array, noise: Array) -> None:
        self.scope = scope
        self.matrix = matrix
        self.offset = offset.reshape(-1, 1)
        self.noise = noise
        self._added = noise  # Becomes [Q | b], once the number of columns is known.
        self._parts: dict[tuple[Scope, tuple[float, ...] | None], Transition] = {}

    @cached_property
    def is_static(self) -> bool:
        """Whether nothing moves."""
        still = np.array_equal(self.matrix, np.eye(self.scope.size))
        return still and not self.noise.any() and not self.offset.any()

    def part(self, scope: Scope, shares: tuple[float, ...] | None = None) -> "Transition":
        """Keep only these variables; with `shares`, divide each one's Q by its share."""
        part = self._parts.get((scope, shares))
        if part is None:
            square = self.scope.block(scope, scope, 0)
            noise = self.noise.take(square)
            if shares is not None:
                noise /= np.repeat(shares, scope.sizes)[:, None]
            offset = self.offset[self.scope.indices(scope.names)]
            part = Transition(scope, self.matrix.take(square), offset, noise)
            self._parts[scope, shares] = part
        return part

    def add_noise(self, noises: Mapping[str, Array]) -> "Transition":
        """Return it with more process noise for some variables."""
        if not noises:
            return self
        noise = self.noise.copy()
        for name, extra in noises.items():
            span = self.scope.slices[name]
            noise[span, span] += extra
        return Transition(self.scope, self.matrix, self.offset, noise)

    def add_common_noise(self, rows: Sequence[Array], variance: float) -> "Transition":
        """Return it with one more white noise, which is added alike to each list of `rows`."""
        gain = np.eye(self.scope.size)[np.array(rows)].sum(axis=0)
        return Transition(
            self.scope, self.matrix, self.offset, self.noise + variance * gain.T @ gain
        )

    def apply(self, before: Moments) -> Moments:
        """Return [F P F' + Q | F m + b]."""
        size, added = self.scope.size, self._added
        if added.shape != before.data.shape:
            offsets = self.offset if before.columns == 1 else self.offset.repeat(before.columns, 1)
            added = self._added = np.concatenate((self.noise, offsets), axis=1)
        data = self.matrix.dot(before.data)
        data[:, :size] = data[:, :size].dot(self.matrix.T)
        data += added
        return Moments(self.scope, data)

    def predict(self, before: Factor) -> Factor:
        """The same for a density in information form."""
        return before if self.is_static else self.apply(before.moments()).factor()

    def factors(self, columns: int = 1) -> Iterator[Factor]:
        """Yield p(x' | x) in information form for each variable that moves."""
        for name, size in self.scope.items():
            own = self.part(Scope.of({name: size}))
            if not own.is_static:
                residual = np.hstack([-own.matrix, np.eye(size)])
                slack = _REGULARISATION * (own.noise.diagonal().max() or 1.0) * np.eye(size)
                noise = own.noise if is_positive_definite(own.noise - slack) else own.noise + slack
                weighted = solve(noise, residual).T
                yield Factor.of(
                    Scope.of({name: size, next_name(name): size}),
                    weighted @ residual,
                    np.tile(weighted @ own.offset, columns),
                )
