"""Plants whose model is wrong, as problem files. Each file names its source."""

from pathlib import Path

FILES = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
