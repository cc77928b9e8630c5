"""Search for the factor that gives a time, in few tries."""

import math
from collections.abc import Callable

_STRIDE = 16.0  # the most that one try changes the factor by
_NO_BETTER = 0.1  # a time that is only this share shorter is not worth a higher gain


def nearest_factor(
    seconds: Callable[[float], float], factor: float, aim_s: float, tries: int, close: float
) -> tuple[float, float]:
    """The factor whose time is nearest the aim, and that time. Of equals it takes the least."""
    seen: dict[float, float] = {}
    for _ in range(tries):
        seen[factor] = seconds(factor)
        if 1 / close <= seen[factor] / aim_s <= close:
            return factor, seen[factor]
        factor = _next_factor(dict(sorted(seen.items())), aim_s)
    misses = {factor: abs(math.log(time / aim_s)) for factor, time in seen.items()}
    least = min(misses.values())
    enough = least + min(least / 4, _NO_BETTER)
    best = min(factor for factor, miss in misses.items() if miss <= enough)
    return best, seen[best]


def _next_factor(seen: dict[float, float], aim_s: float) -> float:
    """The time falls as the factor rises, until the loop rings or fails. `seen` is in order."""
    factors, ratios = list(seen), [time / aim_s for time in seen.values()]
    if (quick := next((at for at, ratio in enumerate(ratios) if ratio < 1), None)) == 0:
        return factors[0] * max(ratios[0] ** 3, 1 / _STRIDE)
    if quick:
        above, below = math.log(ratios[quick - 1]), -math.log(ratios[quick])
        share = min(max(above / (above + below), 0.15), 0.85) if math.isfinite(above) else 0.5
        return float(factors[quick - 1] ** (1 - share) * factors[quick] ** share)
    best = ratios.index(min(ratios))
    if math.isinf(ratios[best]):
        return factors[0] / _STRIDE
    if best == len(factors) - 1:
        return factors[-1] * min(ratios[-1] ** 3, _STRIDE)
    if best == 0:
        return factors[0] / 3
    lower, middle, upper = factors[best - 1 : best + 2]
    return math.sqrt(middle * (upper if upper / middle > middle / lower else lower))
