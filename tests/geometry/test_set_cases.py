"""Small inputs that other set libraries get wrong."""

import numpy as np
import pytest

from switchmpc import Polyhedron

box = Polyhedron.box


def test_small_volume():
    s = 0.57735
    A = [[s, -s, -s], [-s, -s, s], [s, s, -s], [0, 0, 1], [-s, s, s], [0, 0, -1]]
    b = [-0.0241, -0.19315, 0.20914, 0.16667, 0.03683, -0.125]
    assert Polyhedron(A, b).volume == pytest.approx(1.27230734e-5, rel=1e-8)
    assert Polyhedron(A, b).volume == Polyhedron(A, b).volume
    assert len(Polyhedron(A, b).vertices) == 8


def test_far_from_the_origin():
    assert (box([-1000, -5], [-990, 5]) & Polyhedron([[1, 0]], [-995])).volume == pytest.approx(50, rel=1e-12)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (box([0, 0], [1e-4, 1e-4]), box([5, 5], [5.0001, 5.0001])),
        (box([-0.008] * 4, [0.008] * 4), box([-0.001] * 4, [0.001] * 4)),
    ],
)
def test_tiny_sets(first, second):
    assert first != second
    assert not first <= second


@pytest.mark.parametrize("P", [Polyhedron([[1], [-1]], [-1, -1]), Polyhedron([[1], [-1], [0]], [1, 1, -1])])
def test_empty(P):
    assert (P.is_empty, P.dim, P.volume, P.vertices.shape) == (True, 1, 0, (0, 1))
    assert P.minimal().is_empty
    assert Polyhedron.from_polytope(P.polytope).is_empty
    assert [0] not in P


def test_flat():
    segment = box([-1, 0], [1, 0])
    assert (segment.is_empty, segment.is_full_dimensional, segment.volume) == (False, False, 0)
    assert segment.vertices == pytest.approx(np.array([[-1, 0], [1, 0]]))
    assert segment.project([0]) == box([-1], [1])
    assert not segment <= box([5, 5], [6, 6])


@pytest.mark.parametrize(
    ("points", "ends"),
    [([[1, 2]], [[1, 2]]), ([[0, 1], [3, 2]], [[0, 1], [3, 2]]), ([[0, 0], [1, 1], [2, 2]], [[0, 0], [2, 2]])],
)
def test_flat_from_vertices(points, ends):
    P = Polyhedron.from_vertices(points)
    assert P.vertices == pytest.approx(np.array(ends))
    assert all(point in P for point in points)
    assert np.add(points[0], [0, 1e-6]) not in P


def test_one_dimension():
    interval = Polyhedron.from_vertices([[-0.5], [1]])
    assert interval == box([-0.5], [1])
    assert interval.volume == pytest.approx(1.5)


def test_nearly_parallel_rows():
    P = Polyhedron([[0, 1], [4e-4, 1], [1, 0], [-1, 0], [0, -1]], [1, 1, 1000, 1000, 1])
    assert len(P.minimal().b) == 5
    assert P.volume == pytest.approx(3800)


def test_unbounded():
    P = Polyhedron([[1, 0], [0, 1], [1, 1]], [1, 1, 5])
    assert P.minimal().A.tolist() == [[1, 0], [0, 1]]
    assert (P.is_bounded, P.volume) == (False, np.inf)
    assert P.vertices == pytest.approx(np.array([[1, 1]]))


def test_unbounded_not_obviously():
    A = [
        [-1, 0, 0, 0],
        [0, 1, 0, 0],
        [0.5, -0.5, 0.5, -0.5],
        [0.5, -0.5, -0.5, 0.5],
        [0.5, 0.5, 0.5, -0.5],
        [0, 0, -1, 0],
    ]
    P = Polyhedron(A, [-0.33333, 0.3125, 0.05724, -0.01478, 0.3566, -0.16667])
    assert not P.is_bounded
    assert P.support([0, 0, 1, 1]) == np.inf
    assert np.abs(P.vertices).max() < 1


def test_projection_order():
    assert box([-1, -2, -3], [1, 2, 3]).project([2, 0]) == box([-3, -1], [3, 1])


def test_projection_is_minimal():
    shadow = Polyhedron(np.kron([[0, 1], [0, -1], [1, -1], [-1, 1]], np.eye(3)), np.ones(12)).project([0, 1, 2])
    assert shadow == box([-2] * 3, [2] * 3)
    assert len(shadow.b) == 6


def test_difference_from_a_union():
    import polytope

    holes = [box([0, 0], [0.5, 0.5]), box([0.5, 0.5], [1, 1])]
    for union in (holes, polytope.Region([hole.polytope for hole in holes])):
        rest = box([0, 0], [1, 1]).difference(union)
        assert isinstance(rest, polytope.Region)
        assert rest.volume == pytest.approx(0.5)
        assert np.array([0.25, 0.25]) not in rest
        assert np.array([0.25, 0.75]) in rest


def test_zero_map():
    assert (np.zeros((2, 2)) @ box([-1, -1], [1, 1])).vertices.tolist() == [[0, 0]]


def test_repeatable():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (box([-1] * 6, [1] * 6) for _ in range(2))
    assert first.vertices.shape == (64, 6)
    assert np.array_equal(first.vertices, second.vertices)
    assert np.array_equal(first.sample(20, 3), second.sample(20, 3))
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002
