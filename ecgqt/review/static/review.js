// What is on the screen, and each thing that a reviewer can do to it.

import { get, post } from "./api.js";
import { drawAverage, drawOverlay, drawSignal, drawTrend } from "./charts.js";
import { byId, say, showFit, showGroup, showQueue } from "./panels.js";

const CONFLICT = 409;
const FIT_DELAY_MS = 100; // a run of nudges needs one fit
const SHORTEST_QT_MS = 160;

export const state = {
  item: 0,
  focus: null, // a beat that stands in for the group's own
  view: null,
  signal: null,
  trend: null,
  queue: null,
  calipers: null,
  active: "t_end",
  gain: 1,
  selection: null,
  canvases: {},
};
const edited = []; // the items of this tab's edits, for undoing across recordings
let pending = Promise.resolve();
let waiting = 0;
let trendRequests = 0;

/** Run one action at a time, in order, so that no edit overtakes another. */
export function perform(action) {
  document.body.dataset.waiting = ++waiting;
  pending = pending
    .then(action)
    .catch((error) => say(error.message, true))
    .finally(() => {
      document.body.dataset.waiting = --waiting;
    });
}

export function draw() {
  const { view, signal, trend, calipers, selection, canvases } = state;
  byId("strike").textContent = selection ? "Strike out selection" : "Strike out group";
  for (const id of ["beats", "signal"]) byId(id).toggleAttribute("hidden", !view);
  byId("course").hidden = !view || state.queue.blind;
  if (!view) return;
  canvases.average = drawAverage(byId("average"), view, calipers, state.active, state.gain);
  drawOverlay(byId("overlay"), view, calipers.t_end - view.marks.t_end.at_ms, state.gain);
  canvases.signal = drawSignal(byId("signal"), signal, selection, state.queue.blind);
  if (!trend) return;
  const spans = { grouped: [view.group.start_s, view.group.stop_s], selected: selection };
  canvases.trend = drawTrend(byId("trend"), trend, spans, centre());
}

export const centre = () => state.signal.start_s + state.signal.length_s / 2;

export async function showSignal(at) {
  state.signal = await get(`${state.item}/signal`, { centre_s: at });
  draw();
}

async function followFit() {
  const request = ++trendRequests;
  byId("course").className = "outdated";
  await new Promise((resolve) => setTimeout(resolve, FIT_DELAY_MS));
  if (request !== trendRequests) return;
  const trend = await get(`${state.item}/trend`);
  if (request !== trendRequests) return;
  state.trend = trend;
  byId("course").className = "";
  showFit(trend.fit);
  draw();
}

async function refreshQueue() {
  state.queue = await get(`${state.item}/queue`);
  showQueue(state.queue, state.item, (item) => perform(() => open(item)));
}

async function refresh(at) {
  await refreshQueue();
  const view = await get(`${state.item}/view`, state.focus === null ? {} : { beat_s: state.focus });
  state.signal = await get(`${state.item}/signal`, { centre_s: at ?? view.beat_s });
  state.view = view;
  state.calipers = { q_on: view.marks.q_on.at_ms, t_end: view.marks.t_end.at_ms };
  showGroup(view);
  draw();
  if (!state.queue.blind) followFit().catch((error) => say(error.message, true));
}

export async function open(item) {
  Object.assign(state, { item, focus: null, selection: null, active: "t_end" });
  history.replaceState(null, "", `#${item + 1}`);
  document.querySelector("main").className = "busy";
  try {
    await refresh();
  } catch (error) {
    state.view = null;
    byId("title").textContent = `Group ${item + 1}`;
    byId("about").textContent = error.message;
    draw();
  }
  document.querySelector("main").className = "";
  // The next recording is measured while this one is looked at.
  if (state.queue.next_open !== null) get(`${state.queue.next_open}/view`).catch(() => {});
}

