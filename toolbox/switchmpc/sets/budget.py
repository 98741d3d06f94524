"""What the search for a design may spend, and how large the design should be.

Work is counted in arithmetic operations and not in seconds, so that designs repeat. A desktop core does about
5e8 of them in a second.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ..errors import OutOfWorkError

# A row of a convex hull costs this much, and each hull as much as this many rows more.
_A_HULL_ROW, _ROWS_A_HULL = 1000, 200
_A_BATCH, _BATCH_OVER_PIVOTS = 1e6, 4


@dataclass(frozen=True)
class TargetSize:
    """The size to which a design keeps unless a larger one is clearly better: 256 kB each of flash and RAM in C."""

    # The solver's memory grows with the square of this.
    variables: int = 133
    # The numbers in the sets that plans end in, and those that each step of a funnel adds anyway.
    numbers: int = 23_000
    numbers_a_step: int = 10
    numbers_a_robust_step: int = 24
    # The share of reach for which a design may pass this size.
    price: float = 0.03


@dataclass
class Budget:
    """One search's count of its work. Each candidate gets an allowance, and none is begun once failures took all."""

    size: TargetSize = TargetSize()
    for_failures: float = 5e10
    for_cores: float = np.inf
    for_joined_cores: float = np.inf
    # For the invariant sets of corner models: under one gain, until the first are found, and for better ones.
    for_a_gain: float = 1.5e9
    for_the_first_gain: float = 4e9
    for_better_gains: float = 1.2e9
    # Exact funnels to the centre are only a first try under corner models, as sets with no terminal set follow.
    for_funnels_of_corner_models: float = 1.5e9
    spent: float = 0.0
    wasted: float = 0.0
    _ceiling: float = np.inf

    @staticmethod
    def for_exact_sets(states: int, second_try: bool, projected_inputs: int = 0) -> float:
        """Return their allowance before implicit sets get their turn, or for a second try if those fall short.

        With several models, each hull has the inputs as dimensions too, and costs more than is counted.
        """
        if second_try:
            allowance = {3: 3e9, 4: 4e8}.get(states, np.inf)
        else:
            allowance = {1: 4e10, 2: 4e10, 3: 6e8, 4: 1.2e9}.get(states, np.inf)
        if not projected_inputs:
            return allowance
        return min(allowance, {2: 1e10, 3: 1e10, 4: 3e9}.get(states + projected_inputs, 0.0))

    @property
    def allows_another_try(self) -> bool:
        return self.wasted < self.for_failures

    @property
    def left(self) -> float:
        return self._ceiling - self.spent

    @contextmanager
    def allowing(self, work: float) -> Iterator[None]:
        outer, self._ceiling = self._ceiling, min(self._ceiling, self.spent + work)
        try:
            yield
        finally:
            self._ceiling = outer

    @contextmanager
    def a_try(self) -> Iterator[None]:
        """What an attempt that fails has spent counts as wasted."""
        before = self.spent
        try:
            yield
        except Exception:
            self.wasted += self.spent - before
            raise

    def spend_on_a_hull(self, rows: int) -> None:
        self._spend(_A_HULL_ROW * (rows + _ROWS_A_HULL))

    def spend_on_cores(self, programs: int, rows: int, states: int) -> None:
        """Each LP takes about as many pivots as there are states."""
        self._spend(programs * states * states * (rows + states))

    def spend_on_a_batch(self, programs: int, rows: int, states: int) -> None:
        """For small sets, whose LPs cost little beside the call."""
        self._spend(_A_BATCH + _BATCH_OVER_PIVOTS * programs * states * states * (rows + states))

    def _spend(self, work: float) -> None:
        self.spent += work
        if self.spent > self._ceiling:
            raise OutOfWorkError("they take more work than their budget")
