// The event page: its heading and figures. The cards below them are in event-*.js.

import { url } from "../lib/api.js";
import { card, empty, fill, h, pill, tile } from "../lib/dom.js";
import { FLAG_MEANINGS, FLAG_WORDS, detectionLink, eventLink } from "../lib/events.js";
import { count, dateTime, fixed, iso, magnitude, place, plural, seconds } from "../lib/format.js";
import { mapCard } from "./event-map.js";
import { reviewCard } from "./event-review.js";
import { sectionCard } from "./event-section.js";
import { historyCard, km, magnitudeCard, picksCard } from "./event-tables.js";

const TONES = { final: "accent", confirmed: "ok", false: "bad", retracted: "bad" };
const COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split(" ");
const INSPECTORS = { detection: "Detection", association: "Association", spectrogram: "Spectrogram" };
const ONE_SIDED_DEG = 180;

/** Significance is log10 of the days between events this good that chance would make. */
function byChance(significance) {
  const days = 10 ** significance;
  if (days >= 365e6) return "less than once in a million years";
  if (days < 1) return `up to ${plural(+(1 / days).toPrecision(1), "time")} a day`;
  const [length, unit] = days < 730 ? [days, "day"] : [days / 365, "year"];
  return `at most once in ${plural(Math.round(length.toPrecision(2)), unit)}`;
}

function heading({ evid, state, origin, nearest, picks, previous, next }) {
  const step = (to, text) =>
    to ? h("a.button", { href: eventLink({ evid: to }) }, text) : h("button", { disabled: true }, text);
  const from =
    nearest && `${km(nearest.distance_km)} ${COMPASS[Math.round(nearest.azimuth_deg / 22.5) % 16]} of ${nearest.station}`;
  const end = Math.max(seconds(origin.time), ...picks.map((pick) => seconds(pick.time))) + 60;
  const quakeml = url("fdsnws/event/1/query", { eventid: evid, includearrivals: true });
  return [
    h(
      "div",
      h(
        ".heading",
        h("h1", magnitude(origin) ?? "No magnitude", from && `, ${from}`),
        h("span", { id: "state" }, pill(state === "false" ? "marked false" : state, TONES[state])),
        origin.flags.map((flag) => pill(FLAG_WORDS[flag] ?? flag, flag === "matched" ? "" : "warn")),
      ),
      h(
        "p",
        h("strong", `${dateTime(origin.time, 2)} UTC`),
        ` · ${place(origin.latitude, origin.longitude)} `,
        h("span.muted", `· event ${evid}${origin.author && ` by ${origin.author}`}`),
      ),
    ),
    h(
      "nav.controls.push",
      { "aria-label": "Event" },
      h("a.button", { href: url("#/waveforms", { end: iso(end) }) }, "Waveforms"),
      Object.entries(INSPECTORS).map(([page, text]) => h("a.button", { href: url(`#/${page}`, { event: evid }) }, text)),
      state !== "retracted" && h("a.button", { href: quakeml, download: `event-${evid}.xml` }, "QuakeML"),
      step(previous, "‹ Previous"),
      step(next, "Next ›"),
    ),
  ];
}

