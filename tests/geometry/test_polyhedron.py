from itertools import product
from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import QhullError

from support import lp_support
from switchmpc import DesignError, ModelError, Polyhedron
from switchmpc.geometry import hull
from switchmpc.geometry.body import Body
from switchmpc.geometry.simplify import Simplifier

box = Polyhedron.box
SQUARE = box([-1, -1], [1, 1])
seeds = st.integers(0, 10**6)


def awkward_set(seed, most=5):
    """Integer rows, so often degenerate, flat, empty or unbounded; then stretched and moved."""
    generator = np.random.default_rng(seed)
    dim = int(generator.integers(1, most + 1))
    A = generator.integers(-2, 3, (generator.integers(1, 3 * dim), dim)).astype(float)
    b = generator.integers(-1, 5, len(A)).astype(float)
    if generator.random() < 0.6:
        A, b = np.vstack([A, np.eye(dim), -np.eye(dim)]), np.append(b, np.full(2 * dim, 2.0))
    if generator.random() < 0.3:
        A, b = np.vstack([A, -A[:1]]), np.append(b, -b[0])
    b = b + A @ generator.integers(-20, 20, dim) * generator.integers(2)
    unit = 10 ** generator.uniform(-3, 4, dim)
    return Polyhedron(A / unit, b), A, b, unit, generator.normal(size=(3, dim))


@given(seeds)
def test_support_and_minimal_form_agree_with_an_lp(seed):
    P, A, b, unit, directions = awkward_set(seed)
    expected = [lp_support(A, b, direction) for direction in directions]
    assert P.is_empty == (expected[0] == -np.inf)
    for same in (P, P.minimal()):
        assert same.support(directions / unit) == pytest.approx(expected, abs=1e-6)
    if P.is_bounded and not P.is_empty:
        assert (directions / unit @ P.vertices.T).max(axis=1) == pytest.approx(expected, abs=1e-6)
        assert Polyhedron.from_vertices(P.vertices) == P
        assert all(point in P for point in P.sample(3, seed))


@given(seeds)
def test_images_and_sums_agree_with_an_lp(seed):
    P, A, b, unit, directions = awkward_set(seed, most=4)
    M = np.random.default_rng(seed).integers(-2, 3, (2, P.dim))
    plane = np.array([[1.0, 0.3], [-0.4, 1.0], [-1.0, -0.7]])
    assert ((M / unit) @ P).support(plane) == pytest.approx([lp_support(A, b, d @ M) for d in plane], abs=1e-6)
    expected = [lp_support(A, b, d) + np.abs(d).sum() for d in directions]
    assert (P + box(-unit, unit)).support(directions / unit) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("dim", range(1, 8))
def test_volumes_match_closed_forms(dim):
    M = np.random.default_rng(dim).normal(size=(dim, dim))
    simplex = Polyhedron(np.vstack([-np.eye(dim), np.ones(dim)]), np.append(np.zeros(dim), 1))
    cross = Polyhedron(list(product((-1, 1), repeat=dim)), np.ones(2**dim))
    assert simplex.volume == pytest.approx(1 / factorial(dim))
    assert cross.volume == pytest.approx(2**dim / factorial(dim))
    assert (box([3] * dim, [5] * dim) @ M).volume == pytest.approx(2**dim / abs(np.linalg.det(M)))


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_tolerances_follow_the_scale(size):
    P = size * SQUARE
    assert [size * (1 + 1e-12), 0] in P
    assert [size * (1 + 1e-7), 0] not in P
    assert P <= (1 + 1e-7) * P and not (1 + 1e-7) * P <= P
    assert (P & Polyhedron([[1, 0]], [-size * (1 + 1e-7)])).is_empty
    assert len((P & Polyhedron([[1, 1]], [-2 * size])).vertices) == 1


def test_rows_through_the_origin_may_carry_rounding():
    P = box([-2] * 3, [2] * 3) & Polyhedron([[-1, 1, 0], [0, -1, 0]], [1e-17, 3e-18])
    assert P.volume == pytest.approx(8)
    assert Polyhedron.from_vertices([[0, 1e-17], [1, -2e-17], [2, 0]]).vertices == pytest.approx(
        np.array([[0, 0], [2, 0]])
    )


def test_a_huge_bound_in_place_of_infinity_changes_nothing():
    assert (box([2, 2], [3, 4]) & box([-1e15, -1e15], [1e15, 1e15])).volume == pytest.approx(2)


