// The table of routes. The controller searches and pages it, so its size costs the page nothing.

import { badge, expiry, get, h, link, pager, show, someOf, table } from "./dom.js";

/** @import { Certificate, Page, Trouble } from "./dom.js" */
/**
 * @typedef {{name: string, endpoints: string[], endpointCount: number}} Backend
 * @typedef {{gateway: ?string, host: string, path: string, pathType: string, objects: string[], state: string,
 *   patterns: string[], features: string[], backends: Backend[], certificate: ?Certificate, problems: Trouble[]}} Route
 */

export const hint = "Search hosts, objects and endpoints";
const ROWS = 50;

/** @param {URLSearchParams} settings */
export async function refresh(settings) {
  const query = { q: settings.get("q") ?? "", offset: settings.get("offset") ?? 0, limit: ROWS };
  show("route-table", await get("routes", query), draw);
}

/** @param {Page<Route>} page */
function draw(page) {
  const rows = page.items.map((route) => [
    [
      h("code", route.host + route.path),
      ...route.patterns.map((pattern) => h("div", h("code", `~ ${pattern}`))),
      h(
        "small",
        [route.pathType, route.gateway && `on ${route.gateway}`, ...route.features].filter(Boolean).join(" · "),
      ),
    ],
    [badge(route.state), ...route.problems.map(({ cause, cure }) => h("small", `${cause}. ${cure}`))],
    route.objects.map((object) => h("div", object)),
    route.backends.map(({ name, endpoints, endpointCount }) =>
      h(
        "div",
        link(name, "config", { q: `backend ${name}` }),
        h("small", someOf(endpoints.slice(0, 6), endpointCount) || "no ready endpoint"),
      ),
    ),
    route.certificate && [h("code", route.certificate.file), h("small", expiry(route.certificate))],
  ]);
  const header = ["Route", "State", "Object", "Backends and endpoints", "Certificate"];
  return [pager(page, ROWS), table(header, rows, "No route matches.")];
}
