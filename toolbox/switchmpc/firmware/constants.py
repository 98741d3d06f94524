"""The tolerances and options of the generated code, taken from where the toolbox keeps its own."""

import numpy as np

from switchmpc_solvers import tolerances as solver_tolerances

from .. import tolerances
from ..online import pilot, soft, targets
from ..online.engine import HUGE, Engine
from ..online.safety import FilterEngine
from .pool import Pool

_MOST_COUNT = 1_000_000_000
# The solver gives up after taking this many rows for each variable.
_ROWS_A_VARIABLE = 30
_SHARED = ("ROUNDING", "HOPELESS", "LOOSEST_BOUND", "LEVEL_STEP", "CONSTRAINT", "FARTHEST_SOFT")


def constants_text(engine: Engine, pool: Pool, widest_row: int) -> str:
    is_filter, design = isinstance(engine, FilterEngine), engine.design
    own = ("FILTER_MARGIN", "FARTHEST_WANTED") if is_filter else ("LEAST_LEVEL", "REACHED", "WELL_INSIDE")
    reals = {name: getattr(tolerances, name) for name in (*_SHARED, *own)} | {
        "RESIDUAL": solver_tolerances.RESIDUAL,
        "FEASIBLE": solver_tolerances.FEASIBLE,
        "DEPENDENT": tolerances.RANK,
        "HUGE_NUMBER": HUGE,
        "NEARER": soft.NEARER,
        "LARGEST": float(np.finfo(np.float32 if pool.single else float).max),
    }
    integers = {
        "MOST_COUNT": _MOST_COUNT,
        "ROWS_A_VARIABLE": _ROWS_A_VARIABLE,
        "MOST_POWER": soft.MOST_POWER,
        "NEARER_TRIES": soft.NEARER_TRIES,
        "STAGES": len(engine.rules.stages),
        "TAKES_REFERENCE": is_filter or engine.tracks,
        "REFUSES_EARLY_SWITCH": engine.raises_on_early_switch,
        "SOFTENS": engine.softens,
    }
    if not is_filter:
        reals |= {
            "HEADROOM": pilot.HEADROOM,
            "PROGRESS": pilot.PROGRESS,
            "PROXIMAL_SCALE": targets.PROXIMAL_WEIGHT**-0.5,
            "FARTHEST_REFERENCE": targets.FARTHEST,
            "FARTHEST_UNSAFE": targets.FARTHEST_UNSAFE,
        }
        integers |= {
            "MOST_ROUNDS": targets.MOST_ROUNDS,
            "RUNGS": len(design.rungs),
            "HAS_OPENING": not engine.pilot.shared,
            "ALWAYS_TRACKS": engine.pilot.always_tracks,
            "DOMAIN_IS_JOINED": design.outermost is design.joined,
        }
    if pool.single:
        reals |= {name: value for name, value in tolerances.IN_SINGLE_PRECISION.items() if name in reals}
    return "\n".join(
        [
            f"typedef uint{8 if widest_row <= 2**8 else 16 if widest_row <= 2**16 else 32}_t column;",
            f"static real root(real a) {{ return sqrt{'f' * pool.single}(a); }}\n",
            *(f"static const real {name} = {pool.number(value)};" for name, value in reals.items()),
            *(f"#define {name} {int(value)}" for name, value in integers.items()),
        ]
    )
