"""What looks on from inside the gateway. Each is a chore, and so runs in the loop's slack."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from bandlq_controller.core import Gateway
from bandlq_controller.events import Events
from bandlq_controller.housekeeping import Housekeeping
from bandlq_controller.notify import Notifier


@contextmanager
def observers(
    gateway: Gateway, chores: Housekeeping, notifier: Notifier
) -> Iterator[list[Callable[[float], None]]]:
    events = Events(gateway, chores.timing, chores.counts, notifier.send)
    if (settings := gateway.config.metrics) is None:
        yield [events.run]
        return
    from bandlq_controller.metrics.endpoint import Endpoint
    from bandlq_controller.metrics.exposition import Exposition

    page = Exposition(gateway)
    endpoint = Endpoint(
        settings,
        gateway.config.name,
        lambda now: page.render(chores.status(now)),
        chores.warnings,
    )
    with closing(endpoint):
        yield [events.run, endpoint.run]