function figures({ origin, picked, stations }) {
  const level = origin.confidence ? ` at ${fixed(100 * origin.confidence, 0)}%` : "";
  const borrowed = origin.flags.includes("template_place") && "the template's";
  const held = borrowed || (origin.flags.includes("depth_fixed") && "fixed");
  const silent = stations.filter((each) => each.role === "silent").length;
  const ellipse = origin.major_km != null && origin.minor_km != null && origin.strike_deg != null;
  return [
    tile(
      "Depth",
      `${fixed(origin.depth_km)} km`,
      held || (origin.depth_error_km == null ? "no error given" : `± ${km(origin.depth_error_km)}${level}`),
    ),
    tile(
      "Epicentre error",
      origin.major_km == null ? null : `± ${km(origin.major_km)}`,
      ellipse
        ? `along ${fixed(origin.strike_deg, 0)}°; ±\u00a0${km(origin.minor_km)} across`
        : origin.major_km == null && "none given",
    ),
    tile(
      "Picks",
      count(picked.picks),
      picked.picks ? `at ${plural(picked.stations, "station")}${silent ? `; ${silent} silent` : ""}` : "none given",
    ),
    picked.rms_s != null &&
      tile(
        "RMS residual",
        `${fixed(picked.rms_s, 2)} s`,
        picked.time_error_s != null && `origin time ± ${fixed(Math.max(picked.time_error_s, 0.01), 2)} s`,
      ),
    picked.gap_deg != null &&
      tile(
        "Azimuthal gap",
        `${fixed(picked.gap_deg, 0)}°`,
        picked.gap_deg > ONE_SIDED_DEG ? "stations on one side only" : "stations all round",
      ),
    picked.significance != null && tile("Significance", fixed(picked.significance), `by chance ${byChance(picked.significance)}`),
  ];
}

function remarks({ state, origin, picked, detections }) {
  const meanings = origin.flags.map((flag) => FLAG_MEANINGS[flag]).filter(Boolean).join(" ");
  const see = ({ template, at }) => [" See ", h("a", { href: detectionLink(template, at) }, `the detection by template ${template}`), "."];
  const kept = state === "retracted" ? "" : " It is kept because of its review.";
  return [
    origin.retracted != null &&
      h("p.notice", `Its author has retracted this event: ${origin.retracted || "no reason was given"}.${kept}`),
    picked.orid !== origin.orid &&
      h(
        "p.muted",
        `The preferred origin has no picks. Picks, residuals and traces are those of ${picked.author || "another origin"}.`,
      ),
    origin.flags.includes("distant") &&
      h("p.muted", "This earthquake is far outside the network. Only its direction is of much use."),
    (meanings || detections.length > 0) && h("p.muted", meanings || "The matched filter found this event too.", detections.map(see)),
  ];
}

export default async function (view) {
  await view.style("pages/event.css");
  const evid = view.args[0];
  if (!evid) return view.root.append(h("p.empty", "Choose an event in the ", h("a", { href: "#/catalogue" }, "catalogue"), "."));
  const address = `api/event/${encodeURIComponent(evid)}`;
  const [instead, page] = [h("div"), h(".stack.event", { hidden: true })];
  const [top, notes, tiles] = [h(".heading"), h(".stack.remarks"), h(".tiles")];
  const [section, map, review] = [sectionCard(view, address), mapCard(view), reviewCard(address, () => refresh())];
  const [picks, size, history] = [picksCard(view), magnitudeCard(view), historyCard()];
  page.append(
    top,
    notes,
    tiles,
    h(".evidence", section, h(".stack", map, review)),
    h(".columns", picks, h(".stack", size, history)),
  );
  view.root.append(instead, page);

  let known = "";
  const say = (...message) => {
    page.hidden = message.length > 0;
    instead.hidden = !page.hidden;
    fill(instead, card(null, empty(message)));
  };
  const draw = (event) => {
    view.complain("event", null);
    known = event.version;
    if (!event.state) return;
    if (event.state === "merged")
      return say(
        `Event ${event.evid} was merged into `,
        h("a", { href: eventLink({ evid: event.merged_into }) }, `event ${event.merged_into}`),
        ".",
      );
    say();
    view.title(`${magnitude(event.origin) ?? "Event"} ${dateTime(event.origin.time)}`);
    fill(top, heading(event));
    fill(notes, remarks(event));
    fill(tiles, figures(event));
    for (const each of [section, map, review, picks, size, history]) each.show(event);
  };
  const failed = (error) => {
    view.complain("event", error.status !== 404 && error.message);
    if (error.status !== 404) return;
    known = "";
    say(`There is no event ${evid.slice(0, 40)}. See the `, h("a", { href: "#/catalogue" }, "catalogue"), ".");
  };
  const refresh = view.poll(() => url(address, { known }), 1.5, draw, failed);
}
