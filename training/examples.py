"""Averaged beats with the cardiologists' marks, made by the stages that will use the locator."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgqt import Recording
from ecgqt._types import Floats, Samples
from ecgqt.preprocess import clean
from ecgqt.preprocess.leads import independent_leads
from ecgqt.recording import WORKING_FS_HZ, lead_major
from ecgqt.simulate import simulate
from ecgqt.waves.average.templates import average_beats
from ecgqt.waves.detect.detector import detect_beats
from ecgqt.waves.mark.network import INPUT_HZ
from ecgqt.waves.windows import ANCHOR, smoothed
from evaluation.reference import Marks, load_ludb, load_qtdb
from evaluation.scoring import match

MIN_MARKED_BEATS = 3  # fewer, and a template's label is one slip of the hand; chosen by eye
LOADERS = {"qtdb": load_qtdb, "ludb": load_ludb}
SIMULATED = "simulator"
SIMULATED_TAIL_S = 0.012  # from the simulated tangent's end to T's visible end; chosen by eye


class Example(NamedTuple):
    """One template, smoothed; all positions are in samples from its start."""

    record: str
    beat: Samples  # leads x samples
    length: int
    q_on: float
    qrs_end: float
    t_end: float


def record_examples(data: Path, record: str) -> list[Example]:
    """Return the marked templates of one listed record."""
    return _examples(record, *LOADERS[record.split("/")[0]](data / record))


def simulated_examples() -> list[Example]:
    """Return templates of the simulator's beat from rest to peak exercise."""
    case = simulate("exercise", duration=400, leads=12)
    marks = Marks(case.r, case.q_on, 2 * case.r - case.q_on, case.r, case.t_off + SIMULATED_TAIL_S)
    return _examples(SIMULATED, case.recording, marks)


def _examples(name: str, recording: Recording, marks: Marks) -> list[Example]:
    raw = recording.samples()[:, independent_leads(recording.leads)]
    signal = lead_major(clean(raw, recording.fs))
    times = detect_beats(signal.T)
    undamaged = np.zeros((len(times), len(signal)), bool)
    _, shapes, _, templates = average_beats(signal, times, undamaged)
    stack = smoothed(templates.stack, INPUT_HZ)
    marked = match(times, marks.r)[shapes.beat]
    examples = []
    for block in np.flatnonzero(templates.beats):
        rows = (shapes.block == block) & shapes.alike & (marked >= 0)
        if rows.sum() >= MIN_MARKED_BEATS:
            q_on, qrs_end, t_end = (
                _label(mark[marked[rows]], shapes.position[rows])
                for mark in (marks.q_on, marks.qrs_end, marks.t_off)
            )
            beat = stack[templates.leads[block], block]
            examples.append(Example(name, beat, templates.length[block], q_on, qrs_end, t_end))
    return [example for example in examples if np.isfinite(example[3:]).all()]


def _label(times: Floats, anchors: Floats) -> float:
    offsets = (times * WORKING_FS_HZ - anchors)[np.isfinite(times)]
    return float(ANCHOR + np.median(offsets)) if offsets.size else np.nan
