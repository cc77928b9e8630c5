"""A digest of a gateway's settings, by which a run notices C that was generated for others."""

import hashlib

import numpy as np

from bandlq_controller.config.gateway import GatewayConfig

# For each part of a fingerprint, what it covers and what to do if it differs.
_PARTS = (
    "another partition. Give `codegen` and `hil` the same --gateways or --fleet",
    "another period. Leave out --period, or give `codegen` and `hil` the same --fleet",
    "another [safety]. Give `codegen` the run's faults file as --safety, or both the same --fleet",
    "another set point or other limits. Generate it again from this design",
)


def fingerprint(config: GatewayConfig) -> str:
    """It covers what the C has compiled in, and the design's id does not tell."""
    law, safety = config.law, config.safety
    partition: list[object] = [config.sensors, law.actuators]
    for peer in sorted(config.peers, key=lambda each: each.name):
        partition += [list(peer.name.encode()), peer.sends, peer.receives]
        partition += [peer.states_sent, peer.states_received]
    rules = config.safe_output(), config.largest_step(), *config.sensor_range()
    return "-".join(
        (
            _digest(*partition),
            _digest(config.period_s),
            _digest(*rules, *config.trip_range(), safety.hold_periods, safety.max_lost_weight),
            _digest(law.u_ss, law.y_ss, law.low, law.high),
        )
    )


def difference(config: GatewayConfig, given: object) -> str | None:
    """What a gateway with the fingerprint `given` was generated for, if not for `config`."""
    theirs = str(given).split("-")
    if len(theirs) != len(_PARTS):
        return "another release of bandlq. Generate it again"
    parts = zip(_PARTS, fingerprint(config).split("-"), theirs, strict=True)
    return next((words for words, ours, other in parts if ours != other), None)


def _digest(*arrays: object) -> str:
    digest = hashlib.sha256()
    for each in arrays:
        values = np.ravel(np.asarray(each, float)) + 0.0  # which turns −0 into 0
        digest.update(np.append(values.size, values).astype("<f8").tobytes())
    return digest.hexdigest()[:8]
