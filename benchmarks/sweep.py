"""The grid of Dimigen (2020) on simulated EEG, timed against MNE's Infomax."""

import argparse
from pathlib import Path

import mne
from _common import print_table, timed

from mne_icar import annotate_eye_movements, evaluate, viz
from mne_icar._utils.timeline import add_annotations
from mne_icar.simulation import simulate

EDGES = [None, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 7.5, 10, 12.5, 15]
EDGES += [20, 25, 30]
MEASURES = {
    "corneoretinal": "Corneoretinal (µV)",
    "spike": "Spike (µV)",
    "spike_floor": "Floor (µV)",
    "overcorrection": "Overcorrection (µV)",
}
TRUTH = {
    "ocular_left": "Ocular left",
    "spike_left": "Spike left",
    "brain_change": "Brain changed",
}


def recording(task, duration, n_channels):
    """Simulate, and replace the true eye events by detected ones."""
    sim = simulate(task, duration=duration, n_channels=n_channels, rng=0)
    true = sim.raw.annotations
    sim.raw.set_annotations(true[true.description == "stimulus"])
    add_annotations(sim.raw, annotate_eye_movements(sim.raw))
    return sim


def run(sim, edges, n_jobs):
    return evaluate.sweep(
        sim.raw,
        l_freqs=edges,
        h_freqs=[40, 100],
        scorer=sim.score,
        rng=0,
        n_jobs=n_jobs,
    )


def line(setting, measures, truth):
    return (
        {"Setting": setting}
        | {title: f"{1e6 * measures[key]:.2f}" for key, title in MEASURES.items()}
        | {title: f"{truth[key]:.1%}" for key, title in TRUTH.items()}
    )


def report(sim, table):
    """Print the grid's slices through the default setting, and MSEC."""
    default = dict(l_freq=2, h_freq=100, proportion=1, threshold=1.1)
    changes = [{}, dict(l_freq=1, h_freq=40, proportion=0)]
    changes += [dict(l_freq=edge) for edge in (0, 0.5, 1, 3, 4, 5, 10, 30)]
    changes += [dict(h_freq=40), dict(proportion=0), dict(h_freq=40, proportion=0)]
    changes += [dict(threshold=level) for level in (0.6, 0.8, 1.0, 1.5)]
    table, rows = table.fillna({"l_freq": 0}), []
    for change in changes:
        wanted = default | change
        found = table[(table[list(wanted)] == list(wanted.values())).all(axis=1)]
        name = ", ".join(
            f"{key} {value:g}" for key, value in (change or wanted).items()
        )
        for row in found.to_dict("records"):
            rows.append(line(name, row, {key: row[f"score_{key}"] for key in TRUTH}))
    for name, apply in (
        ("MSEC", evaluate.msec(sim.raw).apply),
        ("uncorrected", lambda r: r),
    ):
        measures = evaluate.measure(sim.raw, apply(sim.raw.copy()))
        rows.append(line(name, measures.to_dict(), sim.score(apply)))
    print_table(rows)
    left = table[["corneoretinal_left", "vertical_left", "blink_left"]]
    table["ocular"] = left.pow(2).sum(axis=1) ** 0.5
    for ours, truth in zip(
        ("ocular", "spike_left", "overcorrection"), TRUTH, strict=True
    ):
        rho = table[ours].corr(table[f"score_{truth}"], method="spearman")
        r = table[ours].corr(table[f"score_{truth}"])
        print(f"{ours} against the true {truth}: r {r:.2f}, Spearman's rho {rho:.2f}")
    errors = table[[f"score_{key}" for key in TRUTH]].pow(2).sum(axis=1) ** 0.5
    cost = (
        table["cost"] + 1e-9 * (table["threshold"] - 1.1).abs()
    )  # as sweep breaks ties
    for name, row in ("Recommended", cost.idxmin()), ("Best", errors.idxmin()):
        setting = table.loc[row, list(default)].to_dict()
        print(f"{name}: {setting}, with a true error of {errors[row]:.1%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", choices=["scenes", "reading"], default="scenes")
    parser.add_argument("--duration", type=float, default=324)
    parser.add_argument("--n-channels", type=int, default=45)
    parser.add_argument(
        "--edges", type=float, nargs="+", default=EDGES, help="0 is none"
    )
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--no-peer", action="store_true", help="skip MNE's Infomax")
    parser.add_argument("--figure", type=Path, help="where to save the figure")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    sim = recording(args.task, args.duration, args.n_channels)
    result, seconds = timed(run, sim, [e or None for e in args.edges], args.n_jobs)
    report(sim, result.table)
    print(f"{len(result.table) // 10} fits x 10 thresholds: {seconds:.0f} s")
    if args.figure:
        viz.plot_sweep(result, show=False).savefig(args.figure, dpi=90)
    if not args.no_peer:
        # The paper's typical setting; overweighted data would take the peer longer.
        train = sim.raw.copy().pick(sim.ch_names).filter(1, 40, picks="all")
        peer = mne.preprocessing.ICA(
            method="infomax", fit_params=dict(extended=True), random_state=0
        )
        once = timed(peer.fit, train, picks="all")[1]
        print(f"One fit of MNE's extended Infomax: {once:.0f} s")
        print(f"The grid takes as long as {seconds / once:.1f} of those.")


if __name__ == "__main__":
    main()
