"""Independent tasks in local processes or on a Dask cluster, through joblib."""

import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from numbers import Integral
from typing import Any

import joblib
import mne
from mne.utils import logger
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

# Log levels, warning filters and BLAS limits belong to a whole process, so a Dask
# worker runs one task at a time and lends it all of its threads.
_ONE_AT_A_TIME = threading.RLock()


def parallel_map(
    function: Callable[..., Any],
    items: Iterable[Any],
    *,
    shared: Sequence[Any] = (),
    n_jobs: int | None = None,
    client: Any = None,
    description: str = "Tasks",
) -> list[Any]:
    """Return ``[function(item, *shared) for item in items]``, with a progress bar.

    ``n_jobs`` local processes (None is 1, -1 is every core) share the cores between
    them; a ``distributed.Client`` is used instead if given. ``shared`` goes to each
    worker once and must not be changed. The tasks' warnings are raised here, each
    distinct one once, and so is the first error.
    """
    items = list(items)
    quiet = logger.getEffectiveLevel() > 20
    level = max(logger.getEffectiveLevel(), 30)
    results, raised = [], []
    with _backend(n_jobs, client, len(items), shared):
        outcomes = joblib.Parallel(return_as="generator", batch_size=1)(
            joblib.delayed(_run)(function, level, client is not None, item, *shared)
            for item in items
        )
        for result, caught in tqdm(outcomes, description, len(items), disable=quiet):
            results.append(result)
            raised += caught
    for message, category in dict.fromkeys(raised):
        warnings.warn(message, category, stacklevel=2)
    return results


def _backend(n_jobs: Any, client: Any, n_tasks: int, shared: Sequence[Any]) -> Any:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of processes, or -1 for all, got {n_jobs!r}."
        )
    if client is not None:
        if not hasattr(client, "scheduler_info"):
            raise TypeError(
                f"client must be a dask.distributed.Client, got {client!r}. Connect "
                "with Client(address) first."
            )
        scatter = list(shared) or None
        return joblib.parallel_config("dask", n_jobs=-1, client=client, scatter=scatter)
    cores = joblib.cpu_count()
    wanted = int(n_jobs or 1)
    count = max(min(wanted if wanted > 0 else cores + 1 + wanted, cores, n_tasks), 1)
    if count == 1:
        return joblib.parallel_config("sequential", n_jobs=1)
    # joblib gives each process its share of the BLAS threads.
    return joblib.parallel_config("loky", n_jobs=count)


def _run(
    function: Callable[..., Any], level: int, on_dask: bool, *arguments: Any
) -> tuple[Any, list[tuple[str, type[Warning]]]]:
    with (
        _ONE_AT_A_TIME if on_dask else nullcontext(),
        threadpool_limits(_worker_threads()) if on_dask else nullcontext(),
        mne.use_log_level(level),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        result = function(*arguments)
    return result, [(str(warning.message), warning.category) for warning in caught]


def _worker_threads() -> int:
    from distributed import get_worker

    return min(get_worker().state.nthreads, joblib.cpu_count())
