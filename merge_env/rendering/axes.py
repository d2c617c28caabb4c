"""Round numbers for rulers and charts."""

import math


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, 20, ... (or their tenths) that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least)


def ticks(low: float, high: float, step: float) -> list[float]:
    """The multiples of `step` from `low` to `high`."""
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


def signed(value: float, digits: int = 1) -> str:
    """With a real minus sign, and none on a value that rounds to zero."""
    return f"{value:z.{digits}f}".replace("-", "−")
