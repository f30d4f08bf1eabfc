"""Compare QT with the recording device's own: python -m benchmarks.devices [--plot FOLDER]."""

from pathlib import Path

import numpy as np

from evaluation.common import data_parser, print_table
from evaluation.device_qt import TOLERANCE_MS, Comparison, compare

PLOT_SPAN_S = (-0.1, 0.75)  # from QRS onset


def plot(comparison: Comparison, path: Path) -> None:
    """Draw the measured beats over one another, lead by lead, with both T ends."""
    from matplotlib.figure import Figure

    recording, beats = comparison.recording, comparison.beats
    signal = recording.samples()
    time = np.arange(len(signal)) / recording.fs
    offsets = np.arange(*PLOT_SPAN_S, 1 / recording.fs)
    figure = Figure(figsize=(14, 8), layout="constrained")
    axes = figure.subplots(-(-len(recording.leads) // 4), 4, sharex=True, squeeze=False)
    for ax, name, lead in zip(axes.flat, recording.leads, signal.T, strict=False):
        for q_on, qt in zip(beats.q_on[beats.valid], beats.qt[beats.valid], strict=True):
            beat = np.interp(q_on + offsets, time, lead, np.nan, np.nan)
            ax.plot(1000 * offsets, beat - np.interp(q_on, time, lead), color="0.3", lw=0.4)
            ax.axvline(1000 * qt, color="tab:blue", lw=0.5)
        ax.axvline(0, color="tab:green", lw=0.8)
        ax.axvline(comparison.device_ms, color="tab:red", ls="--")
        ax.set(title=name, ylim=np.clip(ax.get_ylim(), -0.7, 0.7))
    figure.supxlabel("ms from QRS onset (green)")
    figure.supylabel("mV")
    figure.suptitle(
        f"{comparison.name}: T end of each beat (blue, QT {comparison.qt_ms:.0f} ms) "
        f"and the device's QT (red, {comparison.device_ms:.0f} ms)"
    )
    figure.savefig(path)


def main() -> None:
    """Print the table, and draw the plots if asked."""
    parser = data_parser(__doc__)
    parser.add_argument("--plot", type=Path, metavar="FOLDER", help="draw each file's beats here")
    arguments = parser.parse_args()
    near = (arguments.data, arguments.data / "formats", arguments.data.resolve().parent / "formats")
    formats = next((folder for folder in near if (folder / "expected.json").exists()), None)
    if formats is None:
        parser.error("found no formats/expected.json in or beside that folder")
    learned = compare(formats)
    print_table(
        ["File", "Beats measured", "Device, ms", "Learned, ms", "Difference", "Tangent, ms"],
        (
            [
                one.name,
                f"{one.beats.valid.sum()} of {len(one.beats.valid)}",
                f"{one.device_ms:.0f}",
                f"{one.qt_ms:.0f}",
                f"{one.difference_ms:+.0f}",
                f"{tangent.qt_ms:.0f}",
            ]
            for one, tangent in zip(learned, compare(formats, "tangent"), strict=True)
        ),
    )
    within = sum(abs(one.difference_ms) <= TOLERANCE_MS for one in learned)
    print(f"{within} of {len(learned)} within {TOLERANCE_MS:.0f} ms")
    if arguments.plot:
        arguments.plot.mkdir(parents=True, exist_ok=True)
        for one in learned:
            plot(one, arguments.plot / f"{Path(one.name).stem}.png")


if __name__ == "__main__":
    main()
