"""Where a demo puts its results, and the options that it runs with."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tqdm import tqdm

from switchmpc import Table, save_figure


@dataclass
class Studio:
    """``repeats`` and ``time_limit`` (in seconds) are for the demos that time things."""

    out: Path = Path("out")
    solver: str | None = None
    format: str = "png"
    show: bool = False
    repeats: int = 1
    time_limit: float = 10.0
    quiet: bool = False
    written: list[Path] = field(default_factory=list)

    def say(self, text: object) -> None:
        if not self.quiet:
            tqdm.write(str(text))

    def picture(self, name: str, figure: Any) -> None:
        """Take a figure, or its axes."""
        import matplotlib.pyplot as plt

        save_figure(figure, self._path(f"{name}.{self.format}"), dpi=150)
        if not self.show:
            plt.close("all")

    def table(self, name: str, table: Table) -> None:
        for suffix in ("md", "csv"):
            table.save(self._path(f"{name}.{suffix}"))
        self.say(f"{table}\n")

    def _path(self, name: str) -> Path:
        self.out.mkdir(parents=True, exist_ok=True)
        self.written.append(self.out / name)
        return self.written[-1]
