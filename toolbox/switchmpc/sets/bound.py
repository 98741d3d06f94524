"""An upper bound on what any controller can do: one LP over a tree of admissible mode sequences.

It reads the plant as the user stated it, and shares no code with the designs. It has no terminal set, and only
some of the sequences, so it can overstate what is possible but never understate it.
"""

import numpy as np
from scipy import sparse

from .. import tolerances
from ..arrays import Array
from ..form.plant import Plant
from ..form.walks import Signal, hard_futures
from ..geometry.lp import SparseLP
from ..geometry.shape import Shape

_LONGEST = 150


class TreeBound:
    """For starts in one mode. ``origin`` is a point ``(x, u)``, and ``unit`` the usual size of its coordinates.

    ``within`` limits ``(x, u)`` further. The LP has about so many ``variables``: a scale on all limits about the
    origin, and for each node the state and the input that led to it, less ``origin``, in units.
    """

    def __init__(self, plant: Plant, mode: int, origin: Array, unit: Array, within: Shape, variables: int) -> None:
        self._within = within
        self._origin, self._unit, self._states = origin, unit, plant.n_states
        width, states = len(unit), self._states
        # A node is all that is known up to a step: the mode of each step so far, and the modes within its notice.
        nodes: dict[tuple[Signal, ...], int] = {(): 0}
        for sequence in hard_futures(plant.graph, mode, variables // width, _LONGEST):
            known = tuple(sequence[step : step + 1 + plant.graph.notice] for step in range(len(sequence)))
            for length in range(1, len(known) + 1):
                nodes.setdefault(known[:length], len(nodes))
        to_parent = sparse.eye(len(nodes), format="csr")[[nodes[path[:-1]] for path in nodes]]
        model, delays = plant.models[mode], plant.history.delays
        at_rest = np.hstack([model.A - np.eye(states), model.B])
        # The first rows set the scale, pin the root, and say that it is at rest. Each question sets their bounds.
        root = np.vstack([np.zeros(width), np.eye(width), at_rest * unit / unit[:states, None]])
        blocks = [sparse.kron(sparse.eye(1, len(nodes)), root)]
        on_scale = [np.concatenate([[1.0], np.zeros(width), (at_rest @ origin + model.constant) / unit[:states]])]
        lower = [np.full(len(root), -np.inf)]
        for index in range(len(plant.models)):
            steps = [(nodes[path[:-1]], node) for path, node in nodes.items() if path and path[-1][0] == index]
            if steps:
                before, after, bounds, sizes = self._step_rows(plant, index)
                parents, children = (
                    sparse.eye(len(nodes), format="csr")[list(each)] for each in zip(*steps, strict=True)
                )
                blocks.append(sparse.kron(parents, before) + sparse.kron(children, after))
                # A late input is that of an earlier node. The root's stands for all before it.
                earlier = children
                for tap in plant.models[index].input_taps(delays)[1:]:
                    earlier, late = earlier @ to_parent, np.zeros(after.shape)
                    late[:states, states:] = tap * unit[states:] / sizes[:states, None]
                    blocks[-1] += sparse.kron(children - earlier, late)
                on_scale.append(np.tile(-bounds, len(steps)))
                lower.append(np.tile(np.where(np.arange(len(bounds)) < states, 0.0, -np.inf), len(steps)))
        rows = sparse.hstack([sparse.csr_matrix(np.concatenate(on_scale)[:, None]), sparse.vstack(blocks)])
        self._program = SparseLP(rows, np.concatenate(lower), np.zeros(rows.shape[0]))
        self._least_scale = -np.eye(1, rows.shape[1])[0]

    def _step_rows(self, plant: Plant, mode: int) -> tuple[Array, Array, Array, Array]:
        """The rows of one step, on the node before and on the node after, their bounds and scales. Dynamics first."""
        model, width, states = plant.models[mode], len(self._unit), self._states
        x, last, following, u = np.split(np.eye(2 * width), [states, width, width + states])
        pair = np.vstack([x, u])
        limits = [(model.X, x), (model.U, u), (model.dU, u - last), (self._within, pair)]
        limits += [(model.feedthrough, pair)] * (not any(plant.history.delays))
        rows = np.vstack([following - model.A @ x - model.B @ u, *(limit.A @ picker for limit, picker in limits)])
        bounds = np.concatenate([model.constant, *(limit.b for limit, _ in limits)]) - rows @ np.tile(self._origin, 2)
        rows = rows * np.tile(self._unit, 2)
        norms = np.abs(rows).max(axis=1)
        used = (np.arange(len(rows)) < states) | ((bounds < tolerances.LOOSEST_BOUND * norms) & (norms > 0))
        rows = rows[used] / norms[used, None]
        return rows[:, :width], rows[:, width:], bounds[used] / norms[used], norms[used]

    def _scale_for(self, root: Array | None, least: float, most: float) -> float:
        """The least scale within these ends at which this root, or else some steady state, is safe. Or inf."""
        width, free = len(self._unit), (-np.inf, np.inf)
        self._program.bound_row(0, least, most)
        for index in range(width):
            self._program.bound_row(1 + index, *(free if root is None else (root[index], root[index])))
        for index in range(self._states):
            self._program.bound_row(1 + width + index, *((0.0, 0.0) if root is None else free))
        return -self._program.maximize(self._least_scale).value

    def reach(self, ray: Array) -> float:
        """How many times a change of the state can be added to the origin."""
        direction = np.pad(ray, (0, len(self._unit) - self._states)) / self._unit
        length = np.linalg.norm(direction)
        return float(1 / (length * self._scale_for(direction / length, 1 / tolerances.LOOSEST_BOUND, np.inf)))

    def allows(self, point: Array | None) -> bool:
        """False proves that no controller can start from this state and last input, or from any steady state."""
        return self._scale_for(None if point is None else (point - self._origin) / self._unit, 1.0, 1.0) < np.inf
