"""The candidates for a design's sets, in the order in which they are built. Budgets count work, so designs repeat."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import ceil

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError, NotConvergedError, SolverError
from ..form.lqr import spectral_radius
from ..form.plant import Cover
from ..form.standard import Form
from ..geometry.body import HULL_DIMENSIONS
from ..geometry.simplify import Simplifier
from .artificial import resting_set
from .centring import no_safe_steady_state
from .contest import Contest, Verdict
from .coverage import reach, tree_bound
from .covering import covered_targets, starts_of
from .disturbance import Disturbance
from .families import Sets, exact_sets, from_cores, possible_contraction
from .gains import FEW_ROWS, best_cores
from .implicit import FITTING_VARIABLES, Cores, implicit_size

USUAL_CONTRACTION = 0.999
# The rows that exact sets may handle, by dimension: before implicit ones get their turn, and if those fall short.
_QUICK_BUDGETS = {1: 40_000_000, 2: 40_000_000, 3: 600_000, 4: 1_200_000}
_PATIENT_BUDGETS = {3: 3_000_000, 4: 400_000}
# Sets with this median share of the possible reach end the search.
_GOOD_ENOUGH = {"exact": 0.93, "implicit": 0.85}
_MOST_STATES_MEASURED = 16
# The widest tails are the first of these whose QP has no more than so many rows and variables.
_WIDE_TAILS = ((30,), (4, 8), (2, 8), (1, 8), (8,), (5,), (3,), (2,))
_LARGEST_QP = (16_000, 240)
_SHORTER_TAILS, _LONG_TAILS = (8, 4), (16, 40)
# A lean plan for a later switch has about this many variables in its dwell time, and at most this tail.
_LEAN_VARIABLES, _LEAN_TAIL = 4, 6
# Where all tails so far reach within this share of each other, deeper ones are not tried.
_LITTLE_TO_GAIN = 0.03
_FAILURES = (ComplexityError, CollapseError, NotConvergedError, SolverError)


@dataclass(frozen=True)
class Choice:
    """``shares`` is the coverage against a quick bound, if it was measured. ``obstacle`` kept exact sets out."""

    sets: Sets
    shares: Array | None = None
    obstacle: str = ""
    record: list[Verdict] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    """What the sets are asked for. With ``any_will_do``, the first that exist are taken.

    With ``needs_targets``, a wide domain is not enough: targets have to reach far, and not only to ``cover``.
    """

    form: Form
    kind: str
    contraction: float
    max_facets: int | None
    cover: Cover
    disturbances: Sequence[Disturbance] = ()
    gap: float = tolerances.FUNNEL_GAP
    any_will_do: bool = False
    needs_targets: bool = False

    def exact(self, budgets: dict[int, int]) -> Sets:
        form, is_free = self.form, self.kind == "auto" and self.max_facets is None
        simplify = Simplifier(form.size, self.max_facets, budget=budgets.get(form.size, np.inf) if is_free else np.inf)
        return exact_sets(form, self.contraction, simplify, self.disturbances, self.gap)

    def implicit(self, cores: Cores) -> Sets:
        contraction = possible_contraction(self.form, self.contraction)
        return from_cores(self.form, cores, contraction, self.disturbances)


def chosen_sets(request: Request) -> Choice:
    try:
        return _Search(request).choice()
    except (CollapseError, NotConvergedError):
        # A slow motion that no input reaches leaves less than the usual contraction and room.
        form = request.form
        room = 1 - max(
            spectral_radius(mode.closed) ** time for mode, time in zip(form.modes, form.entries, strict=True)
        )
        if request.contraction < USUAL_CONTRACTION or room > 2 * (1 - USUAL_CONTRACTION):
            raise
    return _Search(replace(request, contraction=max(request.contraction, 1 - room / 4), gap=room / 8)).choice()


def stronger_sets(request: Request, widest: Sets, contraction: float) -> Sets:
    """A rung of the ladder: sets of the same kind, for a stronger contraction."""
    request = replace(request, form=widest.form, kind="auto", contraction=contraction)
    if widest.cores is None:
        return request.exact(_QUICK_BUDGETS)
    _, cores = best_cores(widest.form, contraction, request.disturbances)
    return request.implicit(cores._replace(tails=widest.cores.tails, most_moves=widest.cores.most_moves))


class _Search:
    def __init__(self, request: Request) -> None:
        self._request, self._contest = request, Contest(request.cover, counts_size=request.kind == "auto")
        self._measures = request.form.size <= _MOST_STATES_MEASURED and not request.any_will_do

    def choice(self) -> Choice:
        request, contest, size = self._request, self._contest, self._request.form.size
        # Robust designs of five states are polyhedra wherever they can be.
        most_exact = HULL_DIMENSIONS + (bool(request.disturbances) and request.form.is_classic)
        # In four dimensions exact sets are slow, and slowest on the long way in from a range.
        is_slow = size == HULL_DIMENSIONS and np.isfinite(request.form.placement.ranges.bounds).any()
        if request.kind == "exact" or (request.kind == "auto" and size <= most_exact and not is_slow):
            self._enter("exact sets", partial(request.exact, _QUICK_BUDGETS))
        is_over_budget = any("budget" in str(error) for _, error in contest.failures) and size < HULL_DIMENSIONS
        if request.kind != "exact" and not self._is_done():
            self._enter_implicit()
        if (
            request.kind == "auto"
            and (is_slow or is_over_budget)
            and not self._is_done()
            and not self._has_slow_cores()
        ):
            self._enter("exact sets, with more work", partial(request.exact, _PATIENT_BUDGETS))
        errors = [error for _, error in contest.failures]
        if not contest.candidates:
            raise next((error for error in errors if isinstance(error, CollapseError)), errors[-1])
        obstacle = f"they are too costly for {size} states" if request.kind == "auto" and size > HULL_DIMENSIONS else ""
        if errors and request.max_facets is not None:
            obstacle = str(errors[0]).partition(";")[0]
        return Choice(
            contest.winner.sets, None if self._is_trusted() else contest.winner.shares, obstacle, contest.record()
        )

    def _enter(self, label: str, build: Callable[[], Sets]) -> None:
        try:
            self._contest.enter(label, build())
        except _FAILURES as error:
            self._contest.failures.append((label, error))

    def _is_trusted(self) -> bool:
        """Whether the leader is not held against the bound. Whoever asks for small implicit sets knows their loss."""
        sets, request = self._contest.winner.sets, self._request
        if sets.cores is not None:
            return not self._measures or (request.kind == "implicit" and sets.form.size < HULL_DIMENSIONS)
        is_whole = sets.simplification <= tolerances.HARMLESS_SIMPLIFICATION and not sets.is_cut_short
        return not self._measures or is_whole

    def _is_done(self) -> bool:
        if not self._contest.candidates:
            return False
        leader = self._contest.winner
        if self._measures and leader.sets.holds_little and self._lacks_targets(leader.sets):
            return False
        if self._is_trusted() or (leader.sets.cores is None and leader.sets.form.size > HULL_DIMENSIONS):
            return leader.sets.cores is None or leader.covers or self._request.any_will_do
        return leader.covers and np.median(leader.shares, axis=1).min() >= _GOOD_ENOUGH[leader.sets.kind]

    def _lacks_targets(self, sets: Sets) -> bool:
        if self._request.needs_targets:
            return True
        covered = covered_targets(sets.form, self._request.cover)
        return any(reach(resting_set(sets.funnels[mode]), z) < 1 for mode, _, z in covered)

    def _has_slow_cores(self) -> bool:
        """Exact funnels of such a plant would be too long for any budget."""
        found = [each.sets.cores for each in self._contest.candidates if each.sets.cores]
        return any(len(core.H) > FEW_ROWS for cores in found for core in cores.sets)

    def _enter_implicit(self) -> None:
        request, form, contest = self._request, self._request.form, self._contest
        contraction, starts = possible_contraction(form, request.contraction), starts_of(form, 0, request.cover)
        try:
            gains, cores = best_cores(form, contraction, request.disturbances, starts)
        except _FAILURES as error:
            for mode in range(0 if form.shares_centre else len(form.modes)):
                if not tree_bound(form, mode).allows(None):
                    raise no_safe_steady_state(form, mode, "the distance between the modes' steady states") from None
            contest.failures.append(("implicit sets", error))
        else:
            self._enter_tails(gains, cores)

    def _enter_tails(self, gains: str, cores: Cores) -> None:
        """Large QPs are dear to measure, so they are only built while longer tails still win something."""
        request, contest, entered = self._request, self._contest, set()

        def size(tails: tuple[int, ...], moves: int = cores.most_moves) -> tuple[int, int]:
            return implicit_size(request.form, cores._replace(tails=tails, most_moves=moves))

        def longest_that_fits(most: int, moves: int = cores.most_moves) -> tuple[int]:
            return next(((tail,) for tail in range(most, 1, -1) if size((tail,), moves)[1] <= FITTING_VARIABLES), (1,))

        def wins(tails: tuple[int, ...], moves: int = cores.most_moves) -> bool:
            own = cores._replace(tails=tails, most_moves=min(moves, max(request.form.entries)))
            if own[2:4] not in entered:
                entered.add(own[2:4])
                label = f"implicit sets, {gains}, tails {list(tails)}, hidden moves {own.most_moves}"
                self._enter(label, partial(request.implicit, own))
            leader = contest.winner.sets.cores if contest.candidates else None
            return leader is not None and leader[2:4] == own[2:4]

        choices, lean = _WIDE_TAILS[len(request.form.modes) > 1 :], ceil(_LEAN_VARIABLES / request.form.n_inputs)
        widest = next((tails for tails in choices if np.less_equal(size(tails), _LARGEST_QP).all()), (1,))
        self._measures &= bool(np.prod(size(widest)) <= np.prod(_LARGEST_QP))
        if self._measures and widest != (1,):
            wins((1,), lean)
            middling = (2, 4) if len(widest) > 1 and size((2, 4))[1] <= FITTING_VARIABLES else (4,)
            middling = widest if len(request.form.modes) == 1 else min(middling, widest, key=size)
            is_lean_enough = not wins(middling) and size(middling)[1] <= FITTING_VARIABLES
            if not is_lean_enough and wins(longest_that_fits(_LEAN_TAIL, lean), lean):
                is_lean_enough = len(widest) == 1 or contest.spread < _LITTLE_TO_GAIN
            if is_lean_enough and self._is_done():
                return
        is_gaining = wins(widest)
        # Still longer tails get one try for more reach, and further ones only for cover.
        for number, tail in enumerate(sorted(each for each in {2 * widest[-1], *_LONG_TAILS} if each > widest[-1])):
            wants_reach = is_gaining and not number and tail <= _LONG_TAILS[0] and not self._is_done()
            if contest.candidates and tail <= _LONG_TAILS[-1] and (wants_reach or not contest.winner.covers):
                wins((tail,))
        leader = contest.winner.sets.cores if self._measures and contest.candidates else None
        if leader is not None and contest.winner.size > FITTING_VARIABLES:
            wins(longest_that_fits(leader.tails[-1]))
        for tail in _SHORTER_TAILS if self._measures and contest.candidates else ():
            if size((tail,))[1] < contest.winner.size and not wins((tail,)):
                break
