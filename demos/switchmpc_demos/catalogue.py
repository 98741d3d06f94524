"""The demos by name. Each is a module with a one-line docstring and ``main(studio)``."""

from importlib import import_module
from types import ModuleType

PAPER = [*(f"fig{number:02}" for number in range(1, 13)), *(f"table{number}" for number in range(1, 7)), "claims"]
_MODULES = {
    "cart": "cart",
    "tuning": "tuning",
    "quickstart": "quickstart",
    "compare": "compare",
    "turbofan": "applications.turbofan",
    "lane-keeping": "applications.lane_keeping",
    "wrong-model": "applications.wrong_model",
    "outages": "applications.outages",
    "walker": "applications.walker",
    "building": "applications.building",
    "quadcopter": "applications.quadcopter",
    "stirred-tank": "applications.stirred_tank",
    "safety-filter": "applications.safety_filter",
    **{name: f"paper.{name}" for name in PAPER},
}
NAMES = list(_MODULES)


def demo(name: str) -> ModuleType:
    return import_module(f"{__package__}.{_MODULES[name]}")
