// The fleet, its problems, and what has lately happened to it.

import { badge, clock, duration, expiry, fill, get, h, link, pager, show, someOf, table } from "./dom.js";
import { plot } from "./plot.js";

/** @import { Certificate, Page, Trouble } from "./dom.js" */
/**
 * @typedef {{name: string, state: string, reason: ?string, lagSeconds: number, haproxy: ?string,
 *   checksum: ?string, lastReload: ?string}} Pod
 * @typedef {{version: string, leads: boolean, leader: ?string, configValid: boolean,
 *   errors: number, quarantined: number, warnings: number, pods: Pod[]}} Status
 * @typedef {{operations: string[], operationCount: number, reload: ?string}} Applied
 * @typedef {Applied & {number: number, time: string, subjects: string[], subjectCount: number,
 *   waitingFor: string[], latencySeconds: ?number, lane: ?string}} Change
 * @typedef {Applied & {time: string, pod: string, subjects: string[]}} Reload
 */

export const hint = "Search problems and changes";
const ROWS = 10;

/**
 * @param {URLSearchParams} settings
 * @param {Status} status
 */
export async function refresh(settings, status) {
  const q = settings.get("q") ?? "";
  const [problems, changes, reloads, certificates] = await Promise.all([
    get("problems", { q, limit: ROWS, offset: settings.get("offset") ?? 0 }),
    get("changes", { q, limit: 100 }),
    get("reloads", { q, limit: ROWS }),
    get("certificates", { q, limit: 5 }),
  ]);
  const offset = Number(settings.get("changes"));
  show("fleet", status.pods, drawFleet);
  show("problems", problems, drawProblems);
  show("plot", changes.items, (all) => [plot(all)]);
  show("changes", { ...changes, offset, items: changes.items.slice(offset, offset + ROWS) }, drawChanges);
  show("reloads", reloads.items, drawReloads);
  show("certificates", certificates.items, drawCertificates);
}

/** @param {Pod[]} pods */
function drawFleet(pods) {
  const rows = pods.map((pod) => [
    pod.name,
    [badge(pod.state), pod.lagSeconds > 0 && ` by ${duration(pod.lagSeconds)}`, pod.reason && h("small", pod.reason)],
    pod.haproxy,
    h("code", pod.checksum),
    pod.lastReload && clock(pod.lastReload),
  ]);
  return [table(["Pod", "State", "HAProxy", "Checksum", "Last reload"], rows, "This replica updates no Pod.")];
}

/** @param {Page<Trouble>} page */
function drawProblems(page) {
  const rows = page.items.map(({ severity, object, cause, cure, place }) => [
    badge(severity),
    /^(Ingress|\w+Route) /.test(object) ? link(object, "routes", { q: object }) : object,
    [cause, place && h("small", place)],
    cure,
  ]);
  return [table(["Severity", "Object", "Cause", "Cure"], rows, "No problems."), pager(page, ROWS)];
}

/** @param {Page<Change>} page */
function drawChanges(page) {
  const rows = page.items.map((change) => {
    const { waitingFor, latencySeconds } = change;
    const waiting =
      waitingFor.length > 0 && h("span.warn", `waits for ${someOf(waitingFor.slice(0, 3), waitingFor.length)}`);
    return [
      clock(change.time),
      someOf(change.subjects, change.subjectCount),
      waiting || h("span.figure", latencySeconds === null ? "not timed" : duration(latencySeconds)),
      change.lane && badge(change.lane),
      [operations(change, `change ${change.number}`), change.reload && h("small", `Reloaded: ${change.reload}`)],
    ];
  });
  return [
    table(["Time", "What changed", "Live in", "Lane", "Operations"], rows, "No changes."),
    pager(page, ROWS, "changes"),
  ];
}

/** @param {Reload[]} reloads */
function drawReloads(reloads) {
  const rows = reloads.map((one) => [clock(one.time), one.pod, one.subjects.join(", "), one.reload]);
  return [table(["Time", "Pod", "What changed", "Why"], rows, "No reloads under this leader.")];
}

/** @param {Certificate[]} certificates */
function drawCertificates(certificates) {
  const rows = certificates.map((one) => [h("code", one.file), one.names.join(", "), expiry(one)]);
  return [table(["File", "Names", "Valid"], rows, "No certificates.")];
}

/**
 * @param {Applied} applied
 * @param {string} key
 */
function operations({ operations, operationCount: count }, key) {
  const summary = `${count} ${count === 1 ? "operation" : "operations"}`;
  if (!operations.length) return count > 0 && summary;
  const more = count > operations.length && h("small", `and ${count - operations.length} more`);
  const lines = operations.map((line) => h("div", h("code", line)));
  return h("details", fill(h("summary", summary), { "data-key": key }), ...lines, more);
}
