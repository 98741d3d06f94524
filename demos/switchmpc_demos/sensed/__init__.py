"""Sensors, noise and loads for eleven of the real plants."""

import json
import tomllib
from pathlib import Path
from typing import Any

from ..real import FILES

KEYS = tomllib.loads((Path(__file__).parent / "sensors.toml").read_text(encoding="utf-8"))


def write_problem(name: str, folder: Path, **keys: Any) -> Path:
    """Write the real plant's problem with more top-level keys, such as those of ``KEYS[name]``."""
    problem = tomllib.loads(FILES[name].read_text(encoding="utf-8")) | keys
    path = folder / f"{name}.json"
    path.write_text(json.dumps(problem).replace("-Infinity", "null").replace("Infinity", "null"), encoding="utf-8")
    return path
