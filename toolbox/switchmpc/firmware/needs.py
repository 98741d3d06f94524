"""The most room and work that any part of a design's tables asks for."""

from __future__ import annotations

from collections import Counter
from enum import Enum, auto
from typing import NamedTuple

from ..online.engine import Engine
from ..online.prediction import PAIR_AT
from . import work

_LEAST_STACK, _BYTES_OF_A_BLOCK = 3000, 64


class Task(Enum):
    """The pieces of a step whose work has to be known beforehand."""

    # One product with each of a mode's tables that a step may use without asking.
    TABLES = auto()
    # The aim that a brief mode reports as its target.
    AIM = auto()
    KEEPING_A_BACKUP = auto()
    FOLLOWING_A_BACKUP = auto()
    SHORTEST_PLAN = auto()
    CLIPPING = auto()
    # A plan, and a target, that meet no limit.
    EASY_PLAN = auto()
    EASY_TARGET = auto()


class Reserves(NamedTuple):
    """The work of what any step does, of the shortest plan, of clipping an input, and of a step that meets no limit."""

    fixed: int
    shortest: int
    clipping: int
    easy: int


class Needs:
    """It is told of each part as that is written. ``sizes`` are those of the private arrays of the header."""

    def __init__(self, engine: Engine, dimensions: work.Dimensions) -> None:
        self._engine, self.dimensions, self._work = engine, dimensions, Counter[Task]()
        plant, observer = engine.form.plant, engine.design.observer
        self.sizes = dict.fromkeys(
            ("VARIABLES", "HEAD", "SPARE", "STEPS", "BLOCKS", "SUSPECTS", "KNOTS", "AUXILIARY"), 1
        )
        self.sizes |= dict.fromkeys(("LEG_DEPTH", "LEG_STEPS", "BACKUP_STEPS", "BACKUP_VARIABLES", "TIGHTENINGS"), 1)
        self.sizes |= dict.fromkeys(("PARAMETERS", "QUEUE", "OBSERVED", "MISSED"), 1)
        self.sizes |= {
            "PLACES": 0,
            "ORDER": plant.n_states,
            "SIZE": dimensions.size,
            "DEPTH": max(engine.depth, 1),
            "COORDINATES": dimensions.coordinates,
            "JOINED": dimensions.joined,
            "POINT": PAIR_AT + dimensions.pair + dimensions.coordinates,
            "REFERENCE": max(plant.n_states, plant.n_shown, plant.n_outputs, plant.n_inputs),
        }
        if engine.design.parts.has_observer:
            self.reserve(
                PARAMETERS=observer.n_biases + observer.load_lags * observer.n_measured_loads + 1,
                QUEUE=(plant.mode_delay + 1) * (observer.n_sensors + observer.n_measured_loads + 1),
                MISSED=plant.n_states * observer.misses_corrections,
                OBSERVED=max(plant.n_states, plant.n_shown),
            )

    def reserve(self, **sizes: int) -> None:
        for name, size in sizes.items():
            self.sizes[name] = max(self.sizes[name], size)

    def takes(self, task: Task, instructions: int) -> None:
        self._work[task] = max(self._work[task], instructions)

    def stack(self, real: int) -> int:
        """Return a bound on its bytes on a Cortex-M7 at ``-O2``."""
        sizes, dimensions = self.sizes, self.dimensions
        vectors = dimensions.pair + dimensions.joined + sizes["REFERENCE"]
        numbers = 2 * self._numbers_in_memory + 10 * dimensions.coordinates + 16 * vectors
        return _LEAST_STACK + real * numbers + _BYTES_OF_A_BLOCK * sizes["BLOCKS"]

    @property
    def _numbers_in_memory(self) -> int:
        sizes, dimensions = self.sizes, self.dimensions
        memory = sizes["DEPTH"] * dimensions.inputs + sizes["QUEUE"] + sizes["PARAMETERS"] + 2 * sizes["OBSERVED"]
        memory += 4 * (sizes["MISSED"] - 1)
        return memory + 2 * self._engine.form.plant.n_loads + dimensions.joined + dimensions.pair + sizes["ORDER"]

    @property
    def tightens_legs(self) -> bool:
        return self.sizes["TIGHTENINGS"] > 1

    @property
    def attempt_work(self) -> int:
        return self.dimensions.attempt_work(self.sizes["BLOCKS"])

    @property
    def reserves(self) -> Reserves:
        found, attempt = self._work, self.attempt_work
        shortest = found[Task.SHORTEST_PLAN] and found[Task.SHORTEST_PLAN] + 2 * attempt
        clipping = found[Task.CLIPPING] and found[Task.CLIPPING] + 2 * attempt
        return Reserves(
            self._fixed_work, shortest, clipping, found[Task.EASY_PLAN] + found[Task.EASY_TARGET] + 3 * attempt
        )

    @property
    def _fixed_work(self) -> int:
        """All that a step does without asking."""
        sizes, dimensions, engine = self.sizes, self.dimensions, self._engine
        width = dimensions.pair + sizes["ORDER"]
        # A filter may keep two plans in one step.
        plans = 2 if engine.options.is_filter else 1
        parts = (
            16 * work.CALL,
            16 * work.ENTRY * (width + sizes["REFERENCE"]),
            6 * work.ENTRY * self._numbers_in_memory + work.ENTRY * dimensions.coordinates,
            (engine.design.parts.rungs + 8) * (2 * work.CALL + 4 * work.ENTRY * dimensions.size),
            work.of_dense(4 * dimensions.inputs + dimensions.size, width),
            2 * self._work[Task.TABLES] + self._work[Task.AIM],
            plans * self._work[Task.KEEPING_A_BACKUP] + self._work[Task.FOLLOWING_A_BACKUP],
            # The rows of the last solves are remembered.
            work.CALL * sizes["VARIABLES"] // 2,
        )
        return sum(parts)
