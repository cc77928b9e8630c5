"""What one folder of C is made from: a gateway's share of a design, or the whole of it."""

import re
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files

import numpy as np

from bandlq import __version__
from bandlq.codegen import text
from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.config.law import ABSURD
from bandlq_controller.core.controllers import Controllers
from bandlq_design.design import Design
from bandlq_model.arrays import Floats, Indices
from bandlq_model.errors import InputError

PREFIX = "bandlq"
ABSURD_SINGLE = 1e15  # so that no product of two can overflow a float
_PREFIX = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,79}")
_OURS = re.compile(r"\b(?:(bandlq)(?=_\w|\.[ch]\b)|BANDLQ(?=_\w))")
# The C library's own could be shadowed, and so could the checker's.
_HEADERS = re.compile("math|float|limits|features|std(io|lib|int|def)|string|time|signal|vectors")
MQTT = "mqtt/gateway.c", "mqtt/bandlq_frames.c", "mqtt/bandlq_frames.h"
CHECK = "check.c", "cortex-m4/start.c", "cortex-m4/memory.ld"
LAW = "bandlq.c", "bandlq_targets.c"


@cache
def source(name: str) -> str:
    return files(__package__).joinpath("c", name).read_text(encoding="utf-8")


def check_prefix(prefix: object) -> None:
    if not isinstance(prefix, str) or not _PREFIX.fullmatch(prefix):
        raise InputError(
            f"The prefix {prefix!r} must be a letter, and then up to 79 letters, digits or '_'."
        )
    code = "".join(map(source, ("bandlq.h", *LAW, *CHECK, *MQTT)))
    words = set(re.findall(r"\w+", code))
    ours = set(filter(_OURS.match, words))
    clashes = {_with_prefix(word, prefix) for word in ours} & (words - ours)
    if clashes or _HEADERS.fullmatch(prefix.lower()):
        raise InputError(f"The prefix {prefix!r} clashes with a name in the C. Choose another.")


def _with_prefix(code: str, prefix: str) -> str:
    return _OURS.sub(lambda found: prefix if found[1] else prefix.upper(), code)


@dataclass(frozen=True, eq=False)
class Unit:
    """The C keeps its sensors in the order of the core's `Controllers.y`: the wired ones first."""

    design: Design
    config: GatewayConfig
    single: bool
    prefix: str
    whole: bool = False

    @cached_property
    def core(self) -> Controllers:
        return Controllers(self.config)

    @cached_property
    def places(self) -> Indices:
        """Of each of the law's sensors, in the C."""
        return np.argsort(self.core.in_law)

    @property
    def absurd(self) -> float:
        return ABSURD_SINGLE if self.single else ABSURD

    @property
    def origin(self) -> str:
        share = "The whole law" if self.whole else f"Gateway {text.comment(self.config.name)}"
        return f"{share} of design {self.design.id}, written by bandlq {__version__}."

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """Rounded inwards, so that no command passes the user's."""
        law = self.config.law
        if not self.single:
            return law.low, law.high
        low, high = (text.rounded(each).astype(np.float32) for each in (law.low, law.high))
        low = np.where(low < law.low, np.nextafter(low, np.float32(np.inf)), low)
        high = np.where(high > law.high, np.nextafter(high, np.float32(-np.inf)), high)
        return low.astype(float), high.astype(float)

    def commands(self, u: Floats) -> Floats:
        """The core's commands as the C can give them. Only a safe output of 0 is beyond limits."""
        return np.where(u == 0, 0.0, np.clip(u, *self.limits))

    def labels(self, noun: str) -> list[tuple[int, str, str]]:
        """The number, the name and the unit of each sensor that is heard, or of each actuator."""
        numbers = self.core.sensors if noun == "sensor" else self.config.law.actuators
        names, units = (getattr(self.design.plant, f"{noun}_{key}") for key in ("names", "units"))
        return [(n, names[n] if names else "", units[n]) for n in numbers.tolist()]

    def reals(self, values: object) -> list[str]:
        return text.reals(np.asarray(values, float), self.single)

    def own(self, code: str) -> str:
        """Our code with this prefix. The user's names must not be in it yet."""
        return _with_prefix(code, self.prefix)
