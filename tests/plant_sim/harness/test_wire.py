"""Record every byte that is sent to a gateway, and find each value's sensor in the trace."""

import struct
from contextlib import ExitStack
from dataclasses import replace

import msgpack
import pytest

from bandlq import partition
from bandlq.hil.run import plan_experiment
from bandlq_controller.config.gateway import DriverConfig
from bandlq_deploy.fleet.cut import gateway_configs
from bandlq_deploy.fleet.writer import write_config
from bandlq_plant_sim.experiment import load_trace
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from bandlq_plant_sim.harness.runner import run_processes
from tests.support.wiretap import Wiretap, zmtp_messages


@pytest.mark.parametrize("count", [4, 12])  # with 12, g1 is a prefix of g10 and g11
def test_no_gateway_is_sent_a_sensor_that_it_does_not_use(design, count, tmp_path):
    split, experiment = partition(design.K, count), plan_experiment(design, 6, "lockstep", None)
    taps, paths = {}, {}
    with ExitStack() as stack:
        simulator, *listen = stack.enter_context(loopback_addresses(count + 1))
        for config in gateway_configs(design, split, listen, simulator, design.period):
            targets = [simulator, *(peer.address for peer in config.peers)]
            taps[config.name] = [stack.enter_context(Wiretap(target)) for target in targets]
            driver, *peers = (tap.address for tap in taps[config.name])
            tapped = replace(
                config,
                driver=DriverConfig("simulator", driver),
                peers=[replace(p, address=a) for p, a in zip(config.peers, peers, strict=True)],
            )
            paths[config.name] = write_config(tapped, tmp_path / config.name)
        run_processes(experiment, simulator, paths, tmp_path, lambda _: None)

    y = load_trace(tmp_path).y
    for g in range(count):
        frames = [
            msgpack.unpackb(message[message.index(b"\x98\x01") :])  # past the topic, if any
            for tap in taps[f"g{g}"]
            for stream in tap.streams
            for message in zmtp_messages(stream)
        ]
        used = sorted(set(design.K[split.actuator_gateway == g].indices))
        assert len(used) < design.plant.sensors / 2
        for step in range(1, 6):  # at step 0 every sensor reads zero
            sensor_of = {value: sensor for sensor, value in enumerate(y[step])}
            assert len(sensor_of) == design.plant.sensors
            values = b"".join(frame[6] for frame in frames if frame[5] == step)
            assert sorted(sensor_of[v] for (v,) in struct.iter_unpack("<d", values)) == used
