"""A true plant that moves among the corners of a model's error, so as to do the most harm."""

import numpy as np

from ..arrays import Array
from ..form.error_bound import error_bound
from ..form.wrong_models import corner_plants
from ..online.design import Design
from .loop import World

_MOST_RIVALS = 16


def with_wrong_models(world: World, design: Design, steps: int, run: int, generator: np.random.Generator) -> World:
    """By the number of the ``run``, each step takes the worst model, or a random one, or always the same.

    The worst is the one whose next state lies farthest out in the design's own sets. Each step also adds a corner of
    what was bounded besides the models.
    """
    plant, form = world.plant, design.form
    rivals = corner_plants(plant, _MOST_RIVALS, generator)
    remainders = [error_bound(plant, mode, with_loads=False).additive[0] for mode in form.graph.modes]
    funnels = design.sets.funnels
    edges = [each.bodies[each.holding_step].H if design.sets.is_exact else each.terminal.H for each in funnels]
    drawn = generator.integers(len(rivals), size=steps)
    signs = generator.choice([-1.0, 1.0], (steps, max(each.shape[1] for each in remainders)))

    def pick(step: int, states: Array, u: Array, mode: int) -> Array:
        remainder = remainders[mode]
        if run % 2:
            return states[drawn[step if run % 4 == 1 else 0]] + remainder @ signs[step, : remainder.shape[1]]
        uses = np.array([form.modes[mode].deviation(x, u) for x in states]) @ edges[mode].T
        rival, row = np.unravel_index(uses.argmax(), uses.shape)
        return states[rival] + remainder @ np.sign(edges[mode][row, : form.n_states] @ remainder)

    return world._replace(rivals=rivals, pick=pick)
