"""The stages that run on each chunk of a recording."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ecgqt._types import Floats, Mask, Samples
from ecgqt.beats import Reason, TWave
from ecgqt.pipeline.settings import MeasureOptions
from ecgqt.pipeline.threads import in_threads, thread_count
from ecgqt.preprocess import clean
from ecgqt.preprocess.flutter.cancellation import (
    NO_FLUTTER,
    Flutter,
    Survey,
    plan_flutter,
    subtract_flutter,
    survey_flutter,
)
from ecgqt.preprocess.hiss import subtract_hiss
from ecgqt.preprocess.leads import independent_leads
from ecgqt.preprocess.recorder_filter import undo_high_pass
from ecgqt.recording import WORKING_FS_HZ, HighPass, Recording, lead_major
from ecgqt.waves.average.templates import average_beats, build_templates
from ecgqt.waves.average.usual_qrs import usual_qrs
from ecgqt.waves.detect.damage import Damage, find_damage
from ecgqt.waves.mark.high_pass import likeliest_high_pass
from ecgqt.waves.mark.locator import locate
from ecgqt.waves.mark.methods import METHODS, Averaged, BeatShifts, BlockMarks
from ecgqt.waves.mark.per_lead import on_lead, t_wave_classes
from ecgqt.waves.validate.chunks import (
    Chunk,
    Findings,
    beat_rows,
    join,
    keep_core,
    nothing_found,
    plan_chunks,
)

SHORTEST_CHUNK_S = 300.0  # for speed: long against its margins
LONGEST_CHUNK_S = 1800.0  # for speed: short enough for the processor's cache
CHUNK_VALUES = 8e6  # of all leads, raw or resampled: for memory at high rates or many leads
PARTNER_CHUNK_S = 900.0  # chosen by eye; fixed, since another detector's beats may depend on it
ROUNDING_SAMPLES = 1e-6  # numerical


class Outcome(NamedTuple):
    """What a run found, and what it took out of the signal first."""

    views: list[Findings]  # of all leads together, or one for each lead
    flutter: Flutter
    high_pass: HighPass | None


@dataclass(frozen=True, eq=False)
class Run:
    """One run over a recording: on all leads together, or `by_lead`; at `peaks`, if given."""

    recording: Recording
    options: MeasureOptions
    _: KW_ONLY
    peaks: Floats | None
    by_lead: bool = False

    def measure(self) -> Outcome:
        """Measure every chunk; then again without flutter, and without a filter, where found."""
        chunks = plan_chunks(self.recording.duration, self.options.chunk_s or self._chunk_s())
        each = partial(in_threads, threads=self.options.threads, progress=self.options.progress)
        first: list[Any] = each(self._first_pass, chunks)
        flutter = plan_flutter([survey for _, survey in first])
        parts = {chunk: findings for chunk, (findings, _) in zip(chunks, first, strict=True)}

        def again(some: list[Chunk], high_pass: HighPass | None) -> None:
            found: list[Any] = each(partial(self._later_pass, flutter, high_pass), some)
            parts.update(zip(some, found, strict=True))

        known = self.options.known_high_pass
        again([chunk for chunk in chunks if flutter.touches(chunk.start, chunk.stop)], known)
        # Only now: flutter waves can look like a filter's undershoot.
        high_pass = self._high_pass(np.concatenate([f[0].blocks.filters for f in parts.values()]))
        if high_pass != known:
            again(chunks, high_pass)
        views = [join(view) for view in zip(*parts.values(), strict=True)]
        return Outcome(views, flutter, high_pass)

    def _high_pass(self, filters: Floats) -> HighPass | None:
        given = self.options.high_pass
        if given == "auto":
            return likeliest_high_pass(filters, self.recording.high_pass_hz)
        if isinstance(given, float):
            return likeliest_high_pass(filters, given)
        return self.options.known_high_pass

    def _chunk_s(self) -> float:
        if self.options.detector is not None and self.peaks is None:
            return PARTNER_CHUNK_S
        recording, a_thread = self.recording, SHORTEST_CHUNK_S
        if recording.duration > SHORTEST_CHUNK_S:
            a_thread = max(recording.duration / thread_count(self.options.threads), a_thread)
        per_second = len(recording.leads) * max(recording.fs, WORKING_FS_HZ)
        return min(a_thread, LONGEST_CHUNK_S, CHUNK_VALUES / per_second)

    def _first_pass(self, chunk: Chunk) -> tuple[list[Findings], Survey]:
        signal, damage = self._read_clean(chunk)
        times = self._beat_times(signal, chunk)
        survey = Survey(times, {}, {})
        if self.options.flutter:
            survey = survey_flutter(signal, times, force=self.options.flutter is True)
        signal = undo_high_pass(signal, self.options.known_high_pass)
        findings = self._measure_beats(signal, damage, times, chunk, NO_FLUTTER)
        return findings, survey.cut(chunk.keep_from, chunk.keep_to, chunk.start)

    def _later_pass(
        self, flutter: Flutter, high_pass: HighPass | None, chunk: Chunk
    ) -> list[Findings]:
        signal, damage = self._read_clean(chunk)
        signal = subtract_flutter(signal, flutter, chunk.start)
        times = self._beat_times(signal, chunk)
        return self._measure_beats(undo_high_pass(signal, high_pass), damage, times, chunk, flutter)

    def _read_clean(self, chunk: Chunk) -> tuple[Samples, Damage]:
        fs = self.recording.fs
        first = math.floor(chunk.start * fs + ROUNDING_SAMPLES)
        raw = self.recording.samples(first, math.ceil(chunk.stop * fs))
        leads = independent_leads(self.recording.leads)
        if len(leads) < raw.shape[1] and not self.by_lead:
            raw = raw[:, leads]
        raw = lead_major(raw).T
        offset = max(chunk.start - first / fs, 0.0)
        signal = lead_major(clean(raw, fs, offset=offset))
        for lead in signal:
            subtract_hiss(lead)
        return signal, find_damage(raw, fs, -offset)

    def _beat_times(self, signal: Samples, chunk: Chunk) -> Floats:
        if self.peaks is None:
            return self.options.detect(signal.T)
        return self.peaks[(self.peaks >= chunk.start) & (self.peaks <= chunk.stop)] - chunk.start

    def _measure_beats(
        self, signal: Samples, damage: Damage, times: Floats, chunk: Chunk, flutter: Flutter
    ) -> list[Findings]:
        if times.size == 0:
            nothing = keep_core(nothing_found(chunk.stop - chunk.start), times, chunk)
            return [nothing] * (len(signal) if self.by_lead else 1)
        damaged = damage.in_beats(times, len(signal))
        damaged[flutter.spoils(times + chunk.start)[:, None] & (damaged == 0)] = Reason.FLUTTER
        signal, shapes, pairs, templates = average_beats(signal, times, damaged > 0)
        located = locate(templates.stack, templates.length, templates.leads, chunk.first_block)
        averaged = Averaged(signal, shapes.position[pairs], shapes, pairs, templates, located)
        after_gap = damage.hides(np.append(0.0, times)[:-1], times, len(signal))
        rows = beat_rows(shapes, pairs, damaged=damaged, after_gap=after_gap)
        qrs = usual_qrs(shapes)
        if not self.by_lead:
            blocks, shifts = METHODS[self.options.method].measure(averaged, self.options.t_end)
            return [keep_core(Findings(rows, shifts, blocks, qrs), times, chunk)]
        views = []
        for lead, own in enumerate(damaged.T):
            blocks, shifts = self._measure_lead(averaged, lead, own > 0, chunk)
            findings = Findings(rows._replace(damage=own), shifts, blocks, qrs)
            views.append(keep_core(findings, times, chunk))
        return views

    def _measure_lead(
        self, together: Averaged, lead: int, damaged: Mask, chunk: Chunk
    ) -> tuple[BlockMarks, BeatShifts]:
        signal, shapes = together.signal[lead : lead + 1], on_lead(together.shapes, damaged)
        templates = build_templates(signal, shapes, together.positions)
        located = locate(
            templates.stack, templates.length, templates.leads, chunk.first_block, together.located
        )
        alone = Averaged(signal, together.positions, shapes, together.pairs, templates, located)
        blocks, shifts = METHODS[self.options.method].measure(alone, self.options.t_end)
        t_wave = t_wave_classes(templates.stack, together.located.q_on, located.t_end)
        return blocks._replace(t_wave=np.where(templates.beats > 0, t_wave, TWave.UNKNOWN)), shifts