@pytest.mark.parametrize("thickness", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize("dim", [2, 3, 5])
def test_thin_slanted_sets_keep_their_vertices(dim, thickness):
    turn = np.linalg.qr(np.random.default_rng(dim).normal(size=(dim, dim)))[0]
    sliver = box([0.1] * dim, [0.1 + thickness] + [1.1] * (dim - 1)) @ turn
    assert len(sliver.vertices) == 2**dim
    assert sliver.volume == pytest.approx(thickness, rel=1e-4, abs=0)


def test_clusters_of_nearly_equal_points():
    generator = np.random.default_rng(0)
    for _ in range(50):
        points = np.repeat(SQUARE.vertices, 4, axis=0) + generator.normal(size=(16, 2)) * 3e-16
        assert len(Polyhedron.from_vertices(points).b) == 4


def test_algebra():
    assert SQUARE + [1, 0] == box([0, -1], [2, 1]) == np.array([1, 0]) + SQUARE
    assert 3 * SQUARE - SQUARE == np.float64(2) * SQUARE
    assert (SQUARE - SQUARE).vertices.tolist() == [[0, 0]]
    assert (SQUARE - 2 * SQUARE).is_empty
    assert (SQUARE - Polyhedron([[1, 0]], [0])).is_empty
    assert -box([1], [2]) == box([-2], [-1])
    assert (0 * SQUARE).vertices.tolist() == [[0, 0]]
    assert SQUARE @ [[1, 0], [0, 0]] == box([-1, -np.inf], [1, np.inf])
    assert (SQUARE + Polyhedron.empty(2)).is_empty
    assert Polyhedron.empty(2) <= SQUARE >= 0.5 * SQUARE
    assert box([-1], [1]) != SQUARE


def test_projection_in_many_dimensions():
    cube = box([-1] * 7, [1] * 7) & Polyhedron(np.ones((1, 7)), [-4.5])
    assert cube.project([6, 0, 1, 2]) == box([-1] * 4, [1] * 4) & Polyhedron(np.ones((1, 4)), [-1.5])


def test_slice_ball_and_box():
    triangle = Polyhedron.from_vertices([[0, 0], [4, 0], [0, 3]])
    centre, radius = triangle.chebyshev_ball()
    assert (*centre, radius) == pytest.approx((1, 1, 1))
    assert triangle.slice(0, 2) == box([0], [1.5])
    assert triangle.slice([1], [4]).is_empty
    assert np.array(triangle.bounding_box()) == pytest.approx(np.array([[0, 0], [4, 3]]))
    assert Polyhedron([[1, 0]], [0]).chebyshev_ball()[1] == np.inf
    assert box([-1e4, -1e-3], [1e4, 1e-3]).chebyshev_ball()[1] == pytest.approx(1e-3)


@pytest.mark.parametrize("dim", [2, 8])
def test_samples_are_uniform(dim):
    simplex = Polyhedron(np.vstack([-np.eye(dim), np.ones(dim)]), np.append(np.zeros(dim), 1))
    assert simplex.sample(4000, 0).mean(axis=0) == pytest.approx(1 / (dim + 1), abs=0.015)


def test_difference_keeps_small_and_flat_pieces():
    assert (1e-8 * SQUARE).difference(5e-9 * SQUARE).volume == pytest.approx(3e-16, rel=1e-9, abs=0)
    assert len(SQUARE.difference(2 * SQUARE)) == 0
    (piece,) = box([-1, 0], [1, 0]).difference(box([0, -1], [2, 1])).list_poly
    assert Polyhedron.from_polytope(piece) == box([-1, 0], [0, 0])


def test_a_polytope_is_accepted_wherever_a_set_is():
    theirs = (0.5 * SQUARE).polytope
    assert (SQUARE & theirs).volume == pytest.approx(1)
    assert (SQUARE + theirs).volume == pytest.approx(9)
    assert theirs.volume == pytest.approx(1)


def test_immutable():
    rows = np.eye(2)
    P = Polyhedron(rows, [1, 1])
    rows[0, 0] = 5
    assert P.A[0, 0] == 1
    for array in (P.A, P.b, P.vertices):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 3


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Polyhedron([[1, 0]], [1, 2]), "a row for each"),
        (lambda: Polyhedron([[np.nan]], [1]), "NaN"),
        (lambda: Polyhedron([[1, 2], [3]], [1, 2]), "equal length"),
        (lambda: Polyhedron([[1j]], [1]), "real"),
        (lambda: SQUARE & box([0], [1]), "dimension"),
        (lambda: SQUARE.project([0, 2]), "from 0 to 1"),
        (lambda: SQUARE.project([0, 0]), "different"),
        (lambda: SQUARE.slice([0, 1]), "free"),
        (lambda: [1, 2, 3] in SQUARE, "2 entries"),
        (lambda: np.eye(3) @ SQUARE, "columns"),
        (lambda: Polyhedron([[1]], [1]).sample(1), "bounded"),
    ],
)
def test_bad_input(action, message):
    with pytest.raises(ModelError, match=message):
        action()


def test_too_many_vertices_are_refused():
    with pytest.raises(DesignError, match="limit"):
        _ = box([-1] * 30, [1] * 30).vertices


def test_a_qhull_failure_falls_back_to_joggling(monkeypatch):
    real = hull.ConvexHull

    def fussy(points, qhull_options):
        if "QJ" not in qhull_options:
            raise QhullError("wide merge")
        return real(points, qhull_options=qhull_options)

    monkeypatch.setattr(hull, "ConvexHull", fussy)
    octahedron = Polyhedron([*product((-1, 1), repeat=3), (1, 0, 0)], np.ones(9))
    assert (len(octahedron.vertices), len(octahedron.minimal().b)) == (6, 8)
    assert octahedron.volume == pytest.approx(4 / 3)
    assert octahedron.support(np.eye(3)) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_simplification_errs_on_the_side_asked_for(dim):
    H = np.random.default_rng(0).normal(size=(1500, dim))
    H /= np.linalg.norm(H, axis=1)[:, None]
    inner, outer = (Simplifier(dim, 500, outward=side)(Body(H)) for side in (False, True))
    assert max(len(inner.H), len(outer.H)) <= 500
    assert 0.9 < (H @ inner.vertices.T).max() <= 1 + 1e-12
    assert (outer.H @ Body(H).vertices.T).max() <= 1 + 1e-12
