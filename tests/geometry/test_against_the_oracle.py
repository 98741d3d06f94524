"""Verdicts and numbers against exact arithmetic, and the small sets that once went wrong."""

import numpy as np
import pytest
from scipy.optimize import minimize

import oracle
from switchmpc import Mode, ModelError, Polyhedron
from switchmpc_demos.plants import centred_box

box, inf = Polyhedron.box, np.inf


def eq(A, b):
    return Polyhedron(np.vstack([A, -np.array(A)]), np.append(b, -np.array(b)))


def rows(array):
    return sorted(map(tuple, np.round(array, 9) + 0.0))


@pytest.mark.parametrize("first", range(0, 1000, 250))
def test_seeded_sets(first):
    assert {seed: found for seed in range(first, first + 250) if (found := oracle.faults(seed)) != []} == {}


@pytest.mark.parametrize("seed", [7674, 12928, 16998, 21313, 39224, 54418, 60148])
def test_sets_in_units_far_apart_and_a_row_that_only_nearly_repeats(seed):
    assert oracle.faults(seed) == []


def test_the_oracle_knows_a_triangle_and_a_wedge():
    A = np.array([[-1.0, 0], [0, -1], [1, 1]])
    assert sorted(oracle.truth(A, np.array([0.0, 0, 2])).points) == [[0, 0], [0, 2], [2, 0]]
    assert sorted(oracle.truth(A[:2], np.zeros(2)).rays) == [[0, 1], [1, 0]]
    assert not oracle.truth(A, np.array([0.0, 0, -1])).points


def test_equalities_that_leave_an_axis():
    axis = eq([[0, 1, 0], [1, 0, 0], [3, -1, 0]], [0, 0, 0])
    assert not axis.is_empty and not axis <= centred_box([1, 1, 1])
    assert rows(axis.rays) == [(0, 0, -1), (0, 0, 1)]


def test_whole_equalities_in_a_box():
    assert [-2, 2, 0, 0] in centred_box([5] * 4) & eq([[0, 0, -1, 0], [1, -1, 1, 0], [3, -1, -1, 0]], [0, -4, -8])
    generator = np.random.default_rng(0)
    for _ in range(100):
        A, x = generator.integers(-3, 4, (3, 4)), generator.integers(-4, 5, 4)
        assert x in centred_box([5] * 4) & eq(A, A @ x)


def test_equalities_that_nearly_agree():
    segment = box([1, -inf, -inf], [2, inf, inf]) & eq([[1, -1, 0], [1 + 1e-12, -1, -1]], [0, -1])
    assert segment.is_bounded and rows(segment.vertices) == [(1, 1, 1), (2, 2, 1)]
    assert [1.5, 1.5, 99] not in segment.minimal()


def test_the_image_of_a_ray():
    s = 797.4666702500548
    ray = np.array([[-2], [-2]]) / s @ Polyhedron([[1 / s]], [-16])
    assert rows(ray.vertices) == [(32, 32)] and ray.rays == pytest.approx(np.array([[1, 1]]) / 2**0.5)


@pytest.mark.parametrize("huge", [1e12, 1e14, 1e17])
@pytest.mark.parametrize("turn", [np.eye(2), np.array([[1, 1], [-1, 2]])])
def test_huge_bounds_cost_no_digits(huge, turn):
    trough = Polyhedron([[1, 0], [-1, 0], [0, -1]] @ turn, [huge, huge, 1])
    assert trough.support([1, 1] @ turn) == inf and trough.support([0, -1] @ turn) == pytest.approx(1, rel=1e-12)
    bar = box([-0.001, -1], [huge, 1])
    assert bar.support([-1, 0]) == 0.001 and [-0.002, 0] not in bar
    assert (bar & Polyhedron([[-1, -1]], [0.5])).support([-1, -2]) == pytest.approx(1.5, rel=1e-12)


def test_a_hull_has_only_given_points_as_vertices():
    points = [
        [-1.1606, 1.2588, -1.2749],
        [-1.1752, 1.3228, -1.2804],
        [0.084429, 0.48944, 0.21978],
        [0.33036, -1.1004, 0.20065],
        [0.019798, -1.9994, -0.4107],
    ]
    hull = Polyhedron.from_vertices(points)
    assert set(map(tuple, hull.vertices)) <= set(map(tuple, points))
    assert len(Polyhedron(hull.A, hull.b).vertices) <= 5


def test_repeated_points_and_rows_are_no_reason_to_refuse():
    cross = np.vstack([np.eye(8), -np.eye(8)])
    assert rows(Polyhedron.from_vertices(np.tile(cross, (6, 1))).vertices) == rows(cross)


