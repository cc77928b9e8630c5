"""Cut a design into one configuration for each gateway."""

from collections.abc import Sequence

import numpy as np

from bandlq_controller.config import DriverConfig, GatewayConfig, Peer
from bandlq_controller.frames import Indices
from bandlq_controller.law import Law
from bandlq_design.design import Design
from bandlq_design.partition import Partition


def gateway_configs(
    design: Design,
    partition: Partition,
    addresses: Sequence[str],
    simulator: str,
    period_s: float,
) -> list[GatewayConfig]:
    """Gateways g0, g1, …, each listening on its address, with the driver at `simulator`."""
    neighbours: list[set[int]] = [set() for _ in addresses]
    for sender, receiver in partition.links:
        neighbours[sender].add(receiver)
        neighbours[receiver].add(sender)

    def link(sender: int, receiver: int) -> Indices:
        return partition.links.get((sender, receiver), np.empty(0, np.int64))

    return [
        GatewayConfig(
            name=f"g{g}",
            design=design.id,
            period_s=period_s,
            listen=addresses[g],
            driver=DriverConfig("simulator", simulator),
            sensors=np.flatnonzero(partition.sensor_gateway == g),
            peers=tuple(
                Peer(f"g{other}", addresses[other], sends=link(g, other), receives=link(other, g))
                for other in sorted(neighbours[g])
            ),
            law=_law(design, np.flatnonzero(partition.actuator_gateway == g)),
        )
        for g in range(partition.gateways)
    ]


def _law(design: Design, actuators: Indices) -> Law:
    rows = design.K[actuators]
    sensors, places = np.unique(rows.indices, return_inverse=True)
    lengths = np.diff(rows.indptr)
    filled = np.arange(lengths.max()) < lengths[:, None]
    gains, columns = np.zeros(filled.shape), np.zeros(filled.shape, np.int64)
    gains[filled], columns[filled] = rows.data, places
    integral_gains = None
    if design.Ki is not None:  # its pattern lies within K's
        integral_gains = np.zeros(filled.shape)
        if rows.nnz:
            integral_gains[filled] = design.Ki[np.repeat(actuators, lengths), rows.indices]
    return Law(
        actuators=actuators,
        sensors=sensors.astype(np.int64),
        gains=gains,
        columns=columns,
        u_ss=design.u_ss[actuators],
        y_ss=design.y_ss[sensors],
        low=design.limits.low[actuators],
        high=design.limits.high[actuators],
        integral_gains=integral_gains,
    )
