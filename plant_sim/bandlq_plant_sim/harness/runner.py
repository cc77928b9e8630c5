"""Start the simulator and the gateways as processes, see the run through, and stop them."""

import json
import os
import resource
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from subprocess import TimeoutExpired
from time import monotonic
from typing import Any

from bandlq_model.errors import InputError, RunError
from bandlq_plant_sim.experiment import RECORD, Experiment, memory_bytes
from bandlq_plant_sim.faults.script import Kill
from bandlq_plant_sim.harness.children import Child, Children

_GATEWAY_BYTES = 40e6
_FAREWELL_S = 5.0


@dataclass(frozen=True)
class External:
    """A gateway that is another program. Without a `command`, the user starts it."""

    command: tuple[str, ...]
    patience_s: float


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
    address: str | None,
    configs: Mapping[str, Path],
    folder: Path,
    on_step: Callable[[int], None],
    on_cue: Callable[[int], None] = lambda _step: None,
    external: Mapping[str, External] | None = None,
) -> dict[str, Any]:
    """Run the simulator on `address` and a gateway for each named configuration.

    Without an address, the simulator plays the gateways' devices. Scripted kills happen here, and
    `on_cue` does the rest of each cue. The trace, the record and `logs/` go into `folder`. Gives
    the last status of each gateway that lived to the end. Raises RunError if any child fails.
    No child is left when this returns or raises. Each `external` gateway gets a relay in place of
    the daemon.
    """
    external = external or {}
    start_s = 60 + 2 * len(configs) + max((e.patience_s for e in external.values()), default=0)
    logs, job = folder / "logs", folder / "experiment.npz"
    logs.mkdir(exist_ok=True)
    experiment.save(job)
    served = list(configs.values()) if address is None else [address]
    waits, go_ahead = os.pipe()
    try:
        with Children() as children:
            arguments = job, folder, start_s, waits, *served
            simulator = children.start(
                "The simulator",
                logs / "simulator.log",
                "bandlq_plant_sim",
                *arguments,
                keep=(waits,),
            )
            gateways = _Gateways(children, configs, logs, external)
            if address:
                gateways.start()
            while (event := children.events.get()) is not simulator:
                if isinstance(event, Child):
                    # The simulator writes its record before it dismisses the gateways, and then
                    # has the last word.
                    if event in gateways.running.values() and not (folder / RECORD).exists():
                        raise RunError(gateways.obituary(event))
                elif event == b"ready\n" and not address:  # or they would find no devices at first
                    gateways.start()
                elif event.startswith(b"cue "):
                    if (step := int(event[4:])) == experiment.steps:
                        gateways.dismiss()
                    else:
                        gateways.follow(experiment.faults.kill, step)
                        on_cue(step)
                    os.write(go_ahead, b"\0")
                elif event.strip().isdigit():
                    on_step(int(event))
            if simulator.process.returncode:
                raise RunError(simulator.obituary())
            gateways.wait()
        return gateways.statuses()
    finally:
        os.close(waits)
        os.close(go_ahead)
        job.unlink()


class _Gateways:
    def __init__(
        self,
        children: Children,
        configs: Mapping[str, Path],
        logs: Path,
        external: Mapping[str, External],
    ) -> None:
        self._children, self._configs, self._logs = children, configs, logs
        self._external = external
        self.running: dict[str, Child] = {}

    def start(self) -> None:
        self.running = {name: self._start(name) for name in self._configs}

    def follow(self, kills: Sequence[Kill], step: int) -> None:
        for kill in kills:
            if kill.start == step:
                process = self.running.pop(kill.gateway).process
                process.kill()
                process.wait()
            elif kill.end == step:
                self.running[kill.gateway] = self._start(kill.gateway)

    def dismiss(self) -> None:
        for child in self.running.values():
            child.process.terminate()
        self.wait()

    def wait(self) -> None:
        """Give them time to write their reports."""
        deadline = monotonic() + _FAREWELL_S
        for child in self.running.values():
            with suppress(TimeoutExpired):
                child.process.wait(max(deadline - monotonic(), 0))

    def obituary(self, child: Child) -> str:
        """A relay says itself what became of its gateway."""
        relayed = any(self.running.get(name) is child for name in self._external)
        return child.last_line() if relayed and child.process.returncode == 1 else child.obituary()

    def statuses(self) -> dict[str, Any]:
        found = {}
        for name in self._configs:
            with suppress(OSError, ValueError):
                found[name] = json.loads(self._report(name).read_bytes())
            self._report(name).unlink(missing_ok=True)
        return found

    def _start(self, name: str) -> Child:
        config, report, log = self._configs[name], self._report(name), self._logs / f"{name}.log"
        if external := self._external.get(name):
            rest = f"{external.patience_s:g}", ",".join(self._external), *external.command
            relay = "bandlq_plant_sim.links.relay"
            return self._children.start(f"Gateway {name}", log, relay, config, report, log, *rest)
        arguments = config, "--stop-with-stdin", "--report", report
        return self._children.start(f"Gateway {name}", log, "bandlq_controller", *arguments)

    def _report(self, name: str) -> Path:
        return self._logs / f"{name}.json"
