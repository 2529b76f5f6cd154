// The frame round every page: menu, health and clock. It loads pages/NAME.js for the address #/NAME/ARGS?QUERY.

import { get, keepToken } from "./lib/api.js";
import { empty, fill, h } from "./lib/dom.js";
import { dateTime } from "./lib/format.js";
import { View } from "./lib/view.js";

const byId = (id) => document.getElementById(id);
const TONES = { ok: "ok", warning: "warn", error: "bad", down: "" };
// A server that hangs must not leave "All is well" on the screen.
const HEALTH_PATIENCE_S = 4;
let view;

async function show(config) {
  if (location.hash.startsWith("#token=")) {
    keepToken(location.hash.slice("#token=".length));
    history.replaceState(null, "", "#/overview");
  }
  const [path, query] = location.hash.slice(2).split(/\?(.*)/);
  const [name, ...args] = (path || config.pages[0].name).split("/");
  const page = config.pages.find((each) => each.name === name);
  const link = (each) =>
    h("a", { href: `#/${each.name}`, "aria-current": each.name === (page?.under || name) && "page" }, each.title);
  fill(byId("menu"), config.pages.filter((each) => !each.under).map(link));
  byId("menu").querySelector("[aria-current]")?.scrollIntoView({ inline: "nearest", block: "nearest" });
  view?.leave();
  const own = (view = new View(byId("page"), config, [], Object.fromEntries(new URLSearchParams(query))));
  own.title(page?.title ?? "Not found");
  scrollTo(0, 0);
  if (!page) return own.root.append(empty("There is no such page."));
  try {
    own.args = args.map(decodeURIComponent);
    const module = await import(`./pages/${page.name}.js`);
    if (!own.signal.aborted) await module.default(own);
  } catch (error) {
    if (own.signal.aborted) return;
    own.complain("page", `This page cannot be shown: ${error.message}`);
    if (error.status == null) reportError(error);
  }
}

function showHealth(text, tone) {
  Object.assign(byId("health"), { textContent: text, className: `pill ${tone}` });
}

const tick = () => (byId("clock").textContent = `${dateTime(Date.now() / 1000)} UTC`);
tick();
setInterval(tick, 500);

const config = await get("api/console");
byId("title").textContent = config.title;
addEventListener("hashchange", () => show(config));
show(config);
new View(null, config).poll(
  "api/health",
  1.5,
  (health) => {
    document.body.classList.remove("stale");
    showHealth(health.summary, TONES[health.level]);
  },
  () => {
    document.body.classList.add("stale");
    showHealth("No connection", "bad");
  },
  HEALTH_PATIENCE_S,
);
