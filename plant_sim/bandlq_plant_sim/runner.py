"""Start the simulator and the gateways as processes, see the run through, and stop them."""

import resource
from collections.abc import Callable, Mapping
from pathlib import Path

from bandlq_model.errors import InputError, RunError
from bandlq_plant_sim.children import Child, Children
from bandlq_plant_sim.experiment import RECORD, Experiment, memory_bytes

_GATEWAY_BYTES = 40e6


def check_capacity(gateways: int) -> None:
    """Refuse more gateway processes than this machine can hold."""
    descriptors, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = int(memory_bytes() / 2 / _GATEWAY_BYTES)
    if descriptors != resource.RLIM_INFINITY:
        most = min(most, (descriptors - 64) // 2)
    if gateways > most:
        raise InputError(
            f"{gateways} gateways are too many processes for this machine's memory and open "
            f"files. Run at most {most}; each one can host many actuators."
        )


def run_processes(
    experiment: Experiment,
    address: str,
    configs: Mapping[str, Path],
    folder: Path,
    on_step: Callable[[int], None],
) -> None:
    """Run the simulator on `address` and a gateway for each named configuration.

    The trace, the record and `logs/` go into `folder`. Raises RunError if any child fails.
    No child is left when this returns or raises.
    """
    logs, job = folder / "logs", folder / "experiment.npz"
    logs.mkdir()
    experiment.save(job)
    start_timeout_s = 60 + 2 * len(configs)
    try:
        with Children() as children:
            arguments = job, address, folder, start_timeout_s
            simulator = children.start(
                "The simulator", logs / "simulator.log", "bandlq_plant_sim", *arguments
            )
            for name, config in configs.items():
                log = logs / f"{name}.log"
                children.start(
                    f"Gateway {name}", log, "bandlq_controller", config, "--stop-with-stdin"
                )
            _supervise(children, simulator, folder / RECORD, on_step)
    finally:
        job.unlink()


def _supervise(
    children: Children, simulator: Child, record: Path, on_step: Callable[[int], None]
) -> None:
    while True:
        event = children.events.get()
        if isinstance(event, bytes):
            on_step(int(event))
        elif event is simulator and simulator.process.returncode == 0:
            return
        # The simulator writes its record before it dismisses the gateways, and then has the
        # last word.
        elif event is simulator or not record.exists():
            raise RunError(event.obituary())
