"""The choice of gains and tails for an implicit design."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import ceil

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError, DesignError, ModelError
from ..form.lqr import regulator
from ..form.standard import Form
from ..geometry.body import HULL_DIMENSIONS
from .cores import core_sets, slowest_decay
from .coverage import reach
from .disturbance import Disturbance
from .dwell_invariant import unstable_advice
from .implicit import Cores, implicit_funnels, implicit_size
from .join import Join
from .transfers import Transfers, planned_transfers
from .tuning import Tuner

_RAYS = 24
_CLEAR_WIN = 0.02
# Each choice of tails gives a larger domain than the next. The first within the budget is taken.
_TAILS = ((4, 8), (2, 8), (1, 8), (8,), (5,), (3,), (2,))
_BUDGET_VARIABLES = 160
_BUDGET_ROWS = 16_000
_MOST_HIDDEN_MOVES = 24
_LONGEST_TAIL = 30
# The share of the loops' decay that is spent on making near twins of a core's rows redundant.
_THRIFT = 0.24
_QUICKEST_DECAY, _SLOW_DECAY = 0.9, 0.98
_FEW_ROWS, _USUAL_ROWS, _ROWS_A_STATE = 500, 1500, 80
# The steps that a tuned loop may take to decay by a factor of e, at first, and how that falls with each failure.
_SLOWEST, _SPEED_UPS = 3000.0, (4.0, 1.35, 1.35, None)
_NO_FASTER, _LAST_SPEED_UP = 0.95, 5.0
# Further gains are tried while the work so far, in rows times states, is below this.
_WORTH_ANOTHER_TRY = 2500


def best_cores(
    form: Form, contraction: float, join: Join, disturbances: Sequence[Disturbance] = (), starts: Sequence[Array] = ()
) -> Cores:
    # Gains that are chosen as if all transitions were allowed keep fewer transitions from costing domain.
    free = form.with_rules(form.rules.unrestricted())
    cores = None
    if free.successors != form.successors and free.shares_centre:
        with suppress(CollapseError, ComplexityError):
            gains = _widest_cores(free, contraction, disturbances, Tuner(free, disturbances, starts)).gains
            cores = _cores(form, gains, contraction, disturbances, limits.CORE_ROWS, None)
    if cores is None:
        found: list[Cores] = []
        failures = []
        for transfers in [None] if form.shares_centre else [planned_transfers(form), None]:
            if found and sum(len(core.H) for core in found[0].sets) > 2 * _FEW_ROWS:
                break
            try:
                found.append(
                    _widest_cores(form, contraction, disturbances, Tuner(form, disturbances, starts, transfers))
                )
            except (CollapseError, ComplexityError) as error:
                failures.append(error)
        if not found:
            raise failures[0]
        cores = (
            found[0]
            if len(found) == 1
            else found[_reaches(form, found, contraction, disturbances).mean(axis=1).argmax()]
        )
    if len(form.modes) == 1:
        return cores._replace(tails=(int(np.clip(_BUDGET_VARIABLES // form.n_inputs, 1, _LONGEST_TAIL)),))
    for tails in _TAILS:
        rows, variables = implicit_size(form, cores._replace(tails=tails), join)
        if variables <= _BUDGET_VARIABLES and rows <= _BUDGET_ROWS:
            return cores._replace(tails=tails)
    return cores


def _cores(
    form: Form,
    gains: list[Array],
    contraction: float,
    disturbances: Sequence[Disturbance],
    most_rows: int,
    transfers: Transfers | None,
) -> Cores:
    decay = slowest_decay(form, gains, contraction)
    if decay >= 1:
        raise CollapseError("each of the gains tried has a cycle of stays that does not contract")
    # Quick loops in few dimensions have few rows anyway.
    thrift = _THRIFT if form.size > HULL_DIMENSIONS else _THRIFT / 3 if decay > _SLOW_DECAY else 0.0
    tightening = max(decay, _QUICKEST_DECAY) ** -thrift
    # A little extra contraction leaves room for rounding at each switch.
    sets = core_sets(
        form, gains, contraction / (1 + tolerances.FUNNEL_MARGIN), disturbances, tightening, most_rows, transfers
    )
    return Cores(gains, sets, (1,), max(ceil(_MOST_HIDDEN_MOVES / form.n_inputs), 8), transfers=transfers)


def _widest_cores(form: Form, contraction: float, disturbances: Sequence[Disturbance], tuner: Tuner) -> Cores:
    """Of the gains tried, those whose domains reach farthest along fixed rays."""
    found: list[Cores] = []
    failures: list[DesignError] = []

    def attempt(gains: list[Array], most_rows: int) -> None:
        try:
            found.append(_cores(form, gains, contraction, disturbances, most_rows, tuner.transfers))
        except (CollapseError, ComplexityError) as error:
            failures.append(error)

    # Gentle gains reach farthest, but their cores can have too many rows. Then the tuning has to ask for more speed.
    slowest, tuned, failed_at = _SLOWEST, [], np.inf
    most_rows = _USUAL_ROWS + _ROWS_A_STATE * form.size
    for speed_up in _SPEED_UPS:
        tuned = tuner.tuned(contraction, slowest)
        decay = slowest_decay(form, tuned[0], contraction)
        slowness = 1 / (1 - decay) if decay < 1 else np.inf
        # If speed is not to be had, or has not helped, more rows are the only way.
        is_last = speed_up is None or slowness > _NO_FASTER * failed_at
        attempt(tuned[0], limits.CORE_ROWS if is_last else min(most_rows, limits.CORE_ROWS))
        if found or is_last or speed_up is None:
            break
        slowest, failed_at = min(slowest, slowness) / speed_up, slowness
    if not found and isinstance(failures[-1], ComplexityError):
        attempt(tuner.tuned(contraction, slowest / _LAST_SPEED_UP)[0], limits.CORE_ROWS)
    tuned_count = len(found)
    for gains in _plain_gains(form):
        rows = sum(len(core.H) for cores in found for core in cores.sets)
        if found and (rows + _FEW_ROWS * len(failures)) * form.size > _WORTH_ANOTHER_TRY:
            break
        attempt(gains, _FEW_ROWS if found else limits.CORE_ROWS)
    for gains in tuned[1:]:
        if not found:
            attempt(gains, limits.CORE_ROWS)
    if not found:
        advice = (
            unstable_advice(form)
            if form.shares_centre
            else "Linear feedback has to cope with each switch; exact sets need not"
        )
        raise type(failures[-1])(f"no implicit design was found: {failures[-1]}. {advice}")
    if len(found) == 1:
        return found[0]
    reaches = _reaches(form, found, contraction, disturbances)
    # The tuned gains have to win in every mode, so that none loses domain by them.
    plain = tuned_count + int(np.mean(reaches[tuned_count:], axis=1).argmax())
    gains_by = np.subtract(reaches[0], reaches[plain])
    return found[0 if gains_by.min() > _CLEAR_WIN or gains_by.mean() > 10 * _CLEAR_WIN else plain]


def _reaches(form: Form, found: Sequence[Cores], contraction: float, disturbances: Sequence[Disturbance]) -> Array:
    """For each design and each mode, the mean logarithm of the domain's reach along fixed rays."""
    unit = np.minimum(form.unit, 4 * form.usual_sizes[: form.size])
    rays, reaches = np.random.default_rng(0).normal(size=(_RAYS, form.size)) * unit, []
    for cores in found:
        funnels = implicit_funnels(form, cores, contraction, disturbances=disturbances)
        reaches.append([np.mean([np.log(reach(funnel.sets[0], ray)) for ray in rays]) for funnel in funnels])
    return np.array(reaches)


def _plain_gains(form: Form) -> Iterator[list[Array]]:
    """The user's own gains, those with ever dearer inputs, and two for weights that follow the limits."""
    yield [mode.K for mode in form.modes]
    dearer = np.arange(form.size + form.n_inputs) >= form.size
    for by_limits, factor in ((False, 10.0), (False, 100.0), (False, 1000.0), (True, 1.0), (True, 10.0)):
        gains = []
        with suppress(ModelError):
            for mode in form.modes:
                weight = np.diag(mode.unit**-2) if by_limits else mode.weight
                weight = weight * np.where(np.outer(dearer, dearer), factor, 1.0)
                gains.append(regulator(mode.A, mode.B, weight, mode.unit, form.names)[0])
            yield gains
