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
    """A live page that is being served, as `open_watch` gives it to its `with` block.

    Attributes
    ----------
    url : str
        The page's address on 127.0.0.1.
    seen : threading.Event
        Set once a browser has asked the page for the state of the gateways.

    Examples
    --------
    >>> import bandlq, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with bandlq.watch.open_watch(folder, port=0, wait=True) as page:
    ...         page.url.startswith("http://127.0.0.1:"), page.seen.is_set()
    (True, False)
    """

    def __init__(self, url: str, seen: Event, ended: Event) -> None:
        self.url, self.seen, self._ended = url, seen, ended

    def open_browser(self) -> bool:
        """Open the page in a browser, without waiting for it.

        Returns
        -------
        bool
            Whether there is a desktop. Without one nothing is opened, since a text browser would
            take over the terminal.
        """
        settings = "BROWSER", "DISPLAY", "WAYLAND_DISPLAY"
        if sys.platform != "darwin" and not any(map(os.environ.get, settings)):
            return False
        # Some browsers return only when they are closed.
        Thread(target=webbrowser.open, args=(self.url,), daemon=True).start()
        return True

    def wait(self) -> None:
        """Block, and keep serving the page, until the program is interrupted.

        Raises
        ------
        RunError
            If the page stops following the gateways before that.
        """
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
    """Serve a live page of a fleet or a test within a `with` block, as `bandlq watch` does.

    A fleet is the gateway daemons that control one plant. The page shows the field, the readings
    over time, each zone and the health of each gateway, and can change nothing. It listens on
    127.0.0.1 only and has no login, so every user of this machine can read it.

    Parameters
    ----------
    folder : str or path-like
        The folder that `bandlq.deploy` wrote, or the folder of a run of `bandlq.run_hil`.
    port : int, optional
        The page's port, or 0 for any free one. The default is 8560, or any free one if that is
        taken.
    rate : float, default 10
        How often each gateway is asked, in Hz, from 0.2 to 20. A large fleet is asked less often,
        so that it gets at most 400 queries a second.
    wait : bool, default False
        Whether to serve the page and wait for a fleet, if the folder holds none yet.
    next_run : bool, default False
        Whether to pass over what the folder holds now, and wait for the next test in it.

    Returns
    -------
    context manager of Watch
        Entering it starts the server on a thread, and gives the page's `url`. Leaving it stops the
        server.

    Raises
    ------
    InputError
        On entering, if `rate` or `port` is out of range, the port is taken, or the folder holds no
        fleet and there is no waiting.

    Examples
    --------
    >>> import bandlq, http.client, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with bandlq.watch.open_watch(folder, port=0, wait=True) as page:
    ...         browser = http.client.HTTPConnection(page.url.split("/")[2])
    ...         browser.request("GET", "/")
    ...         print(browser.getresponse().status)
    ...         browser.close()
    200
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
