"""The factor graph against dense algebra."""

import shutil
import subprocess

import numpy as np
import pytest
from scipy.linalg import block_diag, eigh

from ddf_fusion import Factor, FactorGraph, Scope, marginals
from ddf_fusion.errors import NotPositiveDefinite
from ddf_fusion.graph.factor_graph import refactorise
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import whiten
from ddf_fusion.graph.sparsify import Sparsifier
from ddf_fusion.graph.transition import Transition, next_name
from ddf_fusion.reporting.dot import to_dot
from support.teams import random_covariance

seeds = pytest.mark.parametrize("seed", range(25))


def random_part(rng, scope, most):
    names = rng.permutation(scope.names)[: rng.integers(1, most + 1)]
    return Scope.of({str(name): dict(scope.items())[name] for name in names})


def random_graph(rng):
    """Return a graph, often with loops, and its covariance and mean from a hand-made sum."""
    scope = Scope.of({f"v{i}": int(rng.integers(1, 4)) for i in range(rng.integers(3, 9))})
    parts = [Scope.of({name: size}) for name, size in scope.items()]
    parts += [random_part(rng, scope, 3) for _ in range(rng.integers(0, 10))]
    factors = [
        Factor.of(p, random_covariance(rng, p.size), rng.normal(size=(p.size, 2))) for p in parts
    ]
    matrix, vector = np.zeros((scope.size, scope.size)), np.zeros((scope.size, 2))
    for factor in factors:
        rows = np.r_[tuple(scope.slices[name] for name in factor.scope.names)]
        matrix[np.ix_(rows, rows)] += factor.matrix
        vector[rows] += factor.vector
    return FactorGraph(scope, factors), np.linalg.inv(matrix), np.linalg.solve(matrix, vector)


def assert_moments(found, covariance, mean):
    np.testing.assert_allclose(found.matrix, covariance, atol=1e-9)
    np.testing.assert_allclose(found.vector, mean, atol=1e-9)


@seeds
def test_sum_product_equals_dense_inference(seed):
    graph, covariance, mean = random_graph(np.random.default_rng(seed))
    for form in (graph, refactorise(graph.joint())):
        for name, found in marginals(form).items():
            span = graph.scope.slices[name]
            assert_moments(found, covariance[span, span], mean[span])


@seeds
def test_marginal_and_elimination_equal_a_block_of_the_covariance(seed):
    rng = np.random.default_rng(seed)
    graph, covariance, mean = random_graph(rng)
    kept = random_part(rng, graph.scope, 2)
    rows = graph.scope.indices(kept.names)
    rest = graph.eliminate(graph.scope.without(kept).names)
    for found in (graph.marginal(kept).moments(), rest.moments().marginal(kept)):
        assert_moments(found, covariance[np.ix_(rows, rows)], mean[rows])


@seeds
def test_predict_is_extend_then_eliminate(seed):
    rng = np.random.default_rng(seed)
    graph, covariance, mean = random_graph(rng)
    still, *moving = graph.scope.names
    first, *sizes = graph.scope.sizes
    matrix = block_diag(np.eye(first), *(rng.normal(size=(n, n)) for n in sizes))
    noise = block_diag(np.zeros((first, first)), *(random_covariance(rng, n) for n in sizes))
    offset = np.r_[np.zeros(first), rng.normal(size=sum(sizes))]
    transition = Transition(graph.scope, matrix, offset, noise)

    long_way = graph.extend(transition).eliminate(moving)
    assert long_way.scope.names == (still, *map(next_name, moving))
    for found in (graph.predict(transition), long_way):
        assert_moments(
            found.moments(), matrix @ covariance @ matrix.T + noise, matrix @ mean + offset[:, None]
        )


@seeds
def test_deflated_belief_is_conservative_sparse_and_keeps_the_mean(seed):
    rng = np.random.default_rng(seed)
    scope = Scope.of({f"v{i}": int(rng.integers(1, 4)) for i in range(6)})
    common_sets = [random_part(rng, scope, 3) for _ in range(rng.integers(1, 5))]
    dense = Moments.of(scope, random_covariance(rng, scope.size), rng.normal(size=scope.size))
    sparsifier = Sparsifier(scope, common_sets)
    sparse, deflation, looseness = sparsifier.apply(dense)

    assert 0 < deflation <= 1
    # Conservative, and no more so than it has to be.
    assert eigh(np.linalg.inv(dense.matrix), sparse.matrix)[0][[0, -1]] == pytest.approx(
        [1, looseness]
    )
    np.testing.assert_allclose(sparse.moments().vector, dense.vector, atol=1e-9)
    local = {name for name in scope.names if not any(name in common for common in common_sets)}
    for a, rows in scope.slices.items():
        for b, columns in scope.slices.items():
            if not any(a in together and b in together for together in [local, *common_sets]):
                assert not sparse.matrix[rows, columns].any()
    graph = refactorise(sparse, sparsifier.groups, sparsifier.pairs)
    np.testing.assert_allclose(FactorGraph(scope, graph.factors).joint().data, sparse.data)


def test_refactorising_gives_unary_and_pairwise_factors_where_blocks_are_not_zero():
    scope = Scope.of({"a": 1, "b": 1, "c": 1})
    graph = refactorise(Factor.of(scope, [[2, 1, 0], [1, 3, 1], [0, 1, 4]], [5, 6, 7]))
    assert {factor.scope.names: factor.data.tolist() for factor in graph.factors} == {
        ("a",): [[2, 5]],
        ("b",): [[3, 6]],
        ("c",): [[4, 7]],
        ("a", "b"): [[0, 1, 0], [1, 0, 0]],
        ("b", "c"): [[0, 1, 0], [1, 0, 0]],
    }


def test_wrong_factors_are_errors_that_leave_the_graph_as_it_was():
    graph = FactorGraph.of(Factor.of(Scope.of({"a": 1}), [[2]], [4]))
    with pytest.raises(ValueError, match="no variable 'b'"):
        graph.add(Factor.of(Scope.of({"b": 1}), [[1]], [0])).joint()
    with pytest.raises(NotPositiveDefinite):
        graph.add(Factor.of(graph.scope, [[-3]], [0])).moments()
    assert_moments(graph.moments(), [[0.5]], [[2]])


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_names_stay_text_in_dot():
    name = 'x"]; evil [label="\\N <b>&lt;\\'
    text = to_dot({name: FactorGraph.of(Factor.of(Scope.of({name: 1}), [[1]], [0]))})
    svg = subprocess.run(["dot", "-Tsvg"], input=text, capture_output=True, text=True, check=True)
    assert svg.stdout.count('class="node"') == 2
    assert svg.stdout.count("x&quot;]; evil [label=&quot;\\N &lt;b&gt;&amp;lt;\\<") == 2


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_whitening_numbers_or_a_stack_solves_with_the_cholesky_factor(size):
    rng = np.random.default_rng(size)
    covariances = np.array([random_covariance(rng, size) for _ in range(4)])
    vectors = rng.normal(size=(4, size))
    expected = np.linalg.solve(np.linalg.cholesky(covariances), vectors[..., None])[..., 0]
    np.testing.assert_allclose(whiten(covariances.transpose(1, 2, 0), vectors.T), expected.T)
    np.testing.assert_allclose(whiten(covariances[0].tolist(), vectors[0].tolist()), expected[0])
