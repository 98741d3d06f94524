"""The tolerances and options of the generated code, taken from where the toolbox keeps its own."""

from math import ceil, log

import numpy as np

from switchmpc_solvers import tolerances as solver_tolerances

from .. import limits, tolerances
from ..estimation.engine import BEARABLE, SensingEngine, has_sensors
from ..online import policy, prediction, soft, targets
from ..online.engine import HUGE, Engine
from . import work
from .needs import Reserves
from .polytopes import GROUP
from .pool import Pool

_MOST_COUNT = 1_000_000_000
# The solver gives up after taking this many rows for each variable.
_ROWS_A_VARIABLE = 20
_NEEDS_DOUBLES = """#if DBL_MANT_DIG < 53
#error "This compiler's double has fewer than 64 bits. Export in single precision."
#endif
"""
_SHARED = (
    "ROUNDING",
    "HOPELESS",
    "LOOSEST_BOUND",
    "LEVEL_STEP",
    "CONSTRAINT",
    "CERTIFICATE",
    "FARTHEST_SOFT",
    "FARTHEST_WANTED",
    "CANCELLING",
    "NEARLY_DEPENDENT",
)


def constants_text(engine: Engine, pool: Pool, reserves: Reserves) -> str:
    is_filter, design = engine.filters, engine.design
    own = ("FILTER_MARGIN",) if is_filter else ("LEAST_LEVEL", "LEAST_SHARE", "REACHED", "WELL_INSIDE")
    reals = {name: getattr(tolerances, name) for name in (*_SHARED, *own)} | {
        "RESIDUAL": solver_tolerances.RESIDUAL,
        "FEASIBLE": solver_tolerances.FEASIBLE,
        "DEPENDENT": tolerances.RANK,
        "HUGE_NUMBER": HUGE,
        "SCALE_BESIDE_LEVEL": tolerances.HIDDEN_COST**-0.5,
        "NEARER": soft.NEARER,
        "LARGEST": float(np.finfo(np.float32 if pool.single else float).max),
    }
    integers = {
        "MOST_COUNT": _MOST_COUNT,
        "ROWS_A_VARIABLE": _ROWS_A_VARIABLE,
        "POWER_BITS": ceil(log(tolerances.HOPELESS, tolerances.LEVEL_STEP)).bit_length(),
        "HALF_MARGIN_STEP": prediction.HALF_MARGIN_STEP,
        "NEARER_TRIES": soft.NEARER_TRIES,
        "STAGES": len(engine.rules.stages),
        "TAKES_REFERENCE": is_filter or engine.tracks,
        "REFUSES_EARLY_SWITCH": engine.raises_on_early_switch,
        "SOFTENS": engine.softens,
        "HAS_SENSORS": has_sensors(engine),
        "HIDES_STATES": design.form.plant.hides_states,
        "PREDICTS_LOADS": design.predicts_loads,
        "SETS_ARE_EXACT": design.cores is None,
        "SURE_STEPS": 0 if is_filter else 1 if design.later[0].disturbance else _MOST_COUNT,
        "GROUP": GROUP,
        "REPEATS": 2 if pool.single else 8,
        "MOST_WORK": limits.BUDGET,
        "FIXED_WORK": reserves.fixed,
        "SHORTEST_WORK": min(reserves.shortest, limits.BUDGET // 2),
        "CLIPPING_WORK": min(reserves.clipping, limits.BUDGET // 4),
    } | work.constants(engine.form.size, engine.form.n_inputs)
    if isinstance(engine, SensingEngine):
        reals |= {"LOAD_POLE": engine.observer.pole, "SMOOTHING": engine.observer.smoothing}
        integers |= {
            "BIASES": len(engine.observer.modes[0].fit),
            "MEASURED": engine.n_measured,
            "LOAD_LAGS": engine.observer.load_lags,
        }
    if not is_filter:
        reals |= {
            "HEADROOM": policy.HEADROOM,
            "BEARABLE": BEARABLE,
            "JUMP": policy.JUMP,
            "PROXIMAL_SCALE": targets.PROXIMAL_WEIGHT**-0.5,
            "FARTHEST_REFERENCE": targets.FARTHEST,
            "FARTHEST_UNSAFE": targets.FARTHEST_UNSAFE,
        }
        integers |= {
            "MOST_ROUNDS": targets.MOST_ROUNDS,
            "SEEKS_ITS_TRIM": engine.tracks and design.is_off_trim,
            "RUNGS": design.rungs_in_use,
            "MOVES_ITS_LADDER": design.moves_its_ladder,
            "TRACKS_THE_CENTRE": design.tracks_the_centre,
        }
    if pool.single:
        reals |= {name: value for name, value in tolerances.IN_SINGLE_PRECISION.items() if name in reals}
    return "\n".join(
        [
            *([] if pool.single else [_NEEDS_DOUBLES]),
            f"typedef uint{8 if pool.widest <= 2**8 else 16 if pool.widest <= 2**16 else 32}_t column;",
            f"static real root(real a) {{ return sqrt{'f' * pool.single}(a); }}",
            f"static real magnitude(real a) {{ return fabs{'f' * pool.single}(a); }}\n",
            *(f"static const real {name} = {pool.number(value)};" for name, value in reals.items()),
            *(f"#define {name} {int(value)}" for name, value in integers.items()),
        ]
    )
