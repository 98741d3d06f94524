"""Three processes as transfer functions with dead times. Each file names its source, and what is ours."""

from pathlib import Path

FILES = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
