"""Independent tasks in local processes or on a Dask cluster, through joblib."""

import pickle
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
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
    them; a ``distributed.Client`` is used instead if given. ``shared`` is pickled only
    once and must not be changed. The tasks' warnings are raised here, each
    distinct one once, and so is the first error.
    """
    items = list(items)
    quiet = logger.getEffectiveLevel() > 20
    level = max(logger.getEffectiveLevel(), 30)
    results, raised = [], []
    with _backend(n_jobs, client, len(items), shared) as (runner, common):
        outcomes = joblib.Parallel(
            return_as="generator", batch_size=1, max_nbytes=None
        )(joblib.delayed(runner)(function, level, item, *common) for item in items)
        for result, caught in tqdm(outcomes, description, len(items), disable=quiet):
            results.append(result)
            raised += caught
    for message, category in dict.fromkeys(raised):
        warnings.warn(message, category, stacklevel=2)
    return results


@contextmanager
def _backend(
    n_jobs: Any, client: Any, n_tasks: int, shared: Sequence[Any]
) -> Iterator[tuple[Callable[..., Any], Sequence[Any]]]:
    """Configure joblib, and yield the task runner with its last arguments."""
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
        with joblib.parallel_config("dask", n_jobs=-1, client=client, scatter=scatter):
            yield _run_on_dask, shared
        return
    cores = joblib.cpu_count()
    wanted = int(n_jobs or 1)
    count = min(wanted if wanted > 0 else cores + 1 + wanted, cores, n_tasks)
    if count <= 1:
        with joblib.parallel_config("sequential", n_jobs=1):
            yield _run, shared
        return
    # Not joblib's memory maps: a Raw deletes the file behind its data when it goes.
    with TemporaryDirectory(prefix="mne-icar-") as folder:
        path = Path(folder) / "shared.pickle"
        with path.open("wb") as file:
            pickle.dump(shared, file, pickle.HIGHEST_PROTOCOL)
        # joblib gives each process its share of the BLAS threads.
        with joblib.parallel_config("loky", n_jobs=count):
            yield _run_from_file, [path]


def _run(
    function: Callable[..., Any], level: int, *arguments: Any
) -> tuple[Any, list[tuple[str, type[Warning]]]]:
    with mne.use_log_level(level), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments)
    return result, [(str(warning.message), warning.category) for warning in caught]


def _run_from_file(function: Any, level: int, item: Any, path: Path) -> Any:
    with path.open("rb") as file:
        return _run(function, level, item, *pickle.load(file))


def _run_on_dask(*arguments: Any) -> Any:
    from distributed import get_worker

    threads = min(get_worker().state.nthreads, joblib.cpu_count())
    with _ONE_AT_A_TIME, threadpool_limits(threads):
        return _run(*arguments)
