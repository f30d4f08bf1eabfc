// The four pictures. Each returns its canvas, so that a pointer's place can be read on it.

import { Canvas, multiples } from "./canvas.js";

export const LEAD_COLOURS = [
  "#1a1a1a",
  "#d55e00",
  "#56b4e9",
  "#cc79a7",
  "#e69f00",
  "#6a3d9a",
  "#7f7f7f",
  "#8c510a",
];
const T_FROM_MS = 140;
const LETTER_PX = 8;
const LEAST_T_MV = 0.15;
const LEAST_TREND_MS = 40;
const TICK_STEPS_S = [1, 5, 30, 120, 600, 1800, 3600, 14400, 86400, 864000];

export function clock(seconds) {
  const whole = Math.floor(Math.max(seconds, 0));
  const pad = (part) => String(Math.floor(part) % 60).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${pad(whole / 60)}:${pad(whole)}`;
}

/** ECG paper, scaled to what `waves` do before `untilMs`: a tall QRS is cut off. */
function paper(svg, view, waves, untilMs, gain) {
  const last = view.from_ms + view.step_ms * view.average[0].length;
  const across = [
    view.from_ms,
    Math.min(last, Math.max(view.rr_ms - 20, view.marks.t_end.at_ms + 100)),
  ];
  const index = (ms) => Math.round((ms - view.from_ms) / view.step_ms);
  const late = waves.flatMap((wave) => wave.slice(index(T_FROM_MS), index(untilMs)));
  const high = Math.max(...late, LEAST_T_MV);
  const low = Math.min(...late, -LEAST_T_MV / 2);
  const room = (high - low) / 4;
  svg.replaceChildren();
  const canvas = new Canvas(svg, across, [(low - room) / gain, (high + room) / gain]);
  for (const [ms, mv, className] of [
    [40, 0.1, "fine"],
    [200, 0.5, "coarse"],
  ]) {
    canvas.strokes(
      multiples(across, ms).map((x) => [x]),
      className,
    );
    canvas.levels(multiples(canvas.up, mv), className);
  }
  return canvas;
}

export function drawAverage(svg, view, calipers, active, gain) {
  const canvas = paper(svg, view, view.average, view.rr_ms - T_FROM_MS, gain);
  view.average.forEach((lead, n) => {
    canvas.wave(view.from_ms, view.step_ms, lead, "lead", LEAD_COLOURS[n % LEAD_COLOURS.length]);
  });
  const endClass = view.is_guess ? "t_end withheld" : "t_end";
  for (const [name, at] of Object.entries(calipers)) {
    const look = name === "t_end" ? endClass : name;
    canvas.strokes([[at]], `caliper ${look} ${name === active ? "active" : ""}`);
  }
  const qt = Math.round(calipers.t_end - calipers.q_on);
  canvas.label(canvas.x(calipers.q_on) - 5, 14, "QRS onset", "q_on", "end");
  const side = canvas.x(calipers.t_end) > canvas.width - 150 ? [-5, "end"] : [5, "start"];
  canvas.label(
    canvas.x(calipers.t_end) + side[0],
    14,
    `${view.is_guess ? "Only a guess" : "T end"}: QT ${qt} ms`,
    endClass,
    side[1],
  );
  canvas.label(canvas.width - 4, canvas.bottom - 5, "small squares: 40 ms, 0.1 mV", "", "end");
  return canvas;
}

export function drawOverlay(svg, view, shift, gain) {
  const { lead, beats, t_end_ms: ends } = view.overlay;
  const canvas = paper(svg, view, beats, Math.min(...ends), gain);
  const colour = LEAD_COLOURS[lead % LEAD_COLOURS.length];
  for (const beat of beats) canvas.wave(view.from_ms, view.step_ms, beat, "faint", colour);
  const points = ends.map((end, n) => {
    const level = beats[n][Math.round((end + shift - view.from_ms) / view.step_ms)] ?? 0;
    return [end + shift, level, level];
  });
  canvas.strokes(points, "ends t_end");
}

export function drawSignal(svg, signal, selection, blind) {
  const across = [signal.start_s, signal.start_s + signal.length_s];
  const { r, q_on: onsets, t_off: ends, reason } = signal.beats;
  svg.replaceChildren();
  const whole = new Canvas(svg, across, [0, 1], { margin: 48 });
  if (selection)
    whole.shade([Math.max(selection[0] - 0.06, across[0]), selection[1] + 0.06], "selected");
  whole.strokes(
    onsets.filter((at) => at !== null).map((at) => [at, 0.1, 0.88]),
    "q_on faint",
  );
  whole.strokes(
    ends.filter((at) => at !== null).map((at) => [at, 0.1, 0.88]),
    "t_end",
  );
  signal.values.forEach((lead, n) => {
    const known = lead.filter((value) => value !== null);
    const up = [Math.min(...known, -0.1), Math.max(...known, 0.1)];
    const box = [n, n + 1].map((edge) => 0.16 + (0.74 * edge) / signal.values.length);
    const canvas = new Canvas(svg, across, up, { box, margin: 48 });
    canvas.wave(signal.start_s, signal.step_s, lead, "");
    canvas.label(0, canvas.y(0) + 4, signal.leads[n].slice(0, 6));
  });
  let freeFrom = 0; // a reason is spelt out where it changes, if there is room
  reason.forEach((why, n) => {
    if (!why) return;
    const word = why === "excluded" ? "struck" : why.replaceAll("_", " ");
    whole.label(whole.x(r[n]), 22, "×", "withheld", "middle");
    if (why === reason[n - 1] || whole.x(r[n]) < freeFrom) return;
    whole.label(whole.x(r[n]) - 4, 10, word, "withheld");
    freeFrom = whole.x(r[n]) + LETTER_PX * (word.length + 1);
  });
  for (const second of blind ? [] : multiples([across[0] + 0.3, across[1] - 0.3], 2)) {
    whole.label(whole.x(second), whole.bottom - 1, clock(second), "", "middle");
  }
  return whole;
}

export function drawTrend(svg, trend, spans, shown) {
  const across = [0, trend.duration_s];
  svg.replaceChildren();
  const whole = new Canvas(svg, across, [0, 1], { box: [0, 0.9], margin: 78 });
  for (const [className, span] of Object.entries(spans)) if (span) whole.shade(span, className);
  ["RR", "QT", "QTc"].forEach((name, row) => {
    const [lows, highs] = trend.series[name];
    const ranges = trend.times_s
      .map((at, n) => [at, lows[n], highs[n]])
      .filter((each) => each[1] !== null);
    if (!ranges.length) return;
    const low = Math.min(...ranges.map((each) => each[1]));
    const high = Math.max(...ranges.map((each) => each[2]), low + LEAST_TREND_MS);
    const box = [0.3 * row + 0.02, 0.3 * row + 0.28];
    const canvas = new Canvas(svg, across, [low, high], { box, margin: 78 });
    canvas.levels([low], "axis");
    canvas.strokes(ranges, `dots ${row ? "t_end" : ""}`);
    canvas.label(0, (canvas.top + canvas.bottom) / 2 + 4, name);
    canvas.label(72, canvas.top + 9, Math.round(high), "", "end");
    canvas.label(72, canvas.bottom, Math.round(low), "", "end");
  });
  whole.strokes([[shown]], "withheld");
  const step = TICK_STEPS_S.find((each) => trend.duration_s / each < 12);
  for (const second of multiples([0, 0.96 * trend.duration_s], step)) {
    whole.label(whole.x(second), whole.bottom + 13, clock(second), "", "middle");
  }
  return whole;
}
