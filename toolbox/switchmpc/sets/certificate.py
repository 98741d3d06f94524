"""The answer of ``verify()``."""

from dataclasses import dataclass

from .. import tolerances
from ..arrays import Array
from ..display import Summarised, short_vector, text_table

_KEY = "The sets that the conditions name are defined in the manual, under 'Terms and method'. The verdict comes last."


@dataclass(frozen=True, eq=False)
class Condition:
    """One statement that a guarantee rests on.

    Attributes
    ----------
    name : str
        The statement, in the notation of the manual's theory.
    margin : float
        The room left, as a share of the outer set's size. Many conditions are tight by construction.
    witness : ndarray or None
        The state with the least room, which shows the fault if the condition fails.
    """

    name: str
    margin: float
    witness: Array | None = None

    @property
    def ok(self) -> bool:
        """Whether the margin is above -1e-7."""
        return self.margin >= -tolerances.CERTIFICATE


@dataclass(frozen=True, repr=False, eq=False)
class Certificate(Summarised):
    """The answer of :meth:`Controller.verify`. Printing it lists each condition with its margin.

    Attributes
    ----------
    guarantee : str
        What the design promises if all conditions hold.
    conditions : tuple of Condition
        What was checked.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC
    >>> from switchmpc_demos.plants import cart
    >>> certificate = MaximalDomainMPC(cart()).verify()
    >>> certificate.ok, certificate.failures
    (True, [])
    """

    guarantee: str
    conditions: tuple[Condition, ...]

    @property
    def ok(self) -> bool:
        """Whether every condition holds."""
        return not self.failures

    @property
    def failures(self) -> list[Condition]:
        """The conditions that do not hold."""
        return [condition for condition in self.conditions if not condition.ok]

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        rows = [("", "margin", "condition")]
        for each in self.conditions:
            shown = "" if each.ok or each.witness is None else f"; fails at x = {short_vector(each.witness)}"
            rows.append(("ok" if each.ok else "FAILED", f"{each.margin:+.2e}", each.name + shown))
        total = len(self.conditions)
        verdict = (
            f"all {total} conditions hold, so {self.guarantee}"
            if self.ok
            else f"{len(self.failures)} of {total} conditions FAIL"
        )
        return f"{_KEY}\n{text_table(rows)}\nCertificate: {verdict}"
