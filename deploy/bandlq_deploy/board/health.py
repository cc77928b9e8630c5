"""Whether a release that has just been started may stay."""

from dataclasses import dataclass
from time import monotonic, sleep

from .bundle import Manifest
from .errors import UnhealthyError
from .system.service import Service

MODES = ("normal", "degraded", "safe", "waiting")  # from the best to the worst
DEVICES_FAILING = "devices failing"
_POLL_S = 0.2


@dataclass(frozen=True)
class Demands:
    """Beyond staying up, which is always asked."""

    worst_mode: str = MODES[-1]
    working_devices: bool = False

    def unmet(self, status: str) -> str | None:
        if self.working_devices and DEVICES_FAILING in status:
            return "Its devices still fail"
        if MODES.index(mode := _mode(status)) > MODES.index(self.worst_mode):
            return f"Its mode is still {mode}"
        return None


def demands(new: Manifest, old: Manifest | None, before: str, together: bool) -> Demands:
    """No worse than the status `before`. `together` says that its neighbours are switched too.

    Without that, a new design or key parts it from them until their turn comes.
    """
    worst = "safe" if new.devices else "waiting"
    if old and old.devices == new.devices:
        same_links = old.links == new.links and new.design in before
        if together or same_links:
            worst = min(worst, _mode(before), key=MODES.index)
    return Demands(worst, new.devices and DEVICES_FAILING not in before)


def await_health(service: Service, wanted: Demands, settle_s: float, patience_s: float) -> None:
    """It must stay one process for `settle_s`, and then meet the demands within `patience_s`."""
    first, began = service.condition(), monotonic()
    while True:
        age_s, now = monotonic() - began, service.condition()
        if not now.active or now.pid != first.pid:
            raise UnhealthyError(f"It stopped after {age_s:.0f} s.")
        if age_s >= settle_s:
            if (problem := wanted.unmet(now.status)) is None:
                return
            if age_s >= settle_s + patience_s:
                raise UnhealthyError(f"{problem} after {age_s:.0f} s. --lenient would accept that.")
        sleep(_POLL_S)


def _mode(status: str) -> str:
    word = status.partition(";")[0]
    return word if word in MODES else MODES[-1]
