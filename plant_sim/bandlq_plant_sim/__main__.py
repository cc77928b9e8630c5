"""The simulator as the HIL runner starts it.

Arguments: EXPERIMENT FOLDER START_TIMEOUT_S GO_AHEAD, then an address or gateway configurations.
Standard output carries `ready`, the number of finished steps a few times a second, and `cue STEP`
for each cue. The runner writes a byte to the descriptor GO_AHEAD when it has acted on a cue.
"""

import os
import select
import sys
from contextlib import suppress
from pathlib import Path
from time import monotonic

from bandlq_controller.config.file import load_config
from bandlq_controller.system.shutdown import stop_signal, stop_when_stdin_closes
from bandlq_model.errors import BandlqError
from bandlq_plant_sim.experiment import Experiment, Pacing
from bandlq_plant_sim.links.interface import StoppedError
from bandlq_plant_sim.simulation.simulator import simulate


def say(line: bytes) -> None:
    with suppress(OSError):  # a reader that is slow or gone must not hold the plant up
        os.write(1, line + b"\n")


def main(job: str, folder: str, start_timeout_s: str, go_ahead: str, *served: str) -> int:
    stop_when_stdin_closes()
    os.set_blocking(1, False)
    next_report, unanswered = 0.0, 0

    def report(steps: int) -> None:
        nonlocal next_report
        if monotonic() >= next_report:
            next_report = monotonic() + 0.2
            say(b"%d" % steps)

    def cue(step: int) -> None:
        nonlocal unanswered
        say(b"cue %d" % step)
        unanswered += 1
        while unanswered and (experiment.mode is Pacing.LOCKSTEP or step == experiment.steps):
            ready = select.select([stop, int(go_ahead)], [], [])[0]
            if stop in ready or not os.read(int(go_ahead), 1):
                raise StoppedError("The simulator was stopped.")
            unanswered -= 1

    try:
        with stop_signal() as stop:
            experiment = Experiment.load(Path(job))
            on_address = served[0].startswith("tcp://")
            simulate(
                experiment,
                served[0] if on_address else [load_config(Path(path)) for path in served],
                Path(folder),
                stop,
                start_timeout_s=float(start_timeout_s),
                on_step=report,
                on_cue=cue,
                on_ready=lambda: say(b"ready"),
            )
    except BandlqError as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