export async function start() {
  const queue = await get("0/queue");
  const asked = Number.parseInt(location.hash.slice(1), 10) - 1;
  await open(asked >= 0 && asked < queue.count ? asked : (queue.first_open ?? 0));
}

export async function step(by) {
  say("");
  await open((state.item + by + state.queue.count) % state.queue.count);
}

/** Send an edit. The server answers only once it is on the disk. */
async function save(edit) {
  say("Saving");
  const body = { revision: state.view.revision, edit: { ...edit, why: byId("why").value } };
  try {
    const saved = await post(`${state.item}/edit`, body);
    byId("why").value = "";
    if (edit.action !== "undo") edited.push(state.item);
    say(`${edit.action === "undo" ? "Undone" : "Saved"}: ${saved.what}.`);
    return saved;
  } catch (error) {
    if (error.status) await refresh(centre());
    throw error;
  }
}

export async function move(name, at) {
  const { view } = state;
  const { at_ms: before, own_s: own } = view.marks[name];
  const qt = name === "t_end" ? at - view.marks.q_on.at_ms : view.marks.t_end.at_ms - at;
  if (qt < SHORTEST_QT_MS) {
    await refresh(centre());
    throw new Error("Not saved: no QT is so short.");
  }
  await save({ action: name, beat_s: view.beat_s, to_s: own + (at - before) / 1000 });
  await refresh(centre());
}

async function goOn() {
  await refreshQueue();
  if (state.queue.next_open !== null) return open(state.queue.next_open);
  await refresh(centre());
  say(`${byId("status").textContent} Every group is reviewed; F finishes.`);
}

export async function accept() {
  await save({ action: "accept", beat_s: state.view.beat_s });
  await (state.view.group.is_shown ? goOn() : open(state.item));
}

export async function strike(action) {
  const { selection, view } = state;
  if (!selection && !view.group.is_shown) throw new Error("Select beats first, or press Esc.");
  const [first, last] = selection ?? [view.group.start_s, view.group.stop_s];
  const oneBeat = selection && first === last;
  await save(oneBeat ? { action, beat_s: first } : { action, start_s: first, stop_s: last });
  await (selection || action === "restore" ? refresh(centre()) : goOn());
}

export async function undo() {
  const item = edited.pop() ?? state.item;
  if (item !== state.item) await open(item);
  const undone = await save({ action: "undo" });
  await (undone.item === state.item ? refresh(centre()) : open(undone.item));
}

/** Select the next beat in a direction, or add it to the selection. */
export async function selectBeat(direction, extend) {
  const edge = state.selection?.[direction > 0 ? 1 : 0] ?? centre();
  const beyond = () => state.signal.beats.r.filter((at) => direction * (at - edge) > 0.01);
  if (!beyond().length) await showSignal(centre() + (direction * state.signal.length_s) / 2);
  const at = direction > 0 ? beyond()[0] : beyond().at(-1);
  if (at === undefined) return;
  const kept = extend && state.selection ? state.selection : [];
  state.selection = [Math.min(at, ...kept), Math.max(at, ...kept)];
  draw();
}

export async function focusOnSelection() {
  if (!state.selection) throw new Error("Select a beat first.");
  await get(`${state.item}/view`, { beat_s: state.selection[0] }); // it may be refused
  state.focus = state.selection[0];
  await refresh(centre());
}

export async function finish() {
  const left = state.queue.count - state.queue.done;
  if (left && !confirm(`${left} groups are not reviewed. Finish, and write the results?`)) return;
  say("Writing the results");
  try {
    await post("finish", { replace: false });
  } catch (error) {
    if (error.status !== CONFLICT) throw error;
    if (!confirm(error.message)) return say("");
    await post("finish", { replace: true });
  }
  trendRequests++;
  state.view = null;
  draw();
  byId("actions").hidden = true;
  byId("about").textContent = "The terminal lists the files. You may close this tab.";
  say("Finished: the results are written.");
}
