// The latency of recent changes, oldest first, on a logarithmic scale.

import { duration, fill } from "./dom.js";

/** @import { Child } from "./dom.js" */
/** @import { Change } from "./overview.js" */

const [TOP, BOTTOM] = [10, 108];
/** In percent of the width. */
const [LEFT, RIGHT] = [6, 99];

/**
 * @param {string} name
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 */
function svg(name, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, ...children);
}

/** @param {Change[]} newestFirst */
export function plot(newestFirst) {
  const changes = newestFirst.filter((change) => change.latencySeconds).reverse();
  if (!changes.length) return null;
  const powers = changes.map((change) => Math.log10(change.latencySeconds ?? 1));
  const low = Math.floor(Math.min(-3, ...powers));
  const high = Math.ceil(Math.max(-1, ...powers));
  const y = (/** @type {number} */ power) => BOTTOM - ((power - low) / (high - low)) * (BOTTOM - TOP);
  const grid = Array.from({ length: high - low + 1 }, (_, step) => low + step).flatMap((power) => [
    svg("line", { x1: `${LEFT - 1}%`, x2: "100%", y1: y(power), y2: y(power) }),
    svg("text", { x: 0, y: y(power) + 4 }, duration(10 ** power).replace(".0", "")),
  ]);
  const dots = changes.map((change, index) => {
    const cx = `${LEFT + ((index + 0.5) / changes.length) * (RIGHT - LEFT)}%`;
    const title = svg("title", {}, `${change.subjects.join(", ")}: ${duration(change.latencySeconds ?? 0)}`);
    return svg("circle", { cx, cy: y(powers[index]), r: 4, class: change.reload ? "reload" : "" }, title);
  });
  const label = "From each change's event until it was live, oldest first. A ring is a reload.";
  return svg(
    "svg",
    { role: "img", "aria-label": label },
    ...grid,
    ...dots,
    svg("text", { x: `${LEFT - 1}%`, y: 126 }, label),
  );
}
