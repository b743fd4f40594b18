// Chooses the view, keeps it up to date, and handles the keys.

import * as config from "./config.js";
import { byId, get, go, place } from "./dom.js";
import * as overview from "./overview.js";
import * as routes from "./routes.js";

/** @type {Record<string, {hint: string, refresh: (settings: URLSearchParams, status: overview.Status) => Promise<void>}>} */
const VIEWS = { overview, routes, config };
const PAUSE_MS = 1000;
const TYPING_MS = 150;
const search = /** @type {HTMLInputElement} */ (byId("search"));

/** @param {overview.Status} status */
function verdict({ leads, configValid, errors, quarantined, warnings, pods }) {
  const inStep = pods.filter((pod) => pod.state === "in_step").length;
  const fleet = `${inStep} of ${pods.length} in step`;
  if (!leads) return ["warn", "Follower"];
  if (!configValid) return ["bad", "The configuration is broken"];
  if (errors) return ["bad", `${fleet}, ${errors} ${errors === 1 ? "error" : "errors"}`];
  if (quarantined) return ["bad", `${fleet}, ${quarantined} quarantined`];
  if (warnings) return ["warn", `${fleet}, ${warnings} ${warnings === 1 ? "warning" : "warnings"}`];
  return [inStep && inStep === pods.length ? "good" : "warn", fleet];
}

/**
 * @param {string[]} toneAndText
 * @param {string} notice
 */
function announce([tone, text], notice) {
  byId("verdict").className = `badge ${tone}`;
  // A screen reader repeats whatever is written again.
  for (const [id, words] of [
    ["verdict", text],
    ["notice", notice],
  ]) {
    if (byId(id).textContent !== words) byId(id).textContent = words;
  }
  byId("notice").hidden = !notice;
  document.title = `bowline: ${text}`;
}

async function refresh() {
  const { view, settings } = place();
  const name = Object.hasOwn(VIEWS, view) ? view : "overview";
  for (const other of Object.keys(VIEWS)) {
    byId(other).hidden = other !== name;
    const tab = /** @type {Element} */ (document.querySelector(`nav [href="#${other}"]`));
    tab.ariaCurrent = other === name ? "page" : null;
  }
  search.placeholder = VIEWS[name].hint;
  if (document.activeElement !== search) search.value = settings.get("q") ?? "";
  try {
    /** @type {overview.Status} */
    const status = await get("status");
    const leader = status.leader ? `Run kubectl port-forward pod/${status.leader} 9090.` : "None is elected yet.";
    announce(
      verdict(status),
      status.leads ? "" : `This replica only follows, and the leader has the answers. ${leader}`,
    );
    byId("version").textContent = `bowline ${status.version}`;
    await VIEWS[name].refresh(settings, status);
  } catch (error) {
    announce(["bad", "No answer"], `The controller does not answer, so this may be out of date. ${error}`);
  }
}

/** Ends the pause between two refreshes. */
let wake = () => {};

/** One refresh at a time, so that a late answer never covers a newer one. */
async function follow() {
  for (;;) {
    const woken = new Promise((resolve) => (wake = () => resolve(null)));
    const began = performance.now();
    if (!document.hidden) await refresh();
    const pause = Math.max(PAUSE_MS, 10 * (performance.now() - began));
    await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, Math.min(pause, 5 * PAUSE_MS)))]);
  }
}

/** @param {?string} theme */
function setTheme(theme) {
  const isDark = theme ? theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  if (theme) document.documentElement.dataset.theme = theme;
  byId("theme").textContent = isDark ? "Light theme" : "Dark theme";
  byId("theme").onclick = () => {
    localStorage.setItem("theme", isDark ? "light" : "dark");
    setTheme(localStorage.getItem("theme"));
  };
}

let typing = 0;
search.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(() => go({ q: search.value, offset: "", changes: "", line: "" }), TYPING_MS);
});

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target === search) {
    if (event.key === "Escape" || event.key === "Enter") {
      event.preventDefault();
      search.blur();
      if (search.value !== (place().settings.get("q") ?? "")) go({ q: search.value, offset: "" });
    }
  } else if (event.key === "/") {
    event.preventDefault();
    search.focus();
    search.select();
  } else if (/^[123]$/.test(event.key)) {
    location.hash = Object.keys(VIEWS)[Number(event.key) - 1];
  }
});
addEventListener("hashchange", () => wake());
document.addEventListener("visibilitychange", () => wake());
setTheme(localStorage.getItem("theme"));
follow();
