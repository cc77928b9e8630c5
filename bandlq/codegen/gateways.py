"""The configurations that C is written for: the whole law, a partition, or a fleet's."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.config.law import ABSURD
from bandlq_controller.config.schema import read_toml
from bandlq_controller.config.sections import Safety
from bandlq_controller.errors import ConfigError
from bandlq_deploy.fleet.cut import gateway_configs
from bandlq_deploy.site.safety import read_safety
from bandlq_design.design import Design
from bandlq_design.partition import partition_law
from bandlq_model.errors import InputError, located
from bandlq_plant_sim.harness.fleet_folder import load_fleet


def configs_of(
    design: Design, gateways: int | str | None, fleet: Path | None, safety: Path | None
) -> tuple[list[GatewayConfig], list[str]]:
    """With their warnings. Without `gateways` or a `fleet`, one has the whole law."""
    if fleet is not None:
        if gateways is not None:
            raise InputError("--fleet sets the gateways, so it cannot go with --gateways.")
        if safety is not None:
            raise InputError("--safety cannot go with --fleet, whose gateways have their own.")
        configs = load_fleet(fleet, design.id, design.plant)
        return configs, _doubts(configs)
    split = partition_law(design.law, 1 if gateways is None else gateways)
    if gateways is None:  # It takes every reading, also those that no actuator hears.
        split = replace(split, sensor_gateway=np.zeros(design.plant.sensors, int))
    with located(safety, ConfigError):
        rules, doubts = (None, []) if safety is None else _read_safety(safety, design)
        configs = gateway_configs(
            design, split, [""] * split.gateways, "", design.period, safety=rules, watching=False
        )
    if safety is not None and not protections(configs):
        doubts.append(f"The [safety] table of {safety} has no trips, ranges or rate limits.")
    return configs, doubts + _doubts(configs)


def _doubts(configs: list[GatewayConfig]) -> list[str]:
    """Sentences on what the gateways would do, and the C will not."""
    found = []
    if any(each.safety.runaway == "trip" for each in configs):
        found.append(
            'The C has no runaway detection, so runaway = "trip" does nothing there. Keep trips on '
            "the sensors, and an independent cut-out."
        )
    for each in configs:
        if words := each.beyond_limits(each.wired_targets()):
            found.append(f"The design would hold {words}.")
    return found


def protections(configs: list[GatewayConfig]) -> tuple[str, ...]:
    """The kinds of which any channel has one."""
    kinds = {
        "trips": [end for each in configs for end in each.trip_range()],
        "ranges": [end for each in configs for end in each.sensor_range()],
        "rate limits": [each.largest_step() for each in configs],
    }
    return tuple(kind for kind, ends in kinds.items() if (abs(np.hstack(ends)) < ABSURD).any())


def _read_safety(path: Path, design: Design) -> tuple[Safety, list[str]]:
    """And a warning if the file asks for another period."""
    document, period_s, unused = read_toml(path), design.period, []
    if not isinstance(table := document.get("safety"), dict):
        raise InputError("It has no [safety] table.")
    if (asked := document.get("period_s", period_s)) != period_s:
        unused.append(
            f"{path} has period_s = {asked}, but only its [safety] is used. The C runs at the "
            f"design's period of {period_s:g} s. Design with that period, or use codegen --fleet."
        )
    return read_safety(table, design), unused
