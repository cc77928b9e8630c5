"""The choice of a solver, its pattern and its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypedDict

from bandlq_model.arrays import MatrixLike, as_count, as_positive
from bandlq_model.errors import InputError, nearest

METHODS = ("auto", "galerkin", "cgls", "gradient", "dense")
RICCATI_METHODS = (*METHODS, "patches", "low-rank")
PAPERS_METHODS = ("cgls", "gradient")
PRECONDITIONERS = ("auto", "kronecker", "diagonal", "none")
_ROUNDING = 1e-16
_MOST_TERMS = 10_000  # of the Faber series, and on each side of the quadrature


class LyapunovOptions(TypedDict, total=False):
    """The parameters of the paper's two methods. None means the default."""

    tolerance: float | None
    iterations: int | None
    preconditioner: str | None
    Z0: MatrixLike
    p: int | None
    q: int | None
    k1: int | None
    k2: int | None
    delta: float | None
    zeta: float | None
    sigma: float | None


class NewtonOptions(LyapunovOptions, total=False):
    """Those, and the parameters of the Newton iteration around them."""

    newton_steps: int | None
    pattern_steps: int | None


@dataclass(frozen=True, eq=False)
class Settings:
    """Checked choices. The letters are those of Haber and Verhaegen (arXiv:1801.05194)."""

    method: str
    hops: int | None = None
    w: int | None = None
    tolerance: float = 1e-7
    iterations: int = 4000
    preconditioner: str = "auto"
    Z0: MatrixLike = None
    p: int = 20
    q: int = 40
    k1: int = 3
    k2: int = 1
    delta: float | None = None
    zeta: float = 0.5
    sigma: float = 0.25
    newton_steps: int = 50
    pattern_steps: int = 1


_DEFAULTS: dict[str, dict[str, Any]] = {"gradient": {"tolerance": 1e-5, "preconditioner": "none"}}


def _fraction(value: object, name: str) -> float:
    number = as_positive(value, name)
    if number >= 1:
        raise InputError(f"{name} must be below 1, not {value}.")
    return number


def _tolerance(value: object, name: str) -> float:
    number = _fraction(value, name)
    if number < _ROUNDING:
        raise InputError(
            f"{name} must be at least {_ROUNDING}, where rounding sets in, not {value}."
        )
    return number


def _terms(value: object, name: str) -> int:
    count = as_count(value, name)
    if count > _MOST_TERMS:
        raise InputError(f"{name} must be at most {_MOST_TERMS}, not {value}.")
    return count


def _preconditioner(value: object, name: str) -> object:
    if not isinstance(value, str) or value not in PRECONDITIONERS:
        raise InputError(f"{name} must be one of {', '.join(PRECONDITIONERS)}, not {value!r}.")
    return value


_GRADIENT = ("gradient",)
# How each parameter is checked, and the methods that take it.
_RULES: dict[str, tuple[Callable[[Any, str], Any], tuple[str, ...]]] = {
    "tolerance": (_tolerance, PAPERS_METHODS),
    "iterations": (partial(as_count, least=0), PAPERS_METHODS),
    "preconditioner": (_preconditioner, PAPERS_METHODS),
    "Z0": (lambda value, _: value, PAPERS_METHODS),  # its size depends on the plant
    "p": (_terms, _GRADIENT),
    "q": (_terms, _GRADIENT),
    "k1": (partial(as_count, least=0), _GRADIENT),
    "k2": (as_count, _GRADIENT),
    "delta": (as_positive, _GRADIENT),
    "zeta": (_fraction, _GRADIENT),
    "sigma": (_fraction, _GRADIENT),
    "newton_steps": (as_count, PAPERS_METHODS),
    "pattern_steps": (as_count, PAPERS_METHODS),
}


def as_settings(
    method: str,
    hops: int | None,
    w: int | None,
    options: Mapping[str, Any],
    *,
    riccati: bool = False,
) -> Settings:
    """Refuse a parameter that is not known, or that the method would ignore."""
    choices, known = (RICCATI_METHODS, NewtonOptions) if riccati else (METHODS, LyapunovOptions)
    if not isinstance(method, str) or method not in choices:
        raise InputError(f"method must be one of {', '.join(choices)}, not {method!r}.")
    hops = None if hops is None else as_count(hops, "hops")
    w = None if w is None else as_count(w, "w", least=0)
    if hops is not None and w is not None:
        raise InputError("Give the pattern as hops or as w, not as both.")
    if method in ("dense", "low-rank") and (hops, w) != (None, None):
        raise InputError(f'method "{method}" has no pattern, so it takes no hops or w.')
    if method == "patches" and w is not None:
        raise InputError('method "patches" takes the width of its patches as hops, not as w.')
    if method in PAPERS_METHODS and (hops, w) == (None, None):
        w = 1
    values = dict(_DEFAULTS.get(method, {}))
    for name, value in options.items():
        if name not in known.__annotations__:
            hint = nearest(name, known.__annotations__)
            raise InputError(f"There is no parameter {name} here. Did you mean {hint}?")
        check, methods = _RULES[name]
        if value is None:
            continue
        if method not in methods:
            owners = " or ".join(f'"{owner}"' for owner in methods)
            raise InputError(f'{name} is a parameter of method {owners}, not of "{method}".')
        values[name] = check(value, name)
    if hops and "pattern_steps" in values:
        raise InputError("pattern_steps is for the pattern of w, and has no effect with hops.")
    return Settings(method, hops, w, **values)
