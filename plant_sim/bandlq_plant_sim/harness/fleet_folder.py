"""The gateway configurations of an installation, as the subject of a test."""

from pathlib import Path

import numpy as np

from bandlq_controller.config.file import load_config
from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.drivers import check_driver
from bandlq_controller.errors import ConfigError
from bandlq_model.errors import InputError, located
from bandlq_model.plant.plant import Plant
from bandlq_plant_sim.channels import in_words


def load_fleet(folder: Path, design: str, plant: Plant) -> list[GatewayConfig]:
    """Each `NAME/gateway.toml`. Together they must drive every actuator of the design once."""
    paths = sorted(folder.glob("*/gateway.toml"))
    if not paths:
        raise InputError(f"{folder} holds no gateways: expected NAME/gateway.toml in it.")
    configs = [_load(path, design) for path in paths]
    names = [config.name for config in configs]
    for config in configs:
        if names.count(config.name) > 1:
            raise InputError(f"Two gateways in {folder} are named {config.name}.")
        if config.period_s != configs[0].period_s:
            raise InputError(f"{config.name} and {names[0]} have different periods.")
        for peer in (peer for peer in config.peers if peer.name not in names):
            raise InputError(f"{config.name} has the neighbour {peer.name}, which {folder} lacks.")
    driven = np.concatenate([config.law.actuators for config in configs])
    counts = np.bincount(driven, minlength=plant.actuators)
    for number in np.flatnonzero(counts != 1)[:1]:
        which = in_words(plant, "actuator", [number])
        raise InputError(f"In {folder}, {counts[number]} gateways drive the {which}.")
    return configs


def _load(path: Path, design: str) -> GatewayConfig:
    try:
        config = load_config(path)
    except ConfigError as error:
        raise InputError(str(error)) from None
    if config.design != design:
        raise InputError(f"{path} is of the design {config.design}, not of {design}.")
    with located(path, ConfigError):
        check_driver(config, plug_ins=False)
    return config
