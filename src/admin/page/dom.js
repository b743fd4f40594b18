// What the views share. Text only ever becomes a text node, so no tenant's markup is parsed.

/** @typedef {Node | string | number | null | undefined | false} Child */
/**
 * @template T
 * @typedef {{total: number, offset: number, items: T[]}} Page
 */
/** @typedef {{severity: string, object: string, cause: string, cure: string, place: ?string}} Trouble */
/** @typedef {{file: string, names: string[], expires: string}} Certificate */

const TONES = {
  good: ["in_step", "serving", "redirect", "runtime"],
  bad: ["failing", "error", "quarantined", "closed", "no endpoints"],
};

/**
 * @template {Element} T
 * @param {T} element
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 */
export function fill(element, attributes, ...children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  for (const child of children) {
    if (child || child === 0) element.append(child instanceof Node ? child : String(child));
  }
  return element;
}

/**
 * @param {string} tag A name, and classes after dots.
 * @param {Child[]} children
 */
export function h(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  return fill(document.createElement(name), classes.length ? { class: classes.join(" ") } : {}, ...children);
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** The view and its settings. They live in the address, so that it can be shared. */
export function place() {
  const [view, settings] = location.hash.slice(1).split("?");
  return { view, settings: new URLSearchParams(settings) };
}

/** @param {Record<string, string | number>} changes */
export function go(changes) {
  const { view, settings } = place();
  for (const [name, value] of Object.entries(changes)) {
    if (value) settings.set(name, String(value));
    else settings.delete(name);
  }
  location.replace(`#${view}?${settings}`);
}

/**
 * @param {string} text
 * @param {string} view
 * @param {Record<string, string>} settings
 */
export function link(text, view, settings) {
  return fill(h("a", text), { href: `#${view}?${new URLSearchParams(settings)}` });
}

/**
 * @param {string} path
 * @param {Record<string, string | number>} [query]
 * @returns {Promise<any>}
 */
export async function get(path, query = {}) {
  const search = new URLSearchParams(Object.entries(query).map(([name, value]) => [name, String(value)]));
  const response = await fetch(`debug/${path}?${search}`, { signal: AbortSignal.timeout(10000) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** @type {Map<string, string>} */
const shown = new Map();

/**
 * Draws only what has changed, and keeps the reader's focus and open lists.
 * @template T
 * @param {string} id
 * @param {T} data
 * @param {(data: T) => Child[]} draw
 */
export function show(id, data, draw) {
  const [box, text] = [byId(id), JSON.stringify(data)];
  if (shown.get(id) === text) return;
  shown.set(id, text);
  const controls = () => [...box.querySelectorAll("a, button, summary")].filter((one) => one instanceof HTMLElement);
  const nameOf = (/** @type {HTMLElement} */ one) => one.dataset.key ?? one.textContent;
  const focused = controls().find((one) => one === document.activeElement);
  const open = controls()
    .filter((one) => one.matches("[open] > summary"))
    .map(nameOf);
  box.replaceChildren();
  fill(box, {}, ...draw(data));
  for (const one of controls()) {
    if (one.matches("summary") && open.includes(nameOf(one))) one.parentElement?.setAttribute("open", "");
  }
  if (focused)
    controls()
      .find((one) => nameOf(one) === nameOf(focused))
      ?.focus({ preventScroll: true });
}

/**
 * @param {string[]} header
 * @param {(Child | Child[])[][]} rows
 * @param {string} ifEmpty
 */
export function table(header, rows, ifEmpty) {
  if (!rows.length) return h("p.faint", ifEmpty);
  const body = rows.map((row) => h("tr", ...row.map((cell) => h("td", ...[cell].flat()))));
  return h("table", h("thead", h("tr", ...header.map((name) => h("th", name)))), h("tbody", ...body));
}

/**
 * @param {Page<unknown>} page
 * @param {number} size
 * @param {string} [setting]
 */
export function pager({ total, offset, items }, size, setting = "offset") {
  if (total <= size && !offset) return null;
  const button = (/** @type {string} */ name, /** @type {number} */ to, /** @type {boolean} */ isOff) => {
    const one = fill(h("button", name), isOff ? { type: "button", disabled: "" } : { type: "button" });
    one.addEventListener("click", () => go({ [setting]: to, line: "" }));
    return one;
  };
  const [first, last, all] = [offset + 1, offset + items.length, total].map((one) => one.toLocaleString("en"));
  return h(
    "div.pager",
    `${first} to ${last} of ${all}`,
    button("Previous", Math.max(0, offset - size), offset === 0),
    button("Next", offset + size, offset + size >= total),
  );
}

/** @param {string} state */
export function badge(state) {
  const tone = Object.entries(TONES).find(([, states]) => states.includes(state))?.[0] ?? "warn";
  return h(`span.badge.${tone}`, state.replace("_", " "));
}

/** @param {string} time */
export function clock(time) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  const text = date.toLocaleString("sv", isToday ? { timeStyle: "medium" } : {});
  return fill(h("time", text), { datetime: time, title: time });
}

/** @param {number} seconds */
export function duration(seconds) {
  return seconds < 1 ? `${(seconds * 1000).toFixed(1)} ms` : `${seconds.toFixed(1)} s`;
}

/** @param {Certificate} certificate */
export function expiry({ expires }) {
  const days = (Date.parse(expires) - Date.now()) / 86400000;
  const tone = days < 0 ? "bad" : days < 14 ? "warn" : "faint";
  return h(`span.figure.${tone}`, `${days < 0 ? "expired" : "until"} ${expires.slice(0, 10)}`);
}

/**
 * @param {string[]} names
 * @param {number} count
 */
export function someOf(names, count) {
  return names.join(", ") + (count > names.length ? ` and ${count - names.length} more` : "");
}
