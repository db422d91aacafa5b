"""The ``mne-icar`` command. It imports MNE only once there is work to do."""

import argparse
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from . import __version__

__all__ = ["main"]

_METHODS = ("opticat", "gaze-icar", "fast-infomax", "infomax", "picard", "fastica")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : list of str | None
        The arguments after the program's name. None takes those of the process.

    Returns
    -------
    status : int
        0 if all was done, 1 if a recording failed, 2 if the command was refused or
        broke off, and 130 after Ctrl-C.

    Examples
    --------
    >>> main(["--version"])  # doctest: +ELLIPSIS
    mne-icar ...
    0
    """
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with _terminated_like_ctrl_c():
            return arguments.run(arguments)
    except (ValueError, OSError, RuntimeError) as error:
        print(f"mne-icar: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("mne-icar: Interrupted. The same command resumes.", file=sys.stderr)
        return 130


@contextmanager
def _terminated_like_ctrl_c() -> Iterator[None]:
    """Tidy up when a batch system's time runs out, too."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, earlier)
        yield


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mne-icar",
        description="Remove eye artifacts from EEG and MEG recordings.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action="version", version=f"mne-icar {__version__}"
    )
    commands = parser.add_subparsers(required=True, metavar="{demo,clean}")

    text = "Clean a simulated recording, and write its report."
    demo = commands.add_parser("demo", help=text, description=text, allow_abbrev=False)
    demo.set_defaults(run=_demo)
    demo.add_argument("--out", required=True, metavar="DIR", help="the folder to write")
    demo.add_argument(
        "--overwrite", action="store_true", help="replace an earlier demo"
    )

    text = "Clean recordings, and write a report for each and a table for all."
    clean = commands.add_parser(
        "clean",
        help=text,
        description=text,
        usage="%(prog)s FILE... --out DIR [options]",
        epilog="Running it again skips what is finished, redoes what has changed, and "
        "applies your edits of the status column in *_components.tsv.",
        allow_abbrev=False,
    )
    clean.set_defaults(run=_clean)
    add = clean.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="recordings in any format that MNE reads",
    )
    add("--out", required=True, metavar="DIR", help="the folder to write")
    several = {
        "--gaze": (
            "FILE",
            "an eye tracker's file for each recording, in the same order",
        ),
        "--eog": ("NAME", "channels to treat as EOG"),
        "--bads": ("NAME", "channels to mark as bad, which are not used or corrected"),
    }
    for flag, (metavar, text) in several.items():
        add(flag, nargs="+", action="extend", default=[], metavar=metavar, help=text)
    add(
        "--montage", metavar="NAME|FILE", help="electrode positions, for the scalp maps"
    )
    add("--method", choices=_METHODS, default="opticat", help="default: opticat")
    text = "remove components above this saccade/fixation variance ratio (default: 1.1)"
    add("--threshold", type=float, default=1.1, metavar="RATIO", help=text)
    where = clean.add_mutually_exclusive_group().add_argument
    text = "recordings to clean at once; -1 for one on each core (default: 1)"
    where("--jobs", type=_jobs, default=1, metavar="N", help=text)
    where("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    text = "redo finished recordings and replace other files; edited tables are kept"
    add("--overwrite", action="store_true", help=text)
    return parser


def _jobs(text: str) -> int:
    if text != "-1" and not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError(f"must be 1 or more, or -1, got {text!r}")
    return int(text)


def _demo(arguments: argparse.Namespace) -> int:
    import mne

    from ._clean.pipeline import clean
    from ._clean.result import output_paths
    from ._clean.verdict import judge
    from .simulation import simulate

    folder = Path(arguments.out).expanduser()
    for path in output_paths(folder, "demo").values():
        if path.exists() and not arguments.overwrite:
            raise FileExistsError(
                f"{path} already exists. Choose another --out, or pass --overwrite."
            )
    folder.mkdir(parents=True, exist_ok=True)
    print("Simulating 2 minutes of free viewing with 32 channels and gaze.", flush=True)
    with mne.use_log_level("WARNING"):
        simulation = simulate("scenes", duration=120, n_channels=32, rng=0)
        result = clean(simulation.raw)
        paths = result.save(folder, name="demo", overwrite=arguments.overwrite)
        scores = simulation.score(result.ica)
    print(
        f"\nRemoved {len(result.ica.exclude)} of {result.ica.n_components_} components:"
    )
    for number in sorted(result.ica.exclude):
        saccade, blink = result.saccade_ratios[number], result.blink_ratios[number]
        print(
            f"  component {number:<3} saccade ratio {saccade:5.1f}"
            f"   blink ratio {blink:6.1f}"
        )
    print("\nAgainst the simulation's truth:")
    labels = {
        "ocular_left": "eye movements and blinks left",
        "spike_left": "saccadic spike left",
        "brain_change": "brain signal changed",
        "lambda_kept": "lambda wave kept",
    }
    for key, label in labels.items():
        print(f"  {label:<30}{scores[key]:5.0%}")
    level, reasons = judge(result)
    print(f"\nVerdict: {level}.", *reasons)
    print(f"Report: {paths['report']}")
    return 0


def _clean(arguments: argparse.Namespace) -> int:
    from ._clean.study.inputs import Options
    from ._clean.study.runner import TABLE, run_study

    options = Options(
        arguments.method,
        arguments.threshold,
        arguments.montage,
        sorted(set(arguments.eog)),
        sorted(set(arguments.bads)),
    )
    outcomes = run_study(
        arguments.files,
        arguments.gaze,
        arguments.out,
        options,
        n_jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        overwrite=arguments.overwrite,
    )
    failed = 0
    for action, row in outcomes:
        if row["verdict"] == "failed":
            failed += 1
            print(f"{row['input']}: failed. {row['reasons']}", file=sys.stderr)
        else:
            reasons = row.get("reasons", "")
            print(f"{row['recording']}: {row['verdict']} ({action}). {reasons}".strip())
    done = f"{len(outcomes) - failed} of {len(outcomes)} recordings are done"
    print(f"{done}. The study's table is {Path(arguments.out, TABLE)}")
    return int(failed > 0)
