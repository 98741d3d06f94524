"""Gains for the cores. They are a safety device, tuned for reach, and have no part in the user's own tuning."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.lqr import discount, rescaled, through_powers
from ..form.standard import Form
from ..form.walks import Cycle, quick_cycles
from ..geometry.mirror import is_mirrored, one_half
from ..progress import check_time
from .disturbance import Disturbance
from .transfers import Transfers, Ways

_STARTS = 32
_MOST_TUNED_APART = 20
_STEP_SIZES = (2.5, 1.2, 0.6)
_WIDEST_WEIGHT = 18.0
_DOUBLINGS = 40
_LONGEST_RUN = 256
# Slow loops need more rows. An e-fold slower decay has to win this much in the logarithm of the reach.
_PRICE_OF_SLOWNESS = 0.04
_UNUSABLE = 100.0


class _Verdict(NamedTuple):
    """The score before any demand for speed, and the steps that the loop takes to decay by a factor of e."""

    score: float
    slowness: float = tolerances.FLAT


class Tuner:
    """Scores the LQR gains of trial weights by simulated runs, without any LP. All work is in units."""

    def __init__(
        self,
        form: Form,
        disturbances: Sequence[Disturbance] = (),
        starts: Sequence[Array] = (),
        transfers: Transfers | None = None,
    ) -> None:
        size, unit = form.size, form.usual_sizes
        self._form, self.unit, self._disturbances = form, unit, disturbances
        x_unit, u_unit = unit[:size], unit[size:]
        self._A = np.array([rescaled(mode.A, x_unit, x_unit) for mode in form.modes])
        self._B = np.array([rescaled(mode.B, x_unit, u_unit) for mode in form.modes])
        self._limits = [mode.all_rows * unit for mode in form.modes]
        rays = np.random.default_rng(0).normal(size=(_STARTS, size))
        self._starts = np.vstack([rays, *(start / x_unit for start in starts if start.any())]).T
        self.transfers = transfers
        self._discounts = np.array([discount(*each) for each in zip(self._A, self._B, strict=True)])[:, None, None]
        # For each planned way, and each brief mode's own, the use of the limits along it and its states.
        ways = Ways(form, [mode.K for mode in form.modes], transfers)
        paths = {(m, m): path for m, path in ways.own.items()}
        for switch in form.graph.switches:
            if switch[:2] in (transfers or {}):
                paths[switch[:2]] = ways.after(
                    switch, len(form.graph.waits(switch.source)) // 2 * (switch.source in ways.own)
                )
        self._ways = {
            key: (path.pairs @ form.modes[key[1]].all_rows.T, path.states / x_unit) for key, path in paths.items()
        }
        self._terms = self._weight_terms()
        is_centred = form.shares_centre and not paths and all(W.is_mirrored for W in disturbances)
        # Half of such limits, each taken both ways, give the same scores.
        self._is_mirrored = is_centred and all(map(is_mirrored, self._limits))
        if self._is_mirrored:
            self._limits = list(map(one_half, self._limits))
        # A search for more speed comes by many of the same weights.
        self._verdicts: dict[tuple[bytes, float], _Verdict] = {}
        stretches = (1.0, 1.3, 1.65) if size <= _MOST_TUNED_APART else (1.0,)
        # A move of the centre on a switch that lies on no cycle still has to be absorbed.
        self._cycles = quick_cycles(form.graph, stretches, with_lone_switches=not form.shares_centre)

    def _weight_terms(self) -> Array:
        """The weights are a sum of these, each with a factor of its own. The first is on all inputs."""
        size, axes = self._form.size, np.eye(len(self.unit))
        terms = [np.diag(np.arange(len(axes)) >= size).astype(float)]
        if size <= _MOST_TUNED_APART:
            terms += [np.diag(axis) for axis in axes]
        else:
            terms.append(np.diag(np.arange(len(axes)) < size).astype(float))
        slanted = np.vstack([rows[np.count_nonzero(rows[:, :size], axis=1) > 1, :size] for rows in self._limits])
        own = np.mean([mode.weight for mode in self._form.modes], axis=0) * np.outer(self.unit, self.unit)
        for term in (slanted.T @ slanted / max(len(slanted), 1), 0.01 * own[:size, :size] / own.max()):
            if term.any():
                terms.append(np.pad(term, (0, len(axes) - size)))
        return np.array(terms)

    def tuned(self, contraction: float, slowest: float) -> list[list[Array]]:
        """Gains from a coordinate search, the best first, and then some from earlier in it.

        Loops that take more than ``slowest`` steps to decay by a factor of e are avoided.
        """
        self._slowest = slowest
        logs = np.zeros(len(self._terms))
        trials = [logs + shift * np.eye(len(logs))[0] for shift in (-6, -3, 0, 2, 4, 7)]
        scores = [self._score(trial, contraction) for trial in trials]
        logs, score = trials[int(np.argmin(scores))], min(scores)
        path = [logs]
        for step in _STEP_SIZES:
            for axis in np.eye(len(logs)):
                for sign in (1, -1):
                    moved = False
                    while np.abs(trial := logs + sign * step * axis).max() < _WIDEST_WEIGHT:
                        if (its_score := self._score(trial, contraction)) > score - 1e-3:
                            break
                        logs, score, moved = trial, its_score, True
                    if moved:
                        break
            path.append(logs)
        size, distinct = self._form.size, {each.tobytes(): each for each in reversed(path)}
        back = self.unit[size:, None] / self.unit[:size]
        return [[np.ascontiguousarray(gain * back) for gain in self._gains(each)] for each in distinct.values()]

    def _gains(self, logs: Array) -> Array:
        """The LQR gains of all modes at once, by the doubling algorithm."""
        size, weight = self._form.size, np.tensordot(np.exp(logs), self._terms, axes=1)
        own_A, B = self._discounts * self._A, self._discounts * self._B
        R, turned = weight[size:, size:], B.swapaxes(1, 2)
        A, G, P = own_A, B @ np.linalg.solve(R, turned), weight[:size, :size]
        for _ in range(_DOUBLINGS):
            inverse = np.linalg.inv(np.eye(size) + G @ P)
            back = A.swapaxes(1, 2)
            A, G, P = A @ inverse @ A, G + A @ inverse @ G @ back, P + back @ P @ inverse @ A
            if np.abs(A).max() < 1e-5:
                break
        return -np.linalg.solve(R + turned @ P @ B, turned @ P @ own_A)

    def _score(self, logs: Array, contraction: float) -> float:
        """The mean logarithm of the worst use of a limit, plus a price on slow decay. Lower is better."""
        key = logs.tobytes(), contraction
        if key not in self._verdicts:
            self._verdicts[key] = self._verdict(logs, contraction)
        score, slowness = self._verdicts[key]
        return score + 2 * max(np.log(slowness / self._slowest), 0.0)

    def _verdict(self, logs: Array, contraction: float) -> _Verdict:
        check_time()
        try:
            with np.errstate(all="ignore"):
                verdict = self._verdict_on(self._gains(logs), contraction)
        except np.linalg.LinAlgError:
            return _Verdict(np.inf)
        return verdict if np.isfinite(verdict.score) else _Verdict(np.inf)

    def _verdict_on(self, gains: Array, contraction: float) -> _Verdict:
        form, size = self._form, self._form.size
        maps = self._A + self._B @ gains
        rows = [limit[:, :size] + limit[:, size:] @ gain for limit, gain in zip(self._limits, gains, strict=True)]
        rounds = [self._round(cycle, maps, rows) for cycle in self._cycles]
        decay, radii = 0.0, np.abs(np.linalg.eigvals([product for _, _, product, _ in rounds])).max(axis=1)
        for cycle, own in zip(self._cycles, radii, strict=True):
            radius = own / contraction ** (len(cycle) * (len(cycle) > 1))
            decay = max(decay, radius ** (1 / sum(steps for _, steps in cycle)))
        if decay >= 1:
            return _Verdict(_UNUSABLE * (2 + np.log(decay)))
        slowness = 1 / (1 - decay)
        steps = int(2 * slowness + size)
        losses = self._losses(maps, rows, min(steps, 4 * _LONGEST_RUN))
        use, taken = np.zeros(self._starts.shape[1]), 0.0
        for cycle, (outputs, offsets, product, shift) in zip(self._cycles, rounds, strict=True):
            # A long run is looked at in every so many rounds.
            stride = -(-steps // _LONGEST_RUN)
            count = -(-steps // (stride * sum(length for _, length in cycle)))
            round_ = np.linalg.matrix_power(product, stride)
            loss = np.concatenate([np.tile(losses[mode], length) for mode, length in cycle])
            if not form.shares_centre:
                rest = np.linalg.solve(np.eye(size) - product, shift)
                drift = rest - through_powers(np.array([rest], dtype=float), round_.T, count)[:, 0]
                loss = loss + offsets + drift @ outputs.T
            slack = np.maximum(1 - loss, 0.02)
            seen = through_powers(outputs, round_, count) / slack[..., None]
            values = self._starts.T @ seen.reshape(-1, size).T
            if self._is_mirrored:
                np.abs(values, out=values)
            use, taken = np.maximum(use, values.max(axis=1)), max(taken, loss.max())
        price = _PRICE_OF_SLOWNESS * np.log(slowness) + 10 * max(np.log(max(taken, 0.5) / 0.85), 0.0)
        return _Verdict(float(np.log(use).mean() + price), slowness)

    def _round(self, cycle: Cycle, maps: Array, rows: list[Array]) -> tuple[Array, Array, Array, Array]:
        """Once round a cycle: the use of each limit at each step, and the last state, each as map and offset.

        Where the modes share their centre, there are no offsets.
        """
        size = self._form.size
        product, shift, outputs, offsets = np.eye(size), np.zeros(size), [], [np.empty(0)]
        for (source, _), (mode, steps) in zip([cycle[-1], *cycle], cycle, strict=False):
            powers = through_powers(np.eye(size), maps[mode], steps + 1)
            seen = rows[mode] @ powers[:-1]
            outputs.append(seen.reshape(-1, size) @ product)
            product = powers[-1] @ product
            if self._form.shares_centre:
                continue
            shift = shift + self._form.shift(source, mode) / self.unit[:size]
            use, states = (
                self._ways.get((mode, mode)) or self._ways.get((source, mode)) or (seen[:0, :, 0], 0 * shift[None])
            )
            planned = min(len(use), steps)
            off, end = shift - states[0], states[planned]
            offsets.append((seen @ off + np.vstack([use[:planned], seen[: steps - planned] @ end])).ravel())
            shift = powers[-1] @ off + powers[steps - planned] @ end
        return np.vstack(outputs), np.concatenate(offsets), product, shift

    def _losses(self, maps: Array, rows: list[Array], steps: int) -> list[Array]:
        """The share of each limit that the disturbance takes in each mode alone."""
        if not self._disturbances:
            return [np.zeros(len(own)) for own in rows]
        losses, size = [], self._form.size
        for closed, own, W, most in zip(maps, rows, self._disturbances, self._form.graph.longest, strict=True):
            echoes = through_powers(own, closed, most or 2 * steps).reshape(-1, size) / self.unit[:size]
            losses.append(W.support(echoes).reshape(-1, len(own)).sum(axis=0))
        return losses
