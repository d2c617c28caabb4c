"""PID control of a Lagrange multiplier (Stooke, Achiam and Abbeel, 2020)."""

from collections.abc import Mapping


class Multiplier:
    """With `multiplier_p` and `multiplier_d` at 0, this is plain gradient ascent."""

    def __init__(self, tuning: Mapping[str, float]) -> None:
        self._tuning = tuning
        self.integral = self.excess = 0.0

    def update(self, excess: float) -> float:
        """The multiplier, after an update whose cost is this much over its limit."""
        tuning, rise = self._tuning, max(excess - self.excess, 0.0)
        self.integral = max(self.integral + tuning["multiplier_step"] * excess, 0.0)
        self.excess = excess
        quick = tuning["multiplier_p"] * excess + tuning["multiplier_d"] * rise
        return max(self.integral + quick, 0.0)
