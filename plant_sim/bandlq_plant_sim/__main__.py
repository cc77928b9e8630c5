"""The simulator as the HIL runner starts it: EXPERIMENT ADDRESS FOLDER START_TIMEOUT_S.

Standard output carries the number of finished steps, a few times a second.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path
from time import monotonic

from bandlq_controller.shutdown import stop_signal, stop_when_stdin_closes
from bandlq_model.errors import BandlqError
from bandlq_plant_sim.experiment import Experiment
from bandlq_plant_sim.simulator import simulate


def main(experiment: str, address: str, folder: str, start_timeout_s: str) -> int:
    stop_when_stdin_closes()
    os.set_blocking(1, False)
    next_report = 0.0

    def report(steps: int) -> None:
        nonlocal next_report
        if monotonic() >= next_report:
            next_report = monotonic() + 0.2
            with suppress(OSError):  # a reader that is slow or gone must not hold the plant up
                os.write(1, b"%d\n" % steps)

    try:
        with stop_signal() as stop:
            simulate(
                Experiment.load(Path(experiment)),
                address,
                Path(folder),
                stop,
                start_timeout_s=float(start_timeout_s),
                on_step=report,
            )
    except BandlqError as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
