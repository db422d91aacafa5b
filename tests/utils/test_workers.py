"""A command's workers end with it, and quietly."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import joblib
import pytest

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(
    os.name != "posix" or joblib.cpu_count() < 2, reason="needs signals and two cores"
)

_COMMAND = """
import os, sys, time
from mne_icar import cli
from mne_icar._utils.parallel import parallel_map
def work(item):
    os.write(1, b"%d\\n" % os.getpid())  # in one piece, or the two lines can mix
    time.sleep(60 * item)
cli._demo = lambda arguments: parallel_map(work, [0, 1], n_jobs=2)
sys.exit(cli.main(["demo", "--out", "unused"]))
"""


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


@pytest.mark.parametrize("stop", ["ctrl-c", "kill"])
def test_busy_and_idle_workers_end_with_the_command(stop, tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", _COMMAND],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        start_new_session=True,
    ) as command:
        try:
            assert all(command.stdout.readline().strip().isdigit() for _ in range(2))
            workers = psutil.Process(command.pid).children()
            if stop == "kill":
                command.kill()
            else:
                os.killpg(command.pid, signal.SIGINT)
            errors = command.communicate(timeout=30)[1]
            deadline = time.monotonic() + 10
            while any(map(alive, workers)) and time.monotonic() < deadline:
                time.sleep(0.05)
            assert len(workers) >= 2 and not any(map(alive, workers))
        finally:
            with suppress(ProcessLookupError):
                os.killpg(command.pid, signal.SIGKILL)
    if stop == "ctrl-c":
        assert command.returncode == 130 and "Interrupted" in errors
        assert "Traceback" not in errors and "Warning" not in errors
