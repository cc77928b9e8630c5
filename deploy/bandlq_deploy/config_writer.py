"""Write a gateway's configuration as `bandlq_controller.config_file` reads it."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bandlq_controller.config import GatewayConfig
from bandlq_controller.config_file import FORMAT, VERSION
from bandlq_controller.tables import to_table

_LAW_FILE = "law.npz"


def write_config(config: GatewayConfig, folder: Path) -> Path:
    """Write `gateway.toml` and the law into `folder`. Gives the path of the first."""
    folder.mkdir(parents=True, exist_ok=True)
    arrays = {name: array for name, array in vars(config.law).items() if array is not None}
    np.savez(folder / _LAW_FILE, allow_pickle=False, **arrays)
    checksum = hashlib.sha256((folder / _LAW_FILE).read_bytes()).hexdigest()
    document: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    document |= to_table(config, "law", "folder")
    document["law"] = {"file": _LAW_FILE, "sha256": checksum}
    if config.mqtt:
        del document["listen"]
        for peer in document["peers"]:
            del peer["address"]
    if not config.driver.address:
        del document["driver"]["address"]
    for key in ("impairments", "actuator_names", "sensor_names"):
        if not document[key]:
            del document[key]
    path = folder / "gateway.toml"
    path.write_text(tomli_w.dumps(document), encoding="utf-8")
    return path
