"""Join an observer of the fleet to a web server, each on a thread."""

import os
import sys
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Event, Thread

from bandlq.watch.bulletin import Bulletin
from bandlq.watch.finder import Finder
from bandlq.watch.observer import Observer
from bandlq.watch.server import serving
from bandlq_controller.errors import ConfigError
from bandlq_model.errors import InputError, RunError

_SLOWEST_HZ, _FASTEST_HZ = 0.2, 20.0
_FAREWELL_S = 2.0


class Watch:
    """A page that is being served. `seen` is set once a browser has asked it for the state."""

    def __init__(self, url: str, seen: Event, ended: Event) -> None:
        self.url, self.seen, self._ended = url, seen, ended

    def open_browser(self) -> bool:
        """Whether there is a desktop. Without one, a text browser would take over the terminal."""
        settings = "BROWSER", "DISPLAY", "WAYLAND_DISPLAY"
        if sys.platform != "darwin" and not any(map(os.environ.get, settings)):
            return False
        # Some browsers return only when they are closed.
        Thread(target=webbrowser.open, args=(self.url,), daemon=True).start()
        return True

    def wait(self) -> None:
        """Serve until the program is interrupted."""
        self._ended.wait()
        raise RunError("The page has stopped following the fleet.")


@contextmanager
def open_watch(
    folder: str | os.PathLike[str],
    port: int | None = None,
    rate: float = 10.0,
    *,
    wait: bool = False,
    next_run: bool = False,
) -> Iterator[Watch]:
    """Serve the page of the fleet or the run in `folder` on loopback.

    The arguments are the options of `bandlq watch`. `next_run` waits, and passes over the run that
    is there now.
    """
    if not _SLOWEST_HZ <= rate <= _FASTEST_HZ:
        raise InputError(f"rate must be from {_SLOWEST_HZ:g} to {_FASTEST_HZ:g} Hz, not {rate:g}.")
    finder, bulletin, stop, ended = Finder(Path(folder), next_run), Bulletin(), Event(), Event()
    with ExitStack() as stack:
        observer = Observer(finder, bulletin, rate)
        unstarted = stack.enter_context(ExitStack())
        unstarted.callback(observer.close)
        if not (wait or next_run):
            try:
                observer.follow(finder.require())
            except ConfigError as error:
                raise InputError(str(error)) from None
        url = stack.enter_context(serving(bulletin, port))

        def observe() -> None:
            try:
                observer.run(stop)
            finally:
                observer.close()
                ended.set()  # a join that Ctrl-C interrupts would take the thread for ended

        thread = Thread(target=observe, name="observer", daemon=True)
        unstarted.pop_all()  # from here on, only the thread touches the sockets
        thread.start()
        try:
            yield Watch(url, bulletin.seen, ended)
        finally:
            stop.set()
            thread.join()
            bulletin.wait_until_read(_FAREWELL_S)
