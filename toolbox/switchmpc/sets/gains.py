"""The candidates for the gains of the cores."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import ceil

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError, ModelError, SolverError
from ..form.lqr import regulator
from ..form.plant import Cover
from ..form.standard import Form
from ..geometry.body import HULL_DIMENSIONS
from .contest import Contest
from .cores import core_sets, slowest_decay
from .disturbance import Disturbance
from .families import Sets
from .implicit import Cores, implicit_funnels
from .transfers import Transfers, planned_transfers
from .tuning import Tuner

_MOST_HIDDEN_MOVES = 24
# The share of the loops' decay that is spent on making near twins of a core's rows redundant.
_THRIFT = 0.24
_QUICKEST_DECAY, _SLOW_DECAY = 0.9, 0.98
FEW_ROWS, _USUAL_ROWS, _ROWS_A_STATE = 500, 1500, 80
# The steps that a tuned loop may take to decay by a factor of e, at first, and how that falls with each failure.
_SLOWEST, _SPEED_UPS = 3000.0, (4.0, 1.35, 1.35, 5.0, 1.0)
_NO_FASTER = 0.95
# Further gains are tried while the work so far, in rows times states, is below this.
_WORTH_ANOTHER_TRY = 2500
# With so many inputs on their way, rows come from the switches within the delay, and each try takes a minute.
_LONG_DELAY, _TRIES_OF_LONG_DELAYS = 30, 2


def best_cores(
    form: Form, contraction: float, disturbances: Sequence[Disturbance] = (), starts: Sequence[Array] = ()
) -> tuple[str, Cores]:
    """The cores that reach farthest, and a name for their gains."""
    # Gains that are chosen as if all transitions were allowed keep fewer transitions from costing domain.
    free, search = form.with_rules(form.rules.unrestricted()), _Search(form, contraction, disturbances)
    if free.successors != form.successors and free.shares_centre:
        with suppress(CollapseError, ComplexityError, SolverError):
            label, cores = best_cores(free, contraction, disturbances, starts)
            if sum(len(core.H) for core in cores.sets) > limits.CORE_ROWS:
                return label, cores  # they are valid as they are, and too dear to build again
            search.attempt(label, cores.gains, limits.CORE_ROWS, None)
    if not search.contest.candidates:
        for transfers in [None] if form.shares_centre else [planned_transfers(form), None]:
            if search.rows <= 2 * FEW_ROWS:
                search.try_all(Tuner(form, disturbances, starts, transfers))
    if not search.contest.candidates:
        error = search.contest.failures[-1][1]
        raise type(error)(
            f"no implicit design was found: {error}. Their linear feedback has to cope with each switch at the dwell "
            f"times {form.dwell}; exact sets need not, and longer dwell times help"
        )
    winner = search.contest.winner
    assert winner.sets.cores is not None
    return winner.label, winner.sets.cores


class _Search:
    def __init__(self, form: Form, contraction: float, disturbances: Sequence[Disturbance]) -> None:
        self._form, self._contraction, self._disturbances = form, contraction, disturbances
        self.contest, self.rows = Contest(Cover()), 0

    def try_all(self, tuner: Tuner) -> None:
        """Gentle gains reach farthest, but their cores can have too many rows. Then the tuning asks for more speed."""
        form, slowest, failed_at, found = self._form, _SLOWEST, np.inf, False
        for number, speed_up in enumerate(_SPEED_UPS):
            tuned = tuner.tuned(self._contraction, slowest)
            decay = slowest_decay(form, tuned[0], self._contraction)
            slowness = 1 / (1 - decay) if decay < 1 else np.inf
            # If speed is not to be had, or has not helped, more rows are the only way.
            is_stuck = slowness >= _NO_FASTER * failed_at
            most = limits.CORE_ROWS if is_stuck or number > 2 else _USUAL_ROWS + _ROWS_A_STATE * form.size
            if (found := self.attempt("tuned gains", tuned[0], most, tuner.transfers)) or is_stuck:
                break
            slowest, failed_at = min(slowest, slowness) / speed_up, slowness
        for label, gains in [*_plain_gains(form), *(("less tuned gains", each) for each in tuned[1:])]:
            work = (self.rows + FEW_ROWS * len(self.contest.failures)) * form.size
            if found and (work > _WORTH_ANOTHER_TRY or label == "less tuned gains"):
                break
            found |= self.attempt(label, gains, FEW_ROWS if found else limits.CORE_ROWS, tuner.transfers)

    def attempt(self, label: str, gains: list[Array], most_rows: int, transfers: Transfers | None) -> bool:
        form, contraction = self._form, self._contraction
        outgrown = sum(isinstance(error, ComplexityError) for _, error in self.contest.failures)
        if form.size - form.n_states > _LONG_DELAY and outgrown >= _TRIES_OF_LONG_DELAYS:
            return False
        try:
            if (decay := slowest_decay(form, gains, contraction)) >= 1:
                raise CollapseError("the gains that were tried have a cycle of stays that does not contract")
            # Quick loops in few dimensions have few rows anyway.
            thrift = _THRIFT if form.size > HULL_DIMENSIONS else _THRIFT / 3 if decay > _SLOW_DECAY else 0.0
            tightening = max(decay, _QUICKEST_DECAY) ** -thrift
            # A little extra contraction leaves room for rounding at each switch.
            factor, most_rows = contraction / (1 + tolerances.FUNNEL_MARGIN), min(most_rows, limits.CORE_ROWS)
            sets = core_sets(form, gains, factor, self._disturbances, tightening, most_rows, transfers)
            cores = Cores(gains, sets, (1,), max(ceil(_MOST_HIDDEN_MOVES / form.n_inputs), 8), transfers)
            funnels = implicit_funnels(form, cores, contraction, disturbances=self._disturbances)
        except (CollapseError, ComplexityError, SolverError) as error:
            self.contest.failures.append((label, error))
            return False
        self.contest.enter(label, Sets(form, funnels, contraction, 0.0, cores))
        self.rows += sum(len(core.H) for core in sets)
        return True


def _plain_gains(form: Form) -> Iterator[tuple[str, list[Array]]]:
    """The user's own gains, those with ever dearer inputs, and two for weights that follow the limits."""
    yield "the modes' own gains", [mode.K for mode in form.modes]
    dearer = np.arange(form.size + form.n_inputs) >= form.size
    for by_limits, factor in ((False, 10.0), (False, 100.0), (False, 1000.0), (True, 1.0), (True, 10.0)):
        gains = []
        with suppress(ModelError):
            for mode in form.modes:
                weight = np.diag(mode.unit**-2) if by_limits else mode.weight
                weight = weight * np.where(np.outer(dearer, dearer), factor, 1.0)
                gains.append(regulator(mode.A, mode.B, weight, mode.unit, form.names)[0])
            yield f"gains for {'the limits' if by_limits else 'Q'} and {factor:g} R", gains
