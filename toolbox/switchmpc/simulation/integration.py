"""One sample of an ordinary differential equation."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

from .. import tolerances
from ..arrays import Array
from ..errors import ModelError


def one_sample_on(rate: Callable[[float, Array], Array], x: Array, dt: float) -> Array:
    """Return the state after ``dt``. LSODA turns to a stiff method by itself where it needs one."""
    size = np.abs(x) + dt * np.abs(rate(0.0, x))
    absolute = tolerances.INTEGRATION * np.maximum(size, tolerances.WELL_INSIDE * (size.max() or 1.0))
    solution = solve_ivp(rate, (0, dt), x, "LSODA", rtol=tolerances.INTEGRATION, atol=absolute)
    if not solution.success:
        raise ModelError(f"the plant's ODE cannot be integrated over one sample: {solution.message}")
    return solution.y[:, -1]
