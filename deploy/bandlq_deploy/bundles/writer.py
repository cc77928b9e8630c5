"""Write a deployment: a fleet's folder in which each gateway's is a bundle."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bandlq_controller.config.file import load_config
from bandlq_controller.errors import ConfigError
from bandlq_deploy.board.bundle import MANIFEST, release_name
from bandlq_deploy.bundles.broker import write_broker
from bandlq_deploy.bundles.gateway import write_gateway
from bandlq_deploy.bundles.libraries import Libraries, fetch_wheels
from bandlq_deploy.bundles.record import Record, Target, save_record
from bandlq_deploy.fleet.cut import plant_names
from bandlq_deploy.fleet.history import History, save_history
from bandlq_deploy.fleet.writer import all_linked, write_with_keys
from bandlq_deploy.fleet_file import BROKER, FleetFile
from bandlq_deploy.security import rotation
from bandlq_deploy.site.file import Site
from bandlq_deploy.site.plan import Planned
from bandlq_design.design import Design
from bandlq_design.folder import save_design


@dataclass(frozen=True, eq=False)
class Job:
    """All that is to be written. It has been checked."""

    folder: Path
    site: Site
    design: Design
    history: History  # as it is to be
    plan: Sequence[Planned]
    libraries: Sequence[Libraries]  # of each gateway
    earlier: FleetFile | None
    record: Record  # as it was
    rotate: Collection[str]

    def __post_init__(self) -> None:
        names = [gateway.name for gateway in self.site.gateways]
        for name in sorted(set(self.rotate).difference(names)):
            raise ConfigError(f"There is no gateway {name!r}. The site has {', '.join(names)}.")
        ours = {target.name for target in self.record.bundles}
        for path in (self.folder / each.name for each in self.targets if each.name not in ours):
            if os.path.lexists(path) and not (path / MANIFEST).exists():
                raise ConfigError(f"{path} is in the way, and is not a bundle. Move it.")
        if self.earlier:
            rotation.check_keys(self.earlier, set(names).difference(self.rotate))

    @property
    def targets(self) -> tuple[Target, ...]:
        broker = self.site.mqtt
        first = [Target(BROKER, broker.ssh)] if broker and broker.tls else []
        return (*first, *(Target(gateway.name, gateway.ssh) for gateway in self.site.gateways))

    @property
    def retired(self) -> list[Target]:
        staying = {target.name for target in self.targets}
        return [target for target in self.record.bundles if target.name not in staying]


def write_deployment(job: Job) -> list[str]:
    """Gives the bundles that changed. If it is cut short, running it again completes it."""
    folder, first = job.folder, job.plan[0].config
    salts = {member.name: member.salt for member in job.earlier.gateways} if job.earlier else {}
    members = tuple(replace(each.member, salt=salts.get(each.member.name, "")) for each in job.plan)
    names = plant_names(job.design)
    fleet = FleetFile(first.period_s, members, first.mqtt, first.allow_insecure, *names, folder)
    cache = fleet.operator_folder / "wheels"
    wheels = [fetch_wheels(each, cache) if each.machine else [] for each in job.libraries]
    before = {target.name: release_name(folder / target.name) for target in job.targets}

    save_record(folder, replace(job.record, bundles=(*job.targets, *job.retired)))
    for target in job.retired:
        rotation.retire(fleet, target.name)
    rotation.rotate_keys(fleet, job.rotate)
    save_design(job.design, job.history.stages[-1].folder(fleet.operator_folder))
    configs = [
        replace(each.config, design=job.design.id, revision=job.history.revision)
        for each in job.plan
    ]
    broker = job.site.mqtt
    paths = write_with_keys(
        fleet, all_linked(configs, members), secure=broker is None or broker.tls
    )
    save_history(fleet.operator_folder, job.history)
    rotation.note_certificates(fleet)
    for planned, libraries, own in zip(job.plan, job.libraries, wheels, strict=True):
        write_gateway(planned, load_config(paths[planned.config.name]), libraries, own)
    if broker and broker.tls:
        write_broker(broker, folder / BROKER)
    save_record(folder, replace(job.record, bundles=job.targets))
    return [name for name, release in before.items() if release_name(folder / name) != release]
