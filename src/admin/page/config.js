// The rendered files, and where the chosen line came from.

import { byId, fill, get, go, h, link, pager, place, show } from "./dom.js";

/** @import { Page } from "./dom.js" */
/** @typedef {{number: number, text: string, template: ?string, source: ?string, object: ?string}} Line */

export const hint = "Search this file";
const ROWS = 500;
const MAIN = "haproxy.cfg";
/** @type {Record<string, number>} */
const STEPS = { ArrowUp: -1, ArrowDown: 1, PageUp: -20, PageDown: 20, Home: -ROWS, End: ROWS };

const box = byId("lines");
const chooser = /** @type {HTMLSelectElement} */ (byId("file"));
/** @type {Line[]} */
let lines = [];
let chosen = 0;
let lastSettings = "";

/** @param {URLSearchParams} settings */
export async function refresh(settings) {
  const file = settings.get("file") ?? MAIN;
  const query = { file, q: settings.get("q") ?? "", offset: settings.get("offset") ?? 0, limit: ROWS };
  /** @type {[Page<string>, Page<Line>]} */
  const [files, page] = await Promise.all([get("files", { limit: 1000 }), get("config", query)]);
  const top = box.scrollTop;
  lines = page.items;
  show("file", files.items, (names) => names.map((name) => h("option", name)));
  show("line-pager", { ...page, items: lines.map(() => 0) }, (counts) => [pager(counts, ROWS)]);
  show("lines", lines, (all) => (all.length ? all.map(draw) : [h("p.faint", "No line matches.")]));
  chooser.value = file;
  const hasMoved = lastSettings !== String(settings);
  lastSettings = String(settings);
  box.scrollTop = hasMoved ? 0 : top;
  choose(hasMoved ? Number(settings.get("line")) : chosen, hasMoved);
}

/** @param {Line} line */
function draw({ number, text }) {
  return fill(h("div", text), { id: `line-${number}`, role: "option", "data-number": number });
}

/**
 * @param {number} number
 * @param {boolean} scrolls
 */
function choose(number, scrolls) {
  chosen = number;
  const row = document.getElementById(`line-${number}`);
  box.querySelector("[aria-selected]")?.removeAttribute("aria-selected");
  row?.setAttribute("aria-selected", "true");
  box.setAttribute("aria-activedescendant", row?.id ?? "");
  if (scrolls) row?.scrollIntoView({ block: "nearest", inline: "start" });
  const { settings } = place();
  const line = lines.find((one) => one.number === number) ?? null;
  show("origin", { line, file: settings.get("file") ?? MAIN, isFound: settings.has("q") }, drawOrigin);
}

/** @param {{line: ?Line, file: string, isFound: boolean}} choice */
function drawOrigin({ line, file, isFound }) {
  if (!line) return [h("p.faint", "Choose a line to see the template line and the object behind it.")];
  const around = { file, offset: String(Math.max(0, line.number - 6)), line: String(line.number) };
  const facts = [
    ["Template", line.template ?? "unknown"],
    ["Its line", h("code", line.source)],
    ["Object", line.object ?? "none: it is written once, for all"],
    ...(isFound ? [["Context", link("Show the lines around it", "config", around)]] : []),
  ];
  return [h("dl", ...facts.flatMap(([name, value]) => [h("dt", name), h("dd", value)]))];
}

chooser.addEventListener("change", () => go({ file: chooser.value, offset: "", line: "" }));
box.addEventListener("click", ({ target }) => {
  if (target instanceof HTMLElement && target.dataset.number) choose(Number(target.dataset.number), false);
});
box.addEventListener("keydown", (event) => {
  if (!Object.hasOwn(STEPS, event.key) || !lines.length) return;
  event.preventDefault();
  const index = lines.findIndex((line) => line.number === chosen) + STEPS[event.key];
  choose(lines[Math.min(Math.max(index, 0), lines.length - 1)].number, true);
});
