"""The candidates for a design's sets, in the order in which they are built."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError, NotConvergedError, OutOfWorkError, SolverError
from ..form.graph import SwitchingGraph
from ..form.lqr import spectral_radius
from ..form.motion import steps_to_the_centre
from ..geometry.body import HULL_DIMENSIONS
from ..geometry.simplify import Simplifier
from . import corner_cores
from .centring import no_safe_steady_state
from .contest import Candidate, Contest, Entry
from .coverage import tree_bound
from .families import Sets, exact_sets, from_cores, possible_contraction
from .funnel import Ending
from .gains import FEW_ROWS, best_cores, with_joined_cores
from .implicit import Cores
from .maximal import Growth
from .request import USUAL_CONTRACTION, Request
from .tails import TailSearch

# Sets with this median share of the possible reach end the search.
_GOOD_ENOUGH = {"exact": 0.93, "implicit": 0.85}
# Sets of linear feedback are not tried against a leader that has this share.
_BEYOND_LINEAR_FEEDBACK = 0.75
# The median misses a domain that is short on one side only, so each ray's share has to reach this too.
_EVEN_ENOUGH = 0.45
# Funnels and targets that get less than this share of the way have other endings tried.
_FAR_ENOUGH, _NEARLY_FULL = 0.9, 0.995
# A funnel does not lead all the way to the centre if that takes longer than this, unless it contracts at each switch.
_LONG_WAY = 300
_MOST_STATES_MEASURED = 16
_FAILURES = (ComplexityError, CollapseError, NotConvergedError, SolverError)
_ENDINGS = {Ending.ANY_STEADY_STATE: " about any steady state", Ending.SAFE_SET: " with no terminal set"}


@dataclass(frozen=True)
class Choice:
    """``shares`` is the coverage against a quick bound, if it was measured. ``obstacle`` kept exact sets out."""

    sets: Sets
    shares: Array | None = None
    obstacle: str = ""
    record: list[Entry] = field(default_factory=list)


def chosen_sets(request: Request) -> Choice:
    try:
        return _Search(request).choice()
    except (CollapseError, NotConvergedError):
        # A slow motion that no input reaches leaves less than the usual contraction and room.
        form = request.form
        decays = [spectral_radius(form.modes[m].closed) ** form.graph.shortest(m) for m in form.graph.lasting_modes]
        least_decay = 1 - max(decays, default=0.0)
        if request.contraction < USUAL_CONTRACTION or least_decay > 2 * (1 - USUAL_CONTRACTION):
            raise
    return _Search(
        replace(request, contraction=max(request.contraction, 1 - least_decay / 4), gap=least_decay / 8)
    ).choice()


def stronger_sets(request: Request, widest: Sets, contraction: float) -> Sets:
    """Return a rung of the ladder: sets of the same kind, for a stronger contraction."""
    request = replace(request, form=widest.form, kind="auto", contraction=contraction, disturbances=widest.disturbances)
    if widest.cores is None:
        return _exact(request, widest.ending)
    _, cores = best_cores(replace(request, cover=request.cover._replace(points=(), scenario=None)))
    return _implicit(request, cores._replace(tails=widest.cores.tails, most_moves=widest.cores.most_moves))


def _exact(request: Request, ending: Ending, second_try: bool = False) -> Sets:
    """Whoever asks for exact sets, or sets their facets, is taken to have the time."""
    form, budget = request.form, request.budget
    simplify = Simplifier(form.size, request.max_facets, count_work=budget.spend_on_a_hull)
    is_left_open = request.kind == "auto" and request.max_facets is None
    allowance = budget.for_exact_sets(form.size, second_try, form.n_inputs if request.has_corner_models else 0)
    if request.has_corner_models and ending is Ending.CENTRE:
        allowance = min(allowance, budget.for_funnels_of_corner_models)
    with budget.allowing(allowance if is_left_open else np.inf):
        growth = Growth(request.contraction, ending, request.gap, simplify, budget)
        return exact_sets(form, growth, request.disturbances)


def _implicit(request: Request, cores: Cores) -> Sets:
    contraction = possible_contraction(request.form, request.contraction)
    return from_cores(request.form, cores, contraction, request.disturbances)


def _lesser_notices(graph: SwitchingGraph) -> list[int]:
    half = min(map(graph.shortest, graph.lasting_modes), default=0) // 2
    return [notice for notice in dict.fromkeys((half, 0)) if notice < graph.notice and graph.lasting_modes]


class _Search:
    def __init__(self, request: Request) -> None:
        self._request, self._contest = request, Contest(request, request.form if request.form.graph.notice else None)
        self._measures = request.form.size <= _MOST_STATES_MEASURED and not request.any_will_do

    def choice(self) -> Choice:
        request, contest, form = self._request, self._contest, self._request.form
        # Robust designs of five states are polyhedra wherever they can be.
        most_exact = HULL_DIMENSIONS + 1 if request.disturbances and form.is_classic else HULL_DIMENSIONS
        # In four dimensions exact sets are slow, and slowest on the long way in from a range.
        is_slow = form.size == HULL_DIMENSIONS and bool(np.isfinite(form.placement.ranges.bounds).any())
        if request.kind == "exact" or (request.kind == "auto" and form.size <= most_exact and not is_slow):
            self._enter_exact()
        ran_out = any(isinstance(each.error, OutOfWorkError) for each in contest.failures)

        if request.kind != "exact" and not self._is_done():
            self._enter_implicit(request)
        # Each step of notice that implicit sets count on takes a free move from their plans, so less may reach farther.
        for notice in _lesser_notices(form.graph) if request.kind != "exact" else ():
            if not self._is_done():
                self._enter_implicit(replace(request, form=form.with_graph(form.graph.with_notice(notice))))
        deserves_a_second_try = is_slow or (ran_out and form.size < HULL_DIMENSIONS)
        if request.kind == "auto" and deserves_a_second_try and not self._is_done() and not self._has_slow_cores():
            self._enter_exact(second_try=True)

        if request.kind != "implicit" and request.has_corner_models and not self._is_done():
            self._enter_corner_cores()

        errors = [each.error for each in contest.failures]
        if not contest.candidates:
            raise next((error for error in errors if isinstance(error, CollapseError)), errors[-1])
        obstacle = ""
        if errors and request.max_facets is not None:
            obstacle = errors[0].headline
        elif request.kind == "auto" and form.size > HULL_DIMENSIONS:
            obstacle = f"they are too costly for {form.size} states"
        shares = None if self._is_trusted() else contest.winner.shares
        return Choice(contest.winner.sets, shares, obstacle, contest.record())

    def _enter(self, label: str, build: Callable[[], Sets]) -> Candidate | None:
        try:
            self._contest.enter(label, build())
        except _FAILURES as error:
            self._contest.note_failure(label, error)
            return None
        return self._contest.candidates[-1]

    def _enter_exact(self, second_try: bool = False) -> None:
        """A funnel to the centre promises most. Where the centre is hard to reach, another ending keeps the domain."""
        request, form = self._request, self._request.form

        def enter(ending: Ending, gap: float) -> Candidate | None:
            label = f"exact sets{_ENDINGS.get(ending, '')}{', with more work' if second_try else ''}"
            return self._enter(label, partial(_exact, replace(request, gap=gap), ending, second_try))

        contracts = form.graph.can_switch and possible_contraction(form, request.contraction) < 1
        way = steps_to_the_centre(form)
        if way <= (limits.FUNNEL if contracts else _LONG_WAY):
            found = enter(Ending.CENTRE, request.gap)
            # Under a wrong model, the limit may hold states that no controller can bring near the centre.
            if found is None and not form.plant.covers_its_error:
                return
            if found is not None and (request.any_will_do or not self._falls_short(found)):
                return
        # The gap is a share of the way to the centre, which each stay has to make up. So it is less than a step of it.
        gap = min(request.gap, 1 / max(way, 1))
        enter(Ending.SAFE_SET if request.disturbances else Ending.ANY_STEADY_STATE, gap)

    def _falls_short(self, found: Candidate) -> bool:
        least_fill = _NEARLY_FULL if self._request.form.plant.covers_its_error else _FAR_ENOUGH
        return found.sets.is_cut_short or found.sets.fill < least_fill or self._lacks_targets(found)

    def _is_trusted(self) -> bool:
        """Whether the leader is not held against the bound. Whoever asks for small implicit sets knows their loss."""
        sets = self._contest.winner.sets
        if not self._measures:
            return True
        if sets.is_of_linear_feedback:
            return False
        if not sets.is_exact:
            return self._request.kind == "implicit" and sets.form.size < HULL_DIMENSIONS
        return sets.simplification <= tolerances.HARMLESS_SIMPLIFICATION and not sets.is_cut_short

    def _is_done(self) -> bool:
        if not self._contest.candidates:
            return False
        leader = self._contest.winner
        sets = leader.sets
        if self._measures and self._lacks_targets(leader):
            return False
        if self._is_trusted() or (sets.is_exact and sets.form.size > HULL_DIMENSIONS):
            return sets.is_exact or leader.covers or self._request.any_will_do
        # The rays can miss a narrow loss, which a funnel's own fill still shows.
        is_even = min(leader.shares.min(), sets.fill) >= _EVEN_ENOUGH
        return leader.covers and is_even and np.median(leader.shares, axis=1).min() >= _GOOD_ENOUGH[sets.kind]

    def _lacks_targets(self, found: Candidate) -> bool:
        sets = found.sets
        if not sets.holds_little:
            return False
        if self._request.needs_targets or found.target_reaches.min() < _EVEN_ENOUGH:
            return True
        return not found.holds_covered_targets

    def _has_slow_cores(self) -> bool:
        """Exact funnels of such a plant would be too long for any budget."""
        found = [each.sets.cores for each in self._contest.candidates if each.sets.cores]
        return any(len(core.H) > FEW_ROWS for cores in found for core in cores.sets)

    def _enter_implicit(self, request: Request) -> None:
        form = request.form
        request = replace(request, contraction=possible_contraction(form, request.contraction))
        try:
            gains, cores = best_cores(request)
        except _FAILURES as error:
            for mode in () if form.shares_centre else form.graph.lasting_modes:
                if not tree_bound(form, mode).allows(None):
                    raise no_safe_steady_state(form, mode, "the distance between the modes' steady states") from None
            self._contest.note_failure("implicit sets", error)
            return
        if self._measures:
            cores = self._joined_if_better(request, cores)

        def enter(own: Cores) -> None:
            label = f"implicit sets, {gains}, {own.most_moves} moves in a dwell time and {list(own.tails)} after it"
            label += f", counting on a notice of {form.graph.notice}" * bool(self._request.form.graph.notice)
            self._enter(label, partial(_implicit, request, own))

        tails = TailSearch(self._contest, request, cores, enter, self._is_done)
        self._measures &= tails.can_be_measured
        tails.run(self._measures)

    def _enter_corner_cores(self) -> None:
        """The best of them enters the contest."""
        request, budget = self._request, self._request.budget
        if request.form.size > corner_cores.MOST_STATES or request.is_narrowed or request.form.graph.has_clocks:
            return
        if self._contest.candidates and np.median(self._contest.winner.shares, axis=1).min() >= _BEYOND_LINEAR_FEEDBACK:
            return
        trial, before = Contest(request), budget.spent
        for label, gains in corner_cores.gains_to_try(request):
            try:
                with budget.allowing(budget.for_a_gain):
                    trial.enter(label, corner_cores.corner_cores(request, gains))
            except _FAILURES as error:
                trial.note_failure(label, error)
            allowed = budget.for_better_gains if trial.candidates else budget.for_the_first_gain
            if budget.spent - before > allowed or (trial.candidates and request.any_will_do):
                break
        label = "invariant sets of linear feedback on the corner models"
        if trial.candidates:
            self._contest.enter(f"{label}, {trial.winner.label}", trial.winner.sets)
        else:
            self._contest.note_failure(label, trial.failures[0].error)

    def _joined_if_better(self, request: Request, cores: Cores) -> Cores:
        """Cores about any shared steady state take longer to find, so only targets that fall short ask for them."""
        trial = Contest(replace(request, any_will_do=True))
        try:
            trial.enter("about the centre", _implicit(request, cores))
            if trial.winner.target_reaches.min() < _FAR_ENOUGH and (joined := with_joined_cores(request, cores)):
                trial.enter("about any steady state", _implicit(request, joined))
        except _FAILURES as error:
            self._contest.note_failure("invariant sets about any steady state", error)
        return (trial.winner.sets.cores or cores) if trial.candidates else cores
