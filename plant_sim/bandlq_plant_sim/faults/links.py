"""Turn the faults on links into the rules that each gateway applies to what it receives."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.config.sections import Impairment
from bandlq_model.errors import InputError, located, nearest
from bandlq_plant_sim.faults.script import Delay, Faults, Kill, Loss, NetworkSplit, OnLinks, Span

Link = tuple[str, str]  # sender, receiver


def impaired(configs: Sequence[GatewayConfig], faults: Faults) -> list[GatewayConfig]:
    """Raises InputError for a gateway that is not there, or a fault that touches no link."""
    rules: dict[str, list[Impairment]] = {config.name: [] for config in configs}
    links = [(p.name, c.name) for c in configs for p in c.peers if p.values_received]
    for number, (_, where, fault) in enumerate(_on_gateways(faults)):
        with located(where):
            for name in _named(fault):
                if name not in rules:
                    hint = nearest(name, rules)
                    raise InputError(f"There is no gateway {name!r}. Did you mean {hint}?")
            if isinstance(fault, Kill):
                continue
            if not any(_touches(fault, link) for link in links):
                raise InputError("No samples pass between these gateways, so it would do nothing.")
        for place, link in enumerate(links):
            if _touches(fault, link):
                seed = int(
                    np.random.SeedSequence([faults.seed, number, place]).generate_state(1)[0]
                )
                rules[link[1]].append(_rule(fault, link[0], seed))
    return [replace(config, impairments=tuple(rules[config.name])) for config in configs]


def _on_gateways(faults: Faults) -> Iterator[tuple[str, str, Span]]:
    return (each for each in faults.spans() if isinstance(each[2], OnLinks | NetworkSplit | Kill))


def _named(fault: Span) -> tuple[str, ...]:
    if isinstance(fault, OnLinks):
        return (*(fault.senders or ()), *(fault.receivers or ()))
    if isinstance(fault, NetworkSplit):
        return fault.gateways
    return (fault.gateway,) if isinstance(fault, Kill) else ()


def _touches(fault: Span, link: Link) -> bool:
    if isinstance(fault, OnLinks):
        ends = zip(link, (fault.senders, fault.receivers), strict=True)
        return all(chosen is None or name in chosen for name, chosen in ends)
    return (link[0] in _named(fault)) != (link[1] in _named(fault))


def _rule(fault: Span, sender: str, seed: int) -> Impairment:
    rule = Impairment(sender, fault.start, fault.end, seed=seed)
    if isinstance(fault, Delay):
        return replace(rule, delay_periods=fault.periods, jitter_periods=fault.jitter)
    return replace(rule, loss=fault.share if isinstance(fault, Loss) else 1.0)
