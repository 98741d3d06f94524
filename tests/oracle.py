"""Sets to test on, and their true properties by brute force in fractions. It shares nothing with the toolbox."""

from fractions import Fraction
from itertools import combinations
from math import inf, lcm
from typing import NamedTuple

import numpy as np

from switchmpc import DesignError, Polyhedron, SolverError

KINDS = ("integer", "flat", "unbounded", "rescaled", "nearly degenerate")


def dot(first, second):
    return sum(a * b for a, b in zip(first, second, strict=True))


def kernel(rows, size):
    """A basis of the vectors that all rows take to zero, by elimination in whole numbers."""
    basis = [[int(i == j) for j in range(size)] for i in range(size)]
    for row in rows:
        values = [dot(row, vector) for vector in basis]
        if any(values):
            at = next(index for index, value in enumerate(values) if value)
            pivot, its_value = basis.pop(at), values.pop(at)
            basis = [
                [its_value * a - value * p for a, p in zip(vector, pivot, strict=True)]
                for vector, value in zip(basis, values, strict=True)
            ]
    return basis


class Truth(NamedTuple):
    """The set is the hull of ``points``, plus the cone of ``rays``, plus the span of ``lines``."""

    points: list
    rays: list
    lines: list

    @property
    def dimension(self):
        size = len(self.points[0])
        spans = [[a - b for a, b in zip(point, self.points[0], strict=True)] for point in self.points]
        return size - len(kernel(spans + self.rays + self.lines, size))

    def support(self, direction):
        direction = list(map(Fraction, direction))
        if any(dot(direction, ray) > 0 for ray in self.rays) or any(dot(direction, line) for line in self.lines):
            return inf
        return float(max(dot(direction, point) for point in self.points))


def truth(A, b):
    """The extreme rays of the cone over the set, from every choice of rows that could meet in one."""
    size, rows = A.shape[1], []
    for row in np.column_stack([A, -b]).tolist():
        common = lcm(*(Fraction(value).denominator for value in row))
        rows.append([int(Fraction(value) * common) for value in row])
    rows.append([0] * size + [-1])
    lines = kernel(rows, size + 1)
    found = set()
    for chosen in combinations(rows, size - len(lines)):
        if len(meeting := kernel([*lines, *chosen], size + 1)) == 1:
            values = [dot(row, meeting[0]) for row in rows]
            if max(values) <= 0 or min(values) >= 0:
                scale = (abs(meeting[0][-1]) or max(map(abs, meeting[0]))) * (1 if max(values) <= 0 else -1)
                found.add(tuple(Fraction(value, scale) for value in meeting[0]))
    points, rays = ([list(each[:-1]) for each in found if bool(each[-1]) == finite] for finite in (True, False))
    return Truth(points, rays, [line[:-1] for line in lines])


def random_set(seed):
    """Rows of a kind that follows from the seed, and each axis's unit."""
    generator, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    size = int(generator.integers(1, 5))
    count = int(generator.integers(1, size + 1 if kind == "unbounded" else 6))
    A, inside = generator.integers(-3, 4, (count, size)).astype(float), generator.integers(-3, 4, size)
    b, unit = A @ inside + generator.integers(-1, 4, count), np.ones(size)
    if kind == "flat" or generator.random() < 0.25:
        normals = generator.integers(-3, 4, (int(generator.integers(1, size + 1)), size))
        # Equalities come as opposite pairs, or hidden in a cycle of rows that adds up to zero.
        normals = np.vstack([normals, -normals if generator.random() < 0.6 else -normals.sum(axis=0, keepdims=True)])
        A, b = np.vstack([A, normals]), np.append(b, normals @ inside)
    if kind != "unbounded" and len(A) + 2 * size <= 13 and generator.random() < 0.6:
        A, b = np.vstack([A, np.eye(size), -np.eye(size)]), np.append(b, np.full(2 * size, 5.0))
    if kind == "nearly degenerate":
        twin, nudge = int(generator.integers(len(A))), 2.0 ** -int(generator.integers(10, 37))
        sign = generator.choice([-1.0, 1.0])
        A = np.vstack([A, sign * A[twin] + nudge * generator.integers(-1, 2, size)])
        b = np.append(b, sign * b[twin] + nudge * generator.integers(-2, 3))
    if kind == "rescaled":
        # Powers of two and whole shifts round nothing, so the degeneracies stay exact.
        b = b + A @ (generator.integers(-2, 3, size) * 10.0 ** generator.integers(0, 6))
        unit, weights = 2.0 ** generator.integers(-30, 31, size), 2.0 ** generator.integers(-30, 31, len(A))
        A, b = A / unit * weights[:, None], b * weights
    order = generator.permutation(len(A))
    return A[order], b[order], unit


def faults(seed):
    """What the toolbox gets wrong about this set, or None if it refuses and says why."""
    A, b, unit = random_set(seed)
    try:
        return list(_faults(Polyhedron(A, b), truth(A, b), unit, np.random.default_rng(seed), seed % len(KINDS) == 4))
    except (DesignError, SolverError):
        return None


def _covers(first, second, tolerance):
    return all((np.abs(first - point) <= tolerance).all(axis=1).any() for point in second)


def _faults(P, true, unit, generator, nearly):
    if P.is_empty != (not true.points):
        yield "empty"
    if P.is_empty or not true.points:
        return
    if P.is_bounded != (not true.rays and not true.lines):
        yield "bounded"
    if P.is_full_dimensional != (true.dimension == P.dim):
        yield "flat"
    points = np.array(true.points, dtype=float)
    tolerance = 1e-7 * np.maximum(np.ptp(points, axis=0), unit) + 1e-13 * np.abs(points).max(axis=0)
    minimal = P.minimal()
    for direction in generator.integers(-2, 3, (4, P.dim)) / unit:
        expected, allowed = true.support(direction), np.abs(direction) @ tolerance
        for name, shown in (("support", P), ("minimal", minimal)):
            value = shown.support(direction)
            if value != expected and not abs(value - expected) <= allowed:
                yield name
    if true.lines and len(P.vertices):
        yield "vertices of a set with a line"
    if not true.lines and nearly and not true.rays:
        # Where rows nearly coincide, rounding moves a vertex far along an edge, so only the hulls can be compared.
        probes = np.vstack([P.A, generator.normal(size=(50, P.dim))])
        if (
            np.abs((probes @ P.vertices.T).max(axis=1) - (probes @ points.T).max(axis=1))
            > 100 * np.abs(probes) @ tolerance
        ).any():
            yield "hull"
    elif not true.lines and not (_covers(points, P.vertices, tolerance) and _covers(P.vertices, points, tolerance)):
        yield "vertices"
    if any(point not in P for point in points):
        yield "membership"
    if true.rays and not true.lines:
        ours, theirs = (
            rays / unit / np.abs(rays / unit).max(axis=1, keepdims=True)
            for rays in (P.rays, np.array(true.rays, dtype=float))
        )
        if not (_covers(ours, theirs, 1e-6) and _covers(theirs, ours, 1e-6)):
            yield "rays"
