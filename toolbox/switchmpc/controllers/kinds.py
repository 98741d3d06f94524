"""The controllers by the names that files use."""

from .base import Controller
from .maximal_domain import MaximalDomainMPC
from .min_max import MinMaxMPC
from .output_feedback import OutputFeedbackMPC
from .robust import RobustMPC
from .short_horizon import ShortHorizonMPC
from .stage_dwell import StageDwellMPC
from .switch_rci import SwitchRCIMPC
from .variable_horizon import VariableHorizonMPC

_CLASSES: list[type[Controller]] = [
    MaximalDomainMPC,
    RobustMPC,
    OutputFeedbackMPC,
    VariableHorizonMPC,
    ShortHorizonMPC,
    SwitchRCIMPC,
    StageDwellMPC,
    MinMaxMPC,
]
KINDS = {each.kind: each for each in _CLASSES}
