"""A switched plant under fixed gains: what cores are found for, and checked against."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..form.graph import Switch, SwitchingGraph
from ..form.standard import Form
from .disturbance import Disturbance
from .transfers import Transfers, Ways


class Way(NamedTuple):
    """What the old centre takes of each limit at each step after a switch, and where it ends, from the new core's."""

    use: Array
    end: Array

    def use_at(self, step: int) -> Array:
        return np.asarray(self.use[step])


@dataclass(frozen=True, eq=False)
class SwitchedLoop:
    """``e+ = maps[m] @ e + w`` within ``rows[m] @ e ≤ 1``. ``boxes[m]`` bounds the size of each coordinate there.

    The last ``constants`` coordinates never change. They are those of a steady state that the loop runs about.
    ``ways`` has one for each switch and each wait before it, unless it is zero. ``own_use`` has for a brief mode what
    its own way takes of each limit at each age.
    """

    graph: SwitchingGraph
    maps: Sequence[Array]
    rows: Sequence[Array]
    boxes: Sequence[Array]
    disturbances: Sequence[Disturbance] = ()
    ways: Mapping[tuple[Switch, int], Way] = field(default_factory=dict)
    own_use: Mapping[int, Array] = field(default_factory=dict)
    constants: int = 0

    @classmethod
    def under_gains(
        cls,
        form: Form,
        gains: Sequence[Array],
        limits: Sequence[Array],
        disturbances: Sequence[Disturbance],
        transfers: Transfers | None,
    ) -> SwitchedLoop:
        """``limits`` holds each mode's rows on ``[z, v]``."""
        graph, paths, ways = form.graph, Ways(form, gains, transfers), {}
        for switch in () if form.shares_centre else graph.switches:
            for wait in graph.waits(switch.source):
                path = paths.after(switch, wait)
                if path.states.any() or path.inputs.any():
                    end = path.states[-1] - paths.at(switch.target)
                    ways[switch, wait] = Way(path.pairs @ limits[switch.target].T, end)
        own_use = {mode: path.pairs @ limits[mode].T for mode, path in paths.own.items() if path.pairs.any()}
        maps = [mode.A + mode.B @ gain for mode, gain in zip(form.modes, gains, strict=True)]
        rows = [own @ np.vstack([np.eye(form.size), gain]) for own, gain in zip(limits, gains, strict=True)]
        return cls(form.graph, maps, rows, [mode.X.extent for mode in form.modes], disturbances, ways, own_use)

    def with_constants(self, columns: Sequence[Array], own_rows: Array, box: Array) -> SwitchedLoop:
        """Add coordinates that take ``columns[m]`` of each limit, keep ``own_rows``, and lie within ``±box``."""
        count, extra = len(box), len(own_rows)
        alone = np.pad(own_rows, ((0, 0), (len(self.unit), 0)))
        return replace(
            self,
            maps=[block_diag(matrix, np.eye(count)) for matrix in self.maps],
            rows=[np.vstack([np.hstack(both), alone]) for both in zip(self.rows, columns, strict=True)],
            # The state itself lies within its box, so its distance from a steady state is at most twice that.
            boxes=[np.append(2 * own, box) for own in self.boxes],
            ways={
                switch: Way(np.pad(use, ((0, 0), (0, extra))), np.pad(end, (0, count)))
                for switch, (use, end) in self.ways.items()
            },
            own_use={mode: np.pad(use, ((0, 0), (0, extra))) for mode, use in self.own_use.items()},
            constants=count,
        )

    @property
    def unit(self) -> Array:
        return np.min(self.boxes, axis=0)

    def disturbance(self, mode: int) -> Disturbance | None:
        return self.disturbances[mode] if self.disturbances else None

    def use_after_entry(self, mode: int, wait: int) -> Array | float:
        """Return what a brief mode's own way takes of each limit, so many steps after its entry."""
        return self.own_use[mode][self.graph.entry(mode) + wait] if mode in self.own_use else 0.0
