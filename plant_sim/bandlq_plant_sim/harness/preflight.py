"""Refuse faults and criteria that do not fit the run, and so would test less than they say."""

from bandlq_model.arrays import as_vector
from bandlq_model.errors import InputError, located
from bandlq_plant_sim.experiment import Experiment, Pacing
from bandlq_plant_sim.faults.script import Faults, Kill

_ON_GATEWAYS = ("setpoint", "loss", "delay", "partition", "kill", "kill_broker")


def check_times(experiment: Experiment) -> None:
    faults, steps = experiment.faults, experiment.steps
    moments = [(where, span.start) for _, where, span in faults.spans()]
    moments += [(where, s.end or 0) for _, where, s in faults.spans() if isinstance(s, Kill)]
    for where, step in [*moments, ("settled_by", faults.criteria.settled_by or 0)]:
        if step >= steps:
            raise InputError(f"{where} needs step {step}, but the run has only {steps} steps.")
    for change in (each for span in faults.setpoint for each in (span.start, span.end)):
        if change is not None and any(span.covers(change) for span in faults.kill_broker):
            raise InputError(f"The set point cannot change at step {change}, with the broker down.")
    if experiment.mode is Pacing.LOCKSTEP:
        for what, given in (
            ("[[kill_broker]]", bool(faults.kill_broker)),
            ("missed_share", faults.criteria.missed_share is not None),
        ):
            if given:
                raise InputError(
                    f"{what} needs --mode realtime, in a HIL run: lockstep waits for every frame."
                )


def check_fit(experiment: Experiment) -> None:
    _ = experiment.truth
    if (output := experiment.faults.watchdog.output) is not None:
        with located("[watchdog]"):
            as_vector(output, experiment.plant.actuators, "output", "actuator")


def check_with_devices(faults: Faults) -> None:
    if faults.criteria.worst_mode:
        raise InputError(
            "worst_mode cannot be judged on devices, where each gateway is safe until its "
            "neighbours have started. Use final_mode."
        )


def check_plant_only(faults: Faults, devices: bool) -> None:
    """The simulator alone has no hold on the gateways."""
    if devices:
        check_with_devices(faults)
        if faults.criteria.final_mode:
            raise InputError("Devices carry no modes, so final_mode needs `bandlq hil`.")
    tables = [f"[[{table}]]" for table in _ON_GATEWAYS if getattr(faults, table)]
    for table in tables + ["[safety]"] * (faults.safety is not None):
        raise InputError(
            f"{table} acts on the gateways, so it needs `bandlq hil`, which runs them."
        )
