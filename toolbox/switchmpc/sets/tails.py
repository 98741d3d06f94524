"""The candidates for the tails of implicit sets. Large QPs are dear to measure, so few of them are built."""

from __future__ import annotations

from collections.abc import Callable
from math import ceil
from typing import NamedTuple

from ..form.walks import longest_dwell
from .contest import Contest
from .implicit import Cores, Size, implicit_size
from .request import LEAST_HORIZON, Request

Tails = tuple[int, ...]

# The widest tails are the first of these whose QP is no larger than this.
_WIDE_TAILS: tuple[Tails, ...] = ((4, 8), (2, 8), (1, 8), (8,), (5,), (3,), (2,))
_WIDE_TAIL_OF_ONE_MODE = 30
_LARGEST_QP = Size(rows=16_000, variables=280)
_SHORTER_TAILS, _LONGER_TAILS = (8, 4), (16, 40)
# A lean leg has about this many variables in its dwell time, and at most this tail.
_LEAN_VARIABLES, _LEAN_TAIL = 4, 6
# Where all tails so far reach within this share of each other, deeper ones are not tried.
_LITTLE_TO_GAIN = 0.03


class _Layout(NamedTuple):
    """The tails, and the most moves of a leg in its dwell time."""

    tails: Tails
    most_moves: int


class TailSearch:
    """``enter`` takes cores into the contest, and ``is_done`` says whether its leader is good enough."""

    def __init__(
        self,
        contest: Contest,
        request: Request,
        cores: Cores,
        enter: Callable[[Cores], None],
        is_done: Callable[[], bool],
    ) -> None:
        self._contest, self._request, self._cores = contest, request, cores
        self._enter, self._is_done = enter, is_done
        self._tried: set[_Layout] = set()
        self._is_one_mode = len(request.form.modes) == 1
        self._lean_moves = ceil(_LEAN_VARIABLES / request.form.n_inputs)
        choices = (((_WIDE_TAIL_OF_ONE_MODE,),) if self._is_one_mode else ()) + _WIDE_TAILS
        self._widest = next((tails for tails in choices if self._is_within(tails, _LARGEST_QP)), (1,))

    @property
    def can_be_measured(self) -> bool:
        size = self._size(self._widest)
        return size.rows * size.variables <= _LARGEST_QP.rows * _LARGEST_QP.variables

    def run(self, measures: bool) -> None:
        if measures and self._widest != (1,) and self._a_lean_one_will_do():
            return
        self._try_longer_ones(is_gaining=self._wins(self._widest))
        if measures and self._contest.candidates:
            self._try_smaller_ones()

    def _a_lean_one_will_do(self) -> bool:
        self._wins((1,), self._lean_moves)
        if self._is_one_mode:
            middling = self._widest
        else:
            middling = (2, 4) if len(self._widest) > 1 and self._fits((2, 4)) else (4,)
            middling = min(middling, self._widest, key=self._size)
        is_lean_enough = not self._wins(middling) and self._fits(middling)
        if not is_lean_enough and self._wins(self._longest_that_fits(_LEAN_TAIL, self._lean_moves), self._lean_moves):
            is_lean_enough = len(self._widest) == 1 or self._contest.spread < _LITTLE_TO_GAIN
        return is_lean_enough and self._is_done()

    def _try_longer_ones(self, is_gaining: bool) -> None:
        """They get one try for more reach, and further ones only for cover."""
        contest, widest = self._contest, self._widest[-1]
        longer = sorted(tail for tail in {2 * widest, *_LONGER_TAILS} if widest < tail <= _LONGER_TAILS[-1])
        for number, tail in enumerate(longer if contest.candidates else ()):
            wants_reach = is_gaining and not number and tail <= _LONGER_TAILS[0] and not self._is_done()
            if wants_reach or not contest.winner.covers:
                self._wins((tail,))
        # With one mode, a step of the tail costs only its move. So the tail can be long enough to stop.
        if self._is_one_mode and is_gaining and self._request.stop.steps > widest:
            self._wins((self._request.stop.steps,))

    def _try_smaller_ones(self) -> None:
        leader = self._contest.winner
        if leader.sets.cores is not None and leader.size > self._request.budget.size.variables:
            self._wins(self._longest_that_fits(leader.sets.cores.tails[-1], self._cores.most_moves))
        for tail in _SHORTER_TAILS:
            if self._size((tail,)).variables < self._contest.winner.size and not self._wins((tail,)):
                break

    def _wins(self, tails: Tails, most_moves: int | None = None) -> bool:
        moves = min(most_moves or self._cores.most_moves, longest_dwell(self._request.form.graph))
        layout = _Layout(tails, moves)
        if not self._request.form.graph.lasting_modes:
            layout = layout._replace(tails=(1,) * len(tails))  # the stays set the tails, so only their number counts
        if layout not in self._tried:
            self._tried.add(layout)
            self._enter(self._cores._replace(tails=layout.tails, most_moves=moves))
        if not self._contest.candidates or (leader := self._contest.winner.sets).cores is None:
            return False
        return _Layout(leader.cores.tails, leader.cores.most_moves) == layout and leader.form is self._request.form

    def _size(self, tails: Tails, most_moves: int | None = None) -> Size:
        cores = self._cores._replace(tails=tails, most_moves=most_moves or self._cores.most_moves)
        return implicit_size(self._request.form, cores, LEAST_HORIZON, bool(self._request.disturbances))

    def _is_within(self, tails: Tails, largest: Size) -> bool:
        size = self._size(tails)
        return size.rows <= largest.rows and size.variables <= largest.variables

    def _fits(self, tails: Tails, most_moves: int | None = None) -> bool:
        return self._size(tails, most_moves).variables <= self._request.budget.size.variables

    def _longest_that_fits(self, longest: int, most_moves: int) -> Tails:
        return next(((tail,) for tail in range(longest, 1, -1) if self._fits((tail,), most_moves)), (1,))
