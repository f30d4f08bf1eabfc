// The words on the page.

import { element } from "./canvas.js";
import { LEAD_COLOURS } from "./charts.js";

export const byId = (id) => document.getElementById(id);

export function say(text, failed = false) {
  byId("status").textContent = text;
  byId("status").className = failed ? "failed" : "";
}

export function showQueue(queue, current, open) {
  Object.assign(byId("progress"), { max: queue.count, value: queue.done });
  byId("count").textContent = `${queue.done} of ${queue.count} reviewed`;
  const rows = queue.near.map(({ item, done, doubt, beats }) => {
    const size = beats === null ? "no QT" : `${beats} beats`;
    const text = `${done ? "✓" : `${item + 1}.`} ${size}, doubt ${doubt.toFixed(1)}`;
    const button = element("button", text, item === current ? "current" : "");
    button.addEventListener("click", () => open(item));
    const row = element("li", "");
    row.append(button);
    return row;
  });
  byId("queue").replaceChildren(...rows);
}

export function showGroup(view) {
  const { beats, measured, struck, run } = view.group;
  const unsure = beats - measured - struck;
  const parts = [`${beats} like beats at ${Math.round(60000 / view.rr_ms)} bpm.`];
  if (struck) parts.push(`Struck out: ${struck}.`);
  if (unsure) parts.push(`Without a QT until T end is moved, or set with M: ${unsure}.`);
  if (run > beats)
    parts.push(`A moved mark is carried on to their run of ${run}, where not yet reviewed.`);
  byId("about").textContent = parts.join(" ");
  byId("title").textContent = view.title;
  const keys = view.leads.map((name, n) => {
    const key = element("b", name);
    key.style.color = LEAD_COLOURS[n % LEAD_COLOURS.length];
    return key;
  });
  byId("leads").replaceChildren(`The average of ${view.averaged} beats:`, ...keys);
  const lead = view.leads[view.overlay.lead];
  byId("overlaid").textContent =
    `${view.overlay.beats.length} across the group in ${lead}, each with its T end`;
  const edits = view.history.map(({ what, who, why }) => {
    return element("li", `${what}${who && ` (${who})`}${why && `: ${why}`}`);
  });
  byId("history").replaceChildren(...edits);
}

export function showFit({ verdict, qtc_ms: qtc, qtc_interval_ms: interval, cautions }) {
  const [low, high] = interval ?? [null, null];
  const range = low === null ? "" : ` (95% interval ${Math.round(low)} to ${Math.round(high)})`;
  const figure = qtc === null ? "There is no QTc." : `QTc ${qtc.toFixed(1)} ms${range}.`;
  Object.assign(byId("fit"), { className: verdict, textContent: `${figure} Verdict: ${verdict}.` });
  byId("cautions").replaceChildren(...cautions.map((text) => element("li", text)));
}
