// The keyboard and the pointer.

import { byId } from "./panels.js";
import * as review from "./review.js";

const { state, perform, draw } = review;
const NUDGE_MS = 2;
const LARGE_NUDGE_MS = 10;
const GAIN_STEP = 1.5;
const LEAST_DRAG_PX = 4;
const FAR_SHARE = 0.02; // of the recording
let unsentMs = 0;

function change(values) {
  Object.assign(state, values);
  draw();
}

function pan(strips) {
  return review.showSignal(review.centre() + strips * state.signal.length_s);
}

function leap(direction) {
  const far = Math.max(FAR_SHARE * (state.trend?.duration_s ?? 0), 60);
  return review.showSignal(review.centre() + direction * far);
}

const ANYWHERE = { n: () => review.step(1), p: () => review.step(-1), f: review.finish };
const ON_A_GROUP = {
  Enter: review.accept,
  m: () => review.move("t_end", state.calipers.t_end),
  x: () => review.strike("exclude"),
  r: () => review.strike("restore"),
  u: review.undo,
  v: review.focusOnSelection,
  q: () => change({ active: "q_on" }),
  t: () => change({ active: "t_end" }),
  "+": () => change({ gain: Math.min(state.gain * GAIN_STEP, 20) }),
  "-": () => change({ gain: Math.max(state.gain / GAIN_STEP, 0.1) }),
  "[": () => pan(-1),
  "]": () => pan(1),
  "{": () => leap(-1),
  "}": () => leap(1),
  ",": () => review.selectBeat(-1, false),
  ".": () => review.selectBeat(1, false),
  "<": () => review.selectBeat(-1, true),
  ">": () => review.selectBeat(1, true),
  Escape: () => review.open(state.item),
};
ON_A_GROUP["="] = ON_A_GROUP["+"];

function press(key) {
  perform(() => {
    const actions = state.view ? ON_A_GROUP : { Enter: ANYWHERE.n };
    return (ANYWHERE[key] ?? actions[key])?.();
  });
}

/** Nudges that come while one is being saved go as one. */
function nudge(ms) {
  unsentMs += ms;
  perform(() => {
    const by = unsentMs;
    unsentMs = 0;
    return by && state.view && review.move(state.active, state.calipers[state.active] + by);
  });
}

document.addEventListener("keydown", (event) => {
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  if (event.target === byId("why")) {
    if (key === "Enter" || key === "Escape") event.target.blur();
    return;
  }
  const onButton = key === "Enter" && event.target.matches("button");
  const shortcut = event.metaKey || event.ctrlKey !== event.altKey; // both together are AltGr
  if (onButton || shortcut) return;
  const direction = { ArrowLeft: -1, ArrowRight: 1 }[key];
  if (direction) nudge(direction * (event.shiftKey ? LARGE_NUDGE_MS : NUDGE_MS));
  else if (key === "w") byId("why").focus();
  else if (!(key in ANYWHERE || key in ON_A_GROUP)) return;
  else if (!(event.repeat && ["Enter", "x", "u", "f"].includes(key))) press(key);
  event.preventDefault();
});

document.addEventListener("click", (event) => {
  const button = event.target.closest("button");
  if (event.detail) button?.blur(); // or Enter would press it again
  if (button?.dataset.key) press(button.dataset.key);
});

/** Call `during` with the values at a drag's two ends, and then `after`, with whether it moved. */
function onDrag(name, during, after) {
  byId(name).addEventListener("pointerdown", (down) => {
    const canvas = state.canvases[name];
    if (!canvas || down.button) return;
    const ends = (event) => [canvas.at(down), canvas.at(event)];
    const moved = (event) => Math.abs(event.clientX - down.clientX) >= LEAST_DRAG_PX;
    const drag = new AbortController();
    const options = { signal: drag.signal };
    addEventListener("pointermove", (event) => moved(event) && during(...ends(event)), options);
    const release = (event) => {
      drag.abort();
      perform(() => after(...ends(event), moved(event)));
    };
    addEventListener("pointerup", release, options);
  });
}

function nearestCaliper(at) {
  const { q_on: onset, t_end: end } = state.view.marks;
  return Math.abs(at - onset.at_ms) < Math.abs(at - end.at_ms) ? "q_on" : "t_end";
}

function dragCaliper(from, to) {
  const active = nearestCaliper(from);
  change({ active, calipers: { ...state.calipers, [active]: to } });
}

function dragSpan(from, to) {
  change({ selection: [Math.min(from, to), Math.max(from, to)] });
}

function selectNearest(at) {
  const [beat] = state.signal.beats.r.toSorted((a, b) => Math.abs(a - at) - Math.abs(b - at));
  change({ selection: beat === undefined ? null : [beat, beat] });
}

onDrag("average", dragCaliper, (from, to, moved) => {
  const active = nearestCaliper(from);
  change({ active, calipers: { ...state.calipers, [active]: state.view.marks[active].at_ms } });
  return moved && review.move(active, to);
});
onDrag("signal", dragSpan, (from, to, moved) => (moved ? dragSpan(from, to) : selectNearest(to)));
onDrag("trend", dragSpan, (from, to, moved) => {
  if (moved) dragSpan(from, to);
  else state.selection = null;
  return review.showSignal(Math.min(from, to));
});

addEventListener("resize", () => state.queue && draw());
perform(review.start);
