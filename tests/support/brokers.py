"""Brokers on free loopback ports."""

import pytest

from bandlq_plant_sim.broker import Broker, find_mosquitto


def start_broker(kind, folder, **options):
    """A context manager. It skips the test where Mosquitto is wanted and missing."""
    if kind == "mosquitto" and not find_mosquitto():
        pytest.skip("Mosquitto is not installed (apt-get install mosquitto)")
    return Broker(kind, log=folder / f"{kind}.log", **options)