def test_a_sum_in_five_dimensions_goes_by_vertices(monkeypatch):
    monkeypatch.setattr("switchmpc.geometry.shape.rows_of_image", lambda *_: pytest.fail("it went by elimination"))
    total = Polyhedron.from_vertices(np.vstack([np.eye(5), -np.eye(5)])) + centred_box([0.1] * 5)
    directions = np.random.default_rng(0).normal(size=(20, 5))
    assert total.support(directions) == pytest.approx(
        np.abs(directions).max(axis=1) + 0.1 * np.abs(directions).sum(axis=1)
    )


def test_an_invariant_set_whose_iteration_ends_is_exact():
    mode = Mode([[1, 1], [0, 1]], [1, 0.5], centred_box([5, 5]), centred_box([1]))
    assert mode.control_invariant_set().volume == pytest.approx(57.291667, abs=1e-6)


def test_equalities_in_the_constructor():
    segment = Polyhedron(-np.eye(2), [0, 0], Ae=[[1, 1]], be=[1])
    assert rows(segment.vertices) == [(0, 1), (1, 0)] and Polyhedron(segment.A, segment.b) == segment
    assert Polyhedron(Ae=np.eye(2), be=[1, 2]).vertices.tolist() == [[1, 2]]
    for bad, message in (({"Ae": [[1, 1, 1]], "be": [1]}, "same number of columns"), ({"Ae": [[1, 1]]}, "be must be")):
        with pytest.raises(ModelError, match=message):
            Polyhedron(np.eye(2), [1, 1], **bad)


def test_nearest_points_and_distances_in_closed_form():
    square, line = centred_box([1, 1]), Polyhedron(Ae=[1, 1], be=4)
    assert square.nearest([3, 0.5]).tolist() == [1, 0.5] and square.distance([0, 0]) == 0
    assert line.nearest([0, 0]) == pytest.approx([2, 2])
    assert square.distance(line) == pytest.approx(2**0.5) == line.distance(square)
    assert line.distance(line + np.array([1, 1])) == pytest.approx(2**0.5)
    assert square.distance(square + np.array([1, 1])) == 0 and square.distance(Polyhedron.empty(2)) == inf
    with pytest.raises(ModelError, match="empty"):
        Polyhedron.empty(2).nearest([0, 0])


@pytest.mark.parametrize("seed", [seed for seed in range(150) if seed % 5 < 3])
def test_distances_agree_with_a_general_optimiser(seed):
    A, b, _ = oracle.random_set(seed)
    P, size = Polyhedron(A, b), A.shape[1]
    if P.is_empty:
        assert P.distance(np.zeros(size)) == inf
        return
    points = np.random.default_rng(seed).normal(size=(2, size)) + 9
    nearest = P.nearest(points[0])
    # The set lies behind the plane through its nearest point.
    assert nearest in P and P.support((points[0] - nearest).round(9)) in (
        inf,
        pytest.approx((points[0] - nearest) @ nearest, abs=1e-6),
    )
    along = minimize(
        lambda t: P.distance(points[0] + t[0] * (points[1] - points[0])), [0.5], bounds=[(0, 1)], tol=1e-10
    )
    assert P.distance(Polyhedron.from_vertices(points)) == pytest.approx(along.fun, abs=1e-4)


@pytest.mark.parametrize("seed", range(60))
def test_two_boxes_that_touch_but_for_rounding_share_their_whole_face(seed):
    generator = np.random.default_rng(seed)
    size = 2 + seed % 3
    turn = np.eye(size) + 10.0 ** -(seed % 5 * 3) * generator.normal(size=(size, size)) / 4
    first, second = (box(np.eye(size)[0] * shift + 1, np.eye(size)[0] * shift + 2) for shift in (0, 1))
    A = np.vstack([first.A, second.A]) @ turn + 2e-16 * generator.normal(size=(4 * size, size))
    face = Polyhedron(A, np.append(first.b, second.b))
    corners = (face.vertices @ turn.T).round(6)
    assert set(corners[:, 0]) == {2} and corners.min() >= 1 and corners.max() <= 2
    assert set(rows((first & second).vertices)) <= set(rows(corners))


def test_a_row_that_repeats_an_equality_is_no_second_equality():
    wedge = Polyhedron([[1, 0], [-1, 1e-17], [0, -1]], [1, -1, 1])
    assert rows(wedge.vertices) == [(1, -1), (1, 0)]
