"""Figures as the text of a table's cell."""

import math

from merge_env.evaluation.results import Estimate


def number(value: float, sign: str = "", digits: int = 2) -> str:
    if not math.isfinite(value):
        return "–"
    return f"{value:{sign}z.{digits if abs(value) < 1000 else 0}f}"


def spread(estimate: Estimate | None, sign: str = "", scale: int = 1, digits: int = 2) -> str:
    """A mean, ± half of its interval if it has one."""
    if estimate is None:
        return "–"
    mean, half = estimate.mean * scale, (estimate.high - estimate.low) / 2 * scale
    if abs(mean) >= 1000:
        digits = 0
    text = number(mean, sign, digits)
    return f"{text} ± {number(half, digits=digits)}" if math.isfinite(half) else text


def percent(share: float) -> str:
    """A share in percent. Only none at all is 0, and only all is 100."""
    if share in (0, 1):
        return f"{share * 100:.0f}"
    if share < 0.0005:
        return "<0.1"
    return ">99.9" if share >= 0.9995 else number(share * 100, digits=1)
