"""Model predictive control of constrained switched linear systems with dwell times.

The names listed here are the public interface. The modules below are private.
"""

from .controllers.base import Controller
from .controllers.closed_loop import ClosedLoop
from .controllers.compiled import CompiledController, CompiledFilter
from .controllers.funnel_controller import FunnelController
from .controllers.maximal_domain import MaximalDomainMPC
from .controllers.min_max import MinMaxMPC
from .controllers.output_feedback import OutputFeedbackMPC
from .controllers.robust import RobustMPC
from .controllers.safety_filter import SafetyFilter
from .controllers.short_horizon import ShortHorizonMPC
from .controllers.stage_dwell import StageDwellMPC
from .controllers.switch_rci import SwitchRCIMPC
from .controllers.variable_horizon import VariableHorizonMPC
from .errors import (
    CollapseError,
    ComplexityError,
    DesignError,
    DesignWarning,
    DisturbanceTooLargeError,
    DwellTimeError,
    InfeasibleError,
    MissingFileError,
    ModelError,
    NotConvergedError,
    OutOfWorkError,
    SolverError,
    SwitchMPCError,
    TimeLimitError,
)
from .files.table import Table
from .firmware.footprint import Footprint
from .loading.load import load, load_system
from .loading.profiles import load_profile
from .loading.sweep import SweepPoint, sweep
from .model.explicit_law import ExplicitLaw
from .model.implicit_set import ImplicitSet
from .model.mode import Mode
from .model.plots import plot_inputs, plot_modes, plot_phase, plot_run, plot_set, plot_states
from .model.polyhedron import Polyhedron
from .model.run import Run
from .model.signal import SwitchingSignal
from .model.stability import Stability
from .model.system import SwitchedSystem
from .online.plan import Plan
from .online.schedule import Schedule
from .plotting.style import COLOURS, save_figure
from .progress import time_limit
from .sets.certificate import Certificate, Condition
from .sets.coverage import Coverage
from .simulation.stress import FailedRun, StressReport

__version__ = "0.3.0"

__all__ = [
    "COLOURS",
    "Certificate",
    "ClosedLoop",
    "CollapseError",
    "CompiledController",
    "CompiledFilter",
    "ComplexityError",
    "Condition",
    "Controller",
    "Coverage",
    "DesignError",
    "DesignWarning",
    "DisturbanceTooLargeError",
    "DwellTimeError",
    "ExplicitLaw",
    "FailedRun",
    "Footprint",
    "FunnelController",
    "ImplicitSet",
    "InfeasibleError",
    "MaximalDomainMPC",
    "MinMaxMPC",
    "MissingFileError",
    "Mode",
    "ModelError",
    "NotConvergedError",
    "OutOfWorkError",
    "OutputFeedbackMPC",
    "Plan",
    "Polyhedron",
    "RobustMPC",
    "Run",
    "SafetyFilter",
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
    "load_profile",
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
