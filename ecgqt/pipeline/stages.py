"""The stages that run on each chunk of a recording."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecgqt._types import Floats, Indices, Mask, Samples
from ecgqt.beats import Reason, TWave
from ecgqt.pipeline.threads import Progress, in_threads
from ecgqt.preprocess import clean, remove_baseline
from ecgqt.preprocess.flutter.cancellation import (
    NO_FLUTTER,
    Flutter,
    Survey,
    Switch,
    plan_flutter,
    subtract_flutter,
    survey_flutter,
)
from ecgqt.preprocess.leads import independent_leads
from ecgqt.recording import WORKING_FS_HZ, Recording, lead_major
from ecgqt.waves.average.shapes import Shapes, chosen_pairs, sort_shapes
from ecgqt.waves.average.templates import Templates, build_templates, isoelectric_times
from ecgqt.waves.average.usual_qrs import usual_qrs
from ecgqt.waves.detect.damage import Damage, find_damage
from ecgqt.waves.mark.locator import locate
from ecgqt.waves.mark.methods import METHODS, Averaged, BeatShifts, BlockMarks
from ecgqt.waves.mark.per_lead import on_lead, t_wave_classes
from ecgqt.waves.validate.chunks import Chunk, Findings, Rows, join, keep_core, nothing_found


@dataclass(frozen=True, eq=False)
class Options:
    """How each chunk is measured."""

    method: str
    t_end: str
    flutter: Switch
    detect: Callable[[Samples], Floats]
    peaks: Floats | None
    threads: int
    progress: Progress | None
    by_lead: bool = False


def measure_chunks(
    recording: Recording, chunks: list[Chunk], options: Options
) -> tuple[list[Findings], Flutter]:
    """Measure every chunk; then once more, without the wave, those that turn out to flutter.

    The findings are those of all leads together, or one for each lead.
    """
    pace = options.threads, options.progress
    first = in_threads(lambda chunk: _first_pass(recording, chunk, options), chunks, *pace)
    flutter = plan_flutter([survey for _, survey in first])
    parts = {chunk: findings for chunk, (findings, _) in zip(chunks, first, strict=True)}
    again = [chunk for chunk in chunks if flutter.touches(chunk.start, chunk.stop)]
    second = in_threads(
        lambda chunk: _second_pass(recording, chunk, options, flutter), again, *pace
    )
    parts |= zip(again, second, strict=True)
    return [join(view) for view in zip(*parts.values(), strict=True)], flutter


def _first_pass(
    recording: Recording, chunk: Chunk, options: Options
) -> tuple[list[Findings], Survey]:
    signal, damage = _read_clean(recording, chunk, options)
    times = _beat_times(signal, chunk, options)
    survey = Survey(times, {}, {})
    if options.flutter:
        survey = survey_flutter(signal, times, force=options.flutter is True)
    findings = _measure_beats(signal, damage, times, chunk, options, NO_FLUTTER)
    return findings, survey.cut(chunk.keep_from, chunk.keep_to, chunk.start)


def _second_pass(
    recording: Recording, chunk: Chunk, options: Options, flutter: Flutter
) -> list[Findings]:
    signal, damage = _read_clean(recording, chunk, options)
    signal = subtract_flutter(signal, flutter, chunk.start)
    return _measure_beats(
        signal, damage, _beat_times(signal, chunk, options), chunk, options, flutter
    )


def _beat_times(signal: Samples, chunk: Chunk, options: Options) -> Floats:
    peaks = options.peaks
    if peaks is None:
        return options.detect(signal.T)
    return peaks[(peaks >= chunk.start) & (peaks <= chunk.stop)] - chunk.start


def _measure_beats(
    signal: Samples,
    damage: Damage,
    times: Floats,
    chunk: Chunk,
    options: Options,
    flutter: Flutter,
) -> list[Findings]:
    if times.size == 0:
        nothing = keep_core(nothing_found(chunk.stop - chunk.start), times, chunk)
        return [nothing] * (len(signal) if options.by_lead else 1)
    damaged = damage.in_beats(times, len(signal))
    damaged[flutter.spoils(times + chunk.start)[:, None] & (damaged == 0)] = Reason.FLUTTER
    signal, shapes, pairs, templates = average_beats(signal, times, damaged > 0)
    located = locate(templates.stack, templates.length, templates.leads, chunk.first_block)
    averaged = Averaged(signal, shapes.position[pairs], shapes, pairs, templates, located)
    block = shapes.block[pairs]
    in_use = shapes.leads[block] | ~shapes.leads[block].any(axis=1, keepdims=True)
    rows = Rows(
        anchor=averaged.positions / WORKING_FS_HZ,
        block=block,
        misfit=shapes.misfit[pairs],
        damage=(damaged * in_use).max(axis=1),
        after_gap=damage.hides(np.append(0.0, times)[:-1], times, len(signal)),
    )
    qrs = usual_qrs(shapes)
    if options.by_lead:
        views = [
            Findings(
                rows._replace(damage=own), *_measure_lead(averaged, lead, own, chunk, options), qrs
            )
            for lead, own in enumerate(damaged.T)
        ]
    else:
        blocks, shifts = METHODS[options.method].measure(averaged, options.t_end)
        views = [Findings(rows, shifts, blocks, qrs)]
    return [keep_core(findings, times, chunk) for findings in views]


def average_beats(
    signal: Samples, times: Floats, damaged: Mask
) -> tuple[Samples, Shapes, Indices, Templates]:
    """Sort the beats of a cleaned signal, level its baseline, and make its templates.

    Returns the levelled signal, the sorting, each beat's row in it, and the templates.
    """
    positions = times * WORKING_FS_HZ
    shapes = sort_shapes(signal, positions, damaged)
    pairs = chosen_pairs(shapes, positions)
    signal = lead_major(remove_baseline(signal.T, isoelectric_times(shapes, pairs)))
    return signal, shapes, pairs, build_templates(signal, shapes, shapes.position[pairs])


def _measure_lead(
    averaged: Averaged, lead: int, damage: Indices, chunk: Chunk, options: Options
) -> tuple[BeatShifts, BlockMarks]:
    signal, shapes = averaged.signal[lead : lead + 1], on_lead(averaged.shapes, damage > 0)
    templates = build_templates(signal, shapes, averaged.positions)
    located = locate(
        templates.stack, templates.length, templates.leads, chunk.first_block, averaged.located
    )
    alone = Averaged(signal, averaged.positions, shapes, averaged.pairs, templates, located)
    blocks, shifts = METHODS[options.method].measure(alone, options.t_end)
    t_wave = t_wave_classes(templates.stack, averaged.located.q_on, located.t_end)
    return shifts, blocks._replace(t_wave=np.where(templates.beats > 0, t_wave, TWave.UNKNOWN))


def _read_clean(recording: Recording, chunk: Chunk, options: Options) -> tuple[Samples, Damage]:
    first = math.floor(chunk.start * recording.fs + 1e-6)
    raw = recording.samples(first, math.ceil(chunk.stop * recording.fs))
    leads = independent_leads(recording.leads)
    if len(leads) < raw.shape[1] and not options.by_lead:
        raw = raw[:, leads]
    raw = lead_major(raw).T
    offset = max(chunk.start - first / recording.fs, 0.0)
    damage = find_damage(raw, recording.fs, -offset)
    return lead_major(clean(raw, recording.fs, offset=offset)), damage
