"""Run independent tasks on this machine's cores, or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

from bandlq_design.kernels import all_threads, one_blas_thread
from bandlq_model.errors import BandlqError, InputError, RunError

Client: TypeAlias = Any  # a distributed.Client; Dask is an optional dependency
_Label = TypeVar("_Label")
_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_QUEUED = 8  # tasks for each thread: enough to keep it busy, and few enough to hold in memory
_PATIENCE_S = 10


def mapped(
    function: Callable[[_Task], _Result],
    tasks: Iterable[tuple[_Label, _Task]],
    client: Client | None,
) -> Iterator[tuple[_Label, _Result]]:
    """function(task) of each, in order and with its label. Only the task travels to a worker."""
    if client is not None:
        threads = max(sum(client.nthreads().values()), 1)
        with _cluster_errors():
            yield from _in_order(
                lambda task: client.submit(function, task, pure=False), tasks, threads
            )
        return
    # The dense steps release the interpreter's lock, and scale better side by side than within.
    with one_blas_thread(), ThreadPoolExecutor(all_threads()) as pool:
        yield from _in_order(lambda task: pool.submit(function, task), tasks, all_threads())


@contextmanager
def connected(client: Client | str | None) -> Iterator[Client | None]:
    """A client that has workers, from a client or from the address of a scheduler."""
    if client is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A cluster needs Dask. Install it with: pip install 'bandlq[dask]'"
        ) from None
    if isinstance(client, str):
        try:
            opened = distributed.Client(client, timeout=_PATIENCE_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {client}: {error}.") from None
        with opened, connected(opened):
            yield opened
        return
    if not isinstance(client, distributed.Client) or client.status != "running":
        raise InputError("client must be a running distributed.Client, or a scheduler's address.")
    try:
        client.wait_for_workers(1, timeout=_PATIENCE_S)
    except TimeoutError:
        raise InputError(
            "The Dask scheduler has no workers. Start some with: dask worker"
        ) from None
    yield client


def _in_order(
    submit: Callable[[_Task], Any], tasks: Iterable[tuple[_Label, _Task]], threads: int
) -> Iterator[tuple[_Label, Any]]:
    waiting: deque[tuple[_Label, Any]] = deque()
    try:
        for label, task in tasks:
            waiting.append((label, submit(task)))
            if len(waiting) >= _QUEUED * threads:
                label, future = waiting.popleft()
                yield label, future.result()
        while waiting:
            label, future = waiting.popleft()
            yield label, future.result()
    finally:
        for _, future in waiting:
            future.cancel()


@contextmanager
def _cluster_errors() -> Iterator[None]:
    """Dask reruns the tasks of a lost worker by itself. What reaches here, it has given up on."""
    try:
        yield
    except BandlqError:
        raise
    except Exception as error:
        raise RunError(
            f"The cluster failed ({type(error).__name__}: {error}). Every worker needs this "
            "version of bandlq, and about 1 GB."
        ) from None
