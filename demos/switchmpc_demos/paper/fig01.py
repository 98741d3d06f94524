"""Figure 1: which set feeds which."""

import matplotlib.pyplot as plt

from ..drawing import BLUE, GREEN, ORANGE
from ..studio import Studio
from .pictures import XI

_BOXES = {
    "plant": (0, 1, "0.5", "Modes, limits, weights\n" r"$A_m, B_m, \mathbb{X}_m, \mathbb{U}_m, Q_m, R_m$"),
    "gains": (0, 2, "0.5", "Riccati equation\n$K_m, P_m$"),
    "dwell": (1, 2, ORANGE, "Dwell times " r"$\tau_{d,m}$" "\n(Lemma 2)"),
    "terminal": (2, 2, BLUE, "Terminal set " r"$\mathcal{T}_\infty$" "\n(Lemma 1)"),
    "switching": (1, 1, BLUE, f"Switching set {XI}\n(Algorithm 1)"),
    "domain": (2, 1, BLUE, "Domains " r"$\mathcal{F}_m$" "\n(Algorithm 2)"),
    "contracted": (0, 0, BLUE, "Contracted set\n" r"$\Theta = \lambda^s\,\Xi_\infty^\lambda$"),
    "mpc": (1, 0, GREEN, "Variable-horizon MPC\n(Theorems 1 and 2)"),
    "short": (2, 0, GREEN, "Short-horizon MPC\n(Theorems 3 and 4)"),
}
_FEEDS = {
    "plant": ["gains", "switching"],
    "gains": ["dwell"],
    "dwell": ["terminal", "switching"],
    "terminal": ["switching", "domain"],
    "switching": ["domain", "contracted"],
    "contracted": ["mpc"],
    "domain": ["mpc", "short"],
    "mpc": ["short"],
}


def main(studio: Studio) -> None:
    _, ax = plt.subplots(figsize=(9, 4.2), layout="constrained")
    ax.set(xlim=(-0.45, 2.45), ylim=(-0.35, 2.35))
    ax.axis("off")
    boxes = {}
    for name, (x, y, colour, text) in _BOXES.items():
        frame = {"boxstyle": "round,pad=0.5", "facecolor": (colour, 0.15), "edgecolor": colour}
        boxes[name] = ax.text(x, y, text, ha="center", va="center", bbox=frame, linespacing=1.4).get_bbox_patch()
    for source, targets in _FEEDS.items():
        for target in targets:
            arrow = {"arrowstyle": "-|>", "color": "0.2", "patchA": boxes[source], "patchB": boxes[target]}
            ax.annotate("", _BOXES[target][:2], _BOXES[source][:2], arrowprops=arrow, zorder=4)
    studio.picture("fig01_overview", ax)
