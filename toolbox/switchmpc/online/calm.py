"""The states so near to rest that the LQR's plan keeps every row, at every age. There no row has to be looked at."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import solve_triangular

from .. import tolerances
from ..arrays import Array
from ..sets.artificial import Loads
from ..sets.plans import Plans
from .layouts import ExactLayout
from .qp import QP

_REWEIGHTINGS = 12
# The ellipsoid keeps this far inside, which covers rounding in single precision.
_ROOM = 1.01


def calm_region(layout: ExactLayout) -> Array | None:
    """Return an upper triangle ``W``. The LQR's plan serves each age where ``|W (z - target)|`` is below the share."""
    if layout.mode.is_brief or not _leaves_its_share_free(layout):
        return None
    return _about_the_centre(map(layout.qp, range(layout.last_age + 1)), layout.form.unit)


def _leaves_its_share_free(layout: ExactLayout) -> bool:
    """Whether each target takes no more of any row than what it spends. Only then does the region scale with it."""
    if layout.steady is None:
        return True
    if layout.loads is not Loads.NONE or layout.funnel.disturbance is not None:
        return False
    plans = layout.funnel.sets
    if not isinstance(plans, Plans) or not plans.join.width:
        return True
    join = plans.join
    if not len(join.rows) and not join.cores:
        return True  # no limit sees the shared steady states
    return join.scalable and bool((join.use == 1).all())


def _about_the_centre(qps: Iterable[QP], unit: Array) -> Array | None:
    rows, ends = [], []
    for qp in qps:
        if qp.lqr is None or (own := _rows_on_the_start(QP(qp.lqr.prediction, qp.blocks), unit)) is None:
            return None
        rows.append(own)
        if qp.lqr.region is not None:
            prediction = qp.lqr.prediction
            end = prediction.miss_at_the_end[:-1, : len(unit)]
            ends.append(qp.lqr.region @ end * unit / (1 - prediction.margin))
    root = _roomy_shape(np.vstack([rows[0], rows[-1], *ends[-1:]]))
    inverse = solve_triangular(root, np.eye(len(unit)))
    uses = [np.linalg.norm(own @ inverse, axis=1).max(initial=0.0) for own in rows]
    uses += [np.linalg.norm(end @ inverse, 2) for end in ends]
    return np.asarray(_ROOM * max(uses) * root / unit)


def _rows_on_the_start(qp: QP, unit: Array) -> Array | None:
    """Return them for ``z`` in units, with bounds of 1. It is None if the centre itself has no room."""

    def excess(z: Array, scale: float) -> Array:
        by_block = qp.excess(qp.prediction.parameters(z.tolist(), None, scale, scale), None)[2]
        return np.concatenate([values.ravel() for values in by_block])

    slack, rows = -excess(0 * unit, 1.0), np.column_stack([excess(axis, 0.0) for axis in np.diag(unit)])
    moves = np.abs(rows).max(axis=1) > tolerances.ROUNDING
    if (slack < np.where(moves, tolerances.WELL_INSIDE, -tolerances.ROUNDING)).any():
        return None
    return np.asarray(rows[moves] / slack[moves, None])


def _roomy_shape(rows: Array) -> Array:
    """Return a triangular root of nearly the largest ellipsoid within the rows, by Titterington's reweighting."""
    rows = np.vstack([rows, np.eye(rows.shape[1]) / tolerances.LOOSEST_BOUND])
    weights = np.ones(len(rows))
    for _ in range(_REWEIGHTINGS):
        root = np.linalg.qr(rows * np.sqrt(weights)[:, None], "r")
        weights *= (solve_triangular(root, rows.T, trans="T") ** 2).sum(axis=0)
    return np.asarray(root)
