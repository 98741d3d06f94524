"""Model predictive control of constrained switched linear systems with dwell times.

The names listed here are the public interface. The modules below are private.
"""

from .controllers.base import Controller
from .controllers.explicit import ExplicitLaw
from .controllers.funnel_controller import FunnelController
from .controllers.maximal_domain import MaximalDomainMPC
from .controllers.min_max import MinMaxMPC
from .controllers.plan import Plan
from .controllers.robust import RobustMPC
from .controllers.schedule import Schedule
from .controllers.short_horizon import ShortHorizonMPC
from .controllers.stage_dwell import StageDwellMPC
from .controllers.switch_rci import SwitchRCIMPC
from .controllers.variable_horizon import VariableHorizonMPC
from .errors import (
    DesignError,
    DesignWarning,
    DisturbanceTooLargeError,
    DwellTimeError,
    InfeasibleError,
    ModelError,
    SolverError,
    SwitchMPCError,
    TimeLimitError,
)
from .files.loading import load, load_system
from .files.table import Table
from .geometry.implicit import ImplicitSet
from .geometry.polyhedron import Polyhedron
from .model.mode import Mode
from .model.signal import SwitchingSignal
from .model.system import SwitchedSystem
from .plotting.runs import plot_inputs, plot_modes, plot_phase, plot_run, plot_states
from .plotting.sets import plot_set
from .plotting.style import COLOURS, save_figure
from .progress import time_limit
from .sets.certificate import Certificate, Condition
from .sets.stability import Stability
from .simulation.closed_loop import ClosedLoop
from .simulation.run import Run
from .simulation.stress import FailedRun, StressReport
from .simulation.sweep import SweepPoint, sweep

__version__ = "0.1.0"

__all__ = [
    "COLOURS",
    "Certificate",
    "ClosedLoop",
    "Condition",
    "Controller",
    "DesignError",
    "DesignWarning",
    "DisturbanceTooLargeError",
    "DwellTimeError",
    "ExplicitLaw",
    "FailedRun",
    "FunnelController",
    "ImplicitSet",
    "InfeasibleError",
    "MaximalDomainMPC",
    "MinMaxMPC",
    "Mode",
    "ModelError",
    "Plan",
    "Polyhedron",
    "RobustMPC",
    "Run",
    "Schedule",
    "ShortHorizonMPC",
    "SolverError",
    "Stability",
    "StageDwellMPC",
    "StressReport",
    "SweepPoint",
    "SwitchMPCError",
    "SwitchRCIMPC",
    "SwitchedSystem",
    "SwitchingSignal",
    "Table",
    "TimeLimitError",
    "VariableHorizonMPC",
    "load",
    "load_system",
    "plot_inputs",
    "plot_modes",
    "plot_phase",
    "plot_run",
    "plot_set",
    "plot_states",
    "save_figure",
    "sweep",
    "time_limit",
]
