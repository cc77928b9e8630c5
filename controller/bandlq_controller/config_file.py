"""Read `gateway.toml` and the law beside it."""

import hashlib
import io
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from bandlq_controller.addresses import check_address
from bandlq_controller.config import GatewayConfig
from bandlq_controller.errors import ConfigError
from bandlq_controller.law import Law
from bandlq_controller.tables import from_table, read_bytes, read_toml

FORMAT, VERSION = "bandlq-gateway", 2


@dataclass(frozen=True)
class _LawFile:
    file: str
    sha256: str


def load_config(path: Path) -> GatewayConfig:
    try:
        return _load(path)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _load(path: Path) -> GatewayConfig:
    document = {"peers": []} | read_toml(path)
    if document.pop("format", None) != FORMAT:
        raise ConfigError(f'This is not a gateway configuration: it lacks format = "{FORMAT}".')
    if (version := document.pop("version", None)) not in range(1, VERSION + 1):
        raise ConfigError(
            f"The format version is {version}, but this bandlq reads up to {VERSION}."
        )
    law = _load_law(path.parent, from_table(_LawFile, document.pop("law", None), " under [law]"))
    config = from_table(GatewayConfig, document, law=law)
    for address in (config.listen, config.driver.address, *(p.address for p in config.peers)):
        check_address(address, config.allow_insecure, "set allow_insecure = true")
    return config


def _load_law(folder: Path, stored: _LawFile) -> Law:
    content = read_bytes(folder / stored.file)
    if hashlib.sha256(content).hexdigest() != stored.sha256:
        raise ConfigError(
            f"{stored.file} does not match its checksum. Copy it again with this file."
        )
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            return Law(**archive)
    except (BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
        raise ConfigError(f"{stored.file} is not a control law: {error}.") from None
