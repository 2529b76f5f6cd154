// The association inspector: why an earthquake was taken or missed.

import { get, url } from "../lib/api.js";
import { card, empty, field, fill, h, pill, select, table } from "../lib/dom.js";
import { eventLink } from "../lib/events.js";
import { dateTime, fixed, magnitude, place } from "../lib/format.js";
import { inspectorTabs } from "../lib/inspectors.js";

const PATIENCE_S = 300;
const PLACE = { latitude: "Latitude", longitude: "Longitude", depth: "Depth, km" };

const clock = (time) => time.slice(11, 22);
const words = (text) => h("span.words", text);

function candidates(rows, none) {
  const address = (row) => {
    const at = { time: row.time, latitude: fixed(row.latitude, 4), longitude: fixed(row.longitude, 4), depth: fixed(row.depth_km) };
    return url("#/association", row.evid ? { event: row.evid } : at);
  };
  const verdict = (row) => (row.evid ? h("a", { href: eventLink(row) }, row.verdict) : words(row.verdict));
  const columns = [
    { title: "Time", cell: (row) => h("a", { href: address(row) }, clock(row.time)) },
    { title: "Place", cell: (row) => place(row.latitude, row.longitude), wide: true },
    { title: "Depth", cell: (row) => `${fixed(row.depth_km)} km`, number: true, wide: true },
    { title: "Picks", cell: (row) => row.picks, number: true },
    { title: "Score", cell: (row) => fixed(row.score), number: true, wide: true },
    { title: "Verdict", cell: verdict },
  ];
  return table(columns, rows, { none });
}

function arrivals(rows) {
  const station = (row) =>
    row.channel ? h("a", { href: url("#/detection", { channel: row.channel, time: row.predicted }) }, row.station) : row.station;
  const residual = (row) => (row.residual_s == null ? null : `${row.residual_s > 0 ? "+" : ""}${fixed(row.residual_s, 2)} s`);
  const columns = [
    { title: "Station", cell: station },
    { title: "Distance", cell: (row) => `${fixed(row.distance_km)} km`, number: true, wide: true },
    { title: "Phase", cell: (row) => row.phase },
    { title: "Due", cell: (row) => clock(row.predicted), wide: true },
    { title: "Residual", cell: residual, number: true, wide: true },
    { title: "Pick, or why there is none", cell: (row) => words(row.words) },
  ];
  return table(columns, rows);
}

function chooser(events, asked) {
  const go = (query) => (location.hash = url("#/association", query));
  const options = events.map((each) => [each.evid, `${dateTime(each.time)}  ${magnitude(each) ?? ""}`]);
  if (!events.some((each) => `${each.evid}` === asked.event)) options.unshift(["", asked.event ? `Event ${asked.event}` : "–"]);
  const submit = (event) => {
    event.preventDefault();
    go(Object.fromEntries(new FormData(event.target)));
  };
  return h(
    "form.controls.moment",
    { onsubmit: submit },
    field("Event", select(options, asked.event, { onchange: ({ target }) => target.value && go({ event: target.value }) })),
    field("Or origin time, UTC", h("input", { name: "time", value: asked.time, required: true, size: 24, placeholder: "YYYY-MM-DDThh:mm:ss" })),
    Object.entries(PLACE).map(([name, label]) =>
      field(label, h("input", { name, type: "number", step: "any", value: asked[name], placeholder: "optional" })),
    ),
    h("button.primary", "Explain"),
  );
}

function report(account, asked, advice) {
  const state = account.taken ? pill("taken", "ok") : pill(asked.event || asked.latitude ? "missed" : "no event", "warn");
  const picture = url("api/association.png", asked);
  const alt = "The picks by station, their moveout, and the search's stack as a map and a depth section";
  return [
    card(
      null,
      h(".heading", h("h1", `${dateTime(account.time, 2)} UTC`), state),
      h(".account", h("p.answer", account.answer), account.details.map((text) => h("p", text)), h("h2", "What would turn it"), advice),
    ),
    h("a.card.picture", { href: picture }, h("img", { src: picture, alt, width: 1320, height: 990 })),
    card("Candidates", h("p.muted", account.basis), candidates(account.candidates, "No candidate within 15 s.")),
    card("Stored by the run itself", candidates(account.stored, "No event or rejection within 15 s.")),
    account.arrivals.length > 0 && card("Arrivals at the closest stations", arrivals(account.arrivals)),
  ];
}

export default async function (view) {
  await view.style("pages/association.css");
  inspectorTabs(view);
  const [top, body] = [h("div"), h(".stack.association")];
  const advice = h(".account.advice", h("p.muted", "Trying other settings…"));
  view.root.append(top, body);
  const ask = (path, query) => get(url(path, query), view.signal, PATIENCE_S);
  let waiting = body;
  try {
    const events = await ask("api/association/events");
    if (!view.query.event && !view.query.time && events.length) view.remember({ event: `${events[0].evid}` });
    const { event, time, latitude, longitude, depth } = view.query;
    const asked = time ? { time, latitude, longitude, depth } : { event };
    fill(top, card(null, chooser(events, asked)));
    if (!event && !time) return fill(body, card(null, empty("There are no events yet. Give a time to see what was picked then.")));
    fill(body, card(null, empty("Running the associator again…")));
    body.replaceChildren(...report(await ask("api/association", asked), asked, advice).filter(Boolean));
    waiting = advice;
    fill(advice, (await ask("api/association/advice", asked)).map((text) => h("p", text)));
  } catch (error) {
    if (!view.signal.aborted) fill(waiting, h("p.notice", error.message));
  }
}
