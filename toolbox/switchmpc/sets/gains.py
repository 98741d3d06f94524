"""The candidates for the gains of the cores."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from math import ceil

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError, ModelError, SolverError
from ..form.plant import Cover
from ..form.standard import Form
from ..geometry.body import HULL_DIMENSIONS, Body
from .contest import Contest
from .cores import Room, core_sets
from .covering import starts_of
from .cycles import slowest_decay
from .families import Sets
from .implicit import Cores, implicit_funnels
from .join import JoinedCores, limited_steady_states, loop_about
from .loops import SwitchedLoop
from .request import Request
from .transfers import Transfers, planned_transfers
from .tuning import Tuner

FEW_ROWS = 500

_MOST_MOVES = 24
# A budget for cores is meant for up to so many states, and grows with their square from there.
_FEW_STATES = 6
# The share of the loops' decay that is spent on making near twins of a core's rows redundant.
_THRIFT = 0.24
_QUICKEST_DECAY, _SLOW_DECAY = 0.9, 0.98
_USUAL_ROWS, _ROWS_A_STATE = 1500, 80
# The steps that a tuned loop may take to decay by a factor of e, at first, and how that falls with each failure.
_SLOWEST, _SPEED_UPS = 3000.0, (4.0, 1.35, 1.35, 5.0, 1.0)
_NO_FASTER = 0.95
# After a success, further gains are tried while the rows so far, times the states, are fewer than this.
_WORTH_ANOTHER_TRY = 2500
_FAILURES = (CollapseError, ComplexityError, SolverError)


def best_cores(request: Request) -> tuple[str, Cores]:
    """Return a name for the gains whose cores reach farthest, and those cores."""
    form, search = request.form, _Search(request)
    # Gains that are chosen as if all transitions were allowed keep fewer transitions from costing domain.
    free = form.with_graph(form.graph.unrestricted())
    if free.graph != form.graph and free.shares_centre:
        with suppress(*_FAILURES):
            label, cores = best_cores(replace(request, form=free))
            if sum(len(core.H) for core in cores.sets) > limits.CORE_ROWS:
                return label, cores  # they are valid as they are, and too dear to build again
            search.attempt(label, cores.gains, Room(limits.CORE_ROWS), None)
    if not search.contest.candidates:
        for transfers in [None] if form.shares_centre else [planned_transfers(form), None]:
            if search.rows <= 2 * FEW_ROWS:
                search.try_all(Tuner(form, request.disturbances, starts_of(form, 0, request.cover), transfers))
    if not search.contest.candidates:
        error = search.contest.failures[-1].error
        raise type(error)(
            f"no implicit design was found: {error}. Their linear feedback has to cope with each switch at "
            f"{form.graph.timing_text}; exact sets need not, and longer dwell times help"
        )
    winner = search.contest.winner
    assert winner.sets.cores is not None
    return winner.label, winner.sets.cores


def with_joined_cores(request: Request, cores: Cores) -> Cores | None:
    """Add cores about the limited steady states that all modes share, where the plain ones cannot be scaled there."""
    form = request.form
    if (form.shares_centre and not request.disturbances) or (steady := limited_steady_states(form)) is None:
        return None
    loop = loop_about(form, steady, cores.gains, request.disturbances, cores.transfers)
    with request.budget.allowing(request.budget.for_joined_cores):
        sets = _cores_of(loop, request, cores.gains, Room(_usual_rows(form)))
    return cores._replace(joined=JoinedCores(steady, sets))


def _usual_rows(form: Form) -> int:
    return min(_USUAL_ROWS + _ROWS_A_STATE * form.size, limits.CORE_ROWS)


def _decay(request: Request, gains: list[Array]) -> float:
    form = request.form
    maps = [mode.A + mode.B @ gain for mode, gain in zip(form.modes, gains, strict=True)]
    return slowest_decay(maps, form.graph, form.unit, request.contraction)[0]


def _cores_of(loop: SwitchedLoop, request: Request, gains: list[Array], room: Room) -> list[Body]:
    if (decay := _decay(request, gains)) >= 1:
        raise CollapseError(
            "the gains that were tried are unstable under a switching pattern that the dwell times allow"
        )
    if len(loop.unit) > HULL_DIMENSIONS:
        thrift = _THRIFT
    elif decay > _SLOW_DECAY:
        thrift = _THRIFT / 3
    else:  # quick loops in few dimensions have few rows anyway
        thrift = 0.0
    tightening = max(decay, _QUICKEST_DECAY) ** -thrift
    # A little extra contraction leaves room for rounding at each switch.
    contraction = request.contraction / (1 + tolerances.FUNNEL_MARGIN)
    with (
        request.budget.a_try(),
        request.budget.allowing(request.budget.for_cores * max(request.form.size / _FEW_STATES, 1) ** 2),
    ):
        return core_sets(loop, contraction, tightening, room, request.budget)


class _Search:
    def __init__(self, request: Request) -> None:
        self._request = request
        self.contest, self.rows = Contest(replace(request, kind="implicit", cover=Cover(), any_will_do=True)), 0

    def try_all(self, tuner: Tuner) -> None:
        """Gentle gains reach farthest, but their cores can have too many rows. Then the tuning asks for more speed."""
        request, form = self._request, self._request.form
        slowest, failed_at, found = _SLOWEST, np.inf, False
        for number, speed_up in enumerate(_SPEED_UPS):
            tuned, *less_tuned = tuner.tuned(request.contraction, slowest)
            decay = _decay(request, tuned)
            slowness = 1 / (1 - decay) if decay < 1 else np.inf
            # If speed is not to be had, or has not helped, more rows are the only way.
            is_stuck = slowness >= _NO_FASTER * failed_at
            is_last_resort = is_stuck or number > 2
            room = Room(limits.CORE_ROWS) if is_last_resort else Room(_usual_rows(form), counts_waiting=True)
            found = self.attempt("tuned gains", tuned, room, tuner.transfers)
            if found or is_stuck or not request.budget.allows_another_try:
                break
            if request.any_will_do and isinstance(self.contest.failures[-1].error, CollapseError):
                break  # more speed mends too many rows, but seldom this
            slowest, failed_at = min(slowest, slowness) / speed_up, slowness
        for label, gains in plain_gains(form):
            is_dear = (self.rows + FEW_ROWS * len(self.contest.failures)) * form.size > _WORTH_ANOTHER_TRY
            if found and (is_dear or request.any_will_do):
                break
            found |= self.attempt(label, gains, Room(FEW_ROWS if found else limits.CORE_ROWS), tuner.transfers)
        for gains in less_tuned:
            found = found or self.attempt("less tuned gains", gains, Room(limits.CORE_ROWS), tuner.transfers)

    def attempt(self, label: str, gains: list[Array], room: Room, transfers: Transfers | None) -> bool:
        request, form = self._request, self._request.form
        if self.contest.failures and not request.budget.allows_another_try:
            return False
        rows = [mode.all_rows for mode in form.modes]
        loop = SwitchedLoop.under_gains(form, gains, rows, request.disturbances, transfers)
        try:
            sets = _cores_of(loop, request, gains, room)
            cores = Cores(gains, sets, (1,), max(ceil(_MOST_MOVES / form.n_inputs), 8), transfers)
            funnels = implicit_funnels(form, cores, request.contraction, disturbances=request.disturbances)
        except _FAILURES as error:
            self.contest.note_failure(label, error)
            return False
        self.contest.enter(label, Sets(form, funnels, request.contraction, cores=cores))
        self.rows += sum(len(core.H) for core in sets)
        return True


def plain_gains(form: Form) -> Iterator[tuple[str, list[Array]]]:
    """The user's own gains, those with ever dearer inputs, and two for weights that follow the limits."""
    yield "the modes' own gains", [mode.K for mode in form.modes]
    dearer = np.arange(form.size + form.n_inputs) >= form.size
    for by_limits, factor in ((False, 10.0), (False, 100.0), (False, 1000.0), (True, 1.0), (True, 10.0)):
        gains = []
        with suppress(ModelError):
            for mode in form.modes:
                weight = np.diag(mode.unit**-2) if by_limits else mode.weight
                weight = weight * np.where(np.outer(dearer, dearer), factor, 1.0)
                gains.append(mode.source.regulator_for(weight, mode.unit)[0])
            yield f"gains for {'the limits' if by_limits else 'Q'} and {factor:g} R", gains
