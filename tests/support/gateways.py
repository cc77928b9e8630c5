"""A gateway that is small enough to check by hand."""

from dataclasses import replace

import numpy as np

from bandlq_controller.config.gateway import DriverConfig, GatewayConfig, Peer
from bandlq_controller.config.law import Law
from bandlq_controller.config.sections import Safety
from bandlq_controller.core.gateway import Reading
from bandlq_controller.frames import Frame, Kind, encode


def ids(*numbers):
    return np.array(numbers, np.int64)


def peer(name, sends=(), receives=(), address="tcp://127.0.0.1:1"):
    return Peer(name, address, ids(*sends), ids(*receives))


def small_config(**changes):
    """Sensors 3 and 5 are wired here, and 8 comes from "east", which needs 5.

    u0 = clip(1 − 2 (y3 − 10) − (y8 − 30), −5, 5) and u7 = clip(3 − 4 (y5 − 20), 2, ∞).
    """
    law = Law(
        actuators=ids(0, 7),
        sensors=ids(3, 5, 8),
        gains=np.array([[2.0, 1.0], [4.0, 0.0]]),
        columns=np.array([[0, 2], [1, 0]]),
        u_ss=np.array([1.0, 3.0]),
        y_ss=np.array([10.0, 20.0, 30.0]),
        low=np.array([-5.0, 2.0]),
        high=np.array([5.0, np.inf]),
    )
    config = GatewayConfig(
        name="west",
        design="d1",
        period_s=0.1,
        listen="tcp://127.0.0.1:2",
        driver=DriverConfig("simulator", "tcp://127.0.0.1:3"),
        sensors=ids(3, 5),
        peers=(peer("east", sends=[5], receives=[8]),),
        law=law,
        safety=Safety(hold_periods=3),
    )
    return replace(config, **changes)


def from_east(step, *values, **changes):
    frame = Frame(Kind.SAMPLES, "d1", "east", boot=1, step=step, values=np.array(values, float))
    return encode(replace(frame, **changes))


def run_step(gateway, step, y3=10.0, y5=20.0, y8=None):
    """One period against the clock. Without `y8`, east stays silent."""
    now = 0.1 * step
    gateway.sample(Reading(step, np.array([y3, y5], float), 0.1), now)
    if y8 is not None:
        gateway.receive(from_east(step, y8), now)
    return gateway.tick(now + 0.051)


def static_command(law, y):
    """The formula in the docstring of `Law`, for the readings of its sensors."""
    feedback = (law.gains * (y - law.y_ss)[law.columns]).sum(axis=1)
    return np.clip(law.u_ss - feedback, law.low, law.high)
