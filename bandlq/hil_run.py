"""The result of a test, which the reports are made from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bandlq_plant_sim.experiment import Trace


@dataclass(frozen=True, eq=False)
class HilRun:
    """A test that reached its last step, as `run_hil` returns it.

    Attributes
    ----------
    passed : bool
        Whether every check passed. If not, `record["error"]` says why.
    tracking_error : float
        `‖y − y_ss‖ / ‖y_ss‖` at the last sample, or `‖y‖` if y_ss is zero. Where y_ss is further
        from the plant's rest than from zero, as at 0 °C, the divisor is that distance.
    trace : Trace
        The times `trace.t`, the readings `trace.y`, the commands `trace.u` and more, with a row for
        each step. `help(run.trace)` describes them all.
    record : dict
        What the folder's `run.json` holds. "mode", "period", "steps" and "gateways" say what ran.
        "checks" lists each check's "name", whether it "passed", and a "message". "missed_deadlines"
        and "latency_us" give the timing, and "gateway_status" has each gateway's last status.
        "performance" has the overshoot, the time to settle, the spread and the energy.
    folder : pathlib.Path
        Where the run was written.

    Examples
    --------
    >>> import bandlq, tempfile
    >>> plant = bandlq.Plant(A=[[-1.0]], B=[[1.0]], C=[[1.0]])
    >>> design = bandlq.make_design(bandlq.Problem(plant, Q=3.0, setpoint=2.0, period=0.1))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run = bandlq.run_hil(design, folder, steps=50)
    >>> run.passed, run.record["mode"], run.trace.y.shape
    (True, 'lockstep', (50, 1))
    """

    folder: Path
    trace: Trace
    record: dict[str, Any]

    @property
    def tracking_error(self) -> float:
        return float(self.record["tracking_error"])

    @property
    def passed(self) -> bool:
        return self.record["error"] is None
