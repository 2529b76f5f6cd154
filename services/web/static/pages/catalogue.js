import { url } from "../lib/api.js";
import { card, facts, field, fill, h, select } from "../lib/dom.js";
import { FLAG_MEANINGS, FLAG_WORDS, eventTable } from "../lib/events.js";
import { count, plural } from "../lib/format.js";

const PAGE = 100;
const SHOWN = ["time", "magnitude", "place", "depth", "picks", "rms", "gap", "significance", "author", "flags", "review"];
const ORDERS = [["", "Newest first"], ["time-asc", "Oldest first"], ["magnitude", "Largest first"], ["magnitude-asc", "Smallest first"]];
const REVIEWS = [["", "Not false"], ["unreviewed", "Unreviewed"], ["confirmed", "Confirmed"], ["false", "False"], ["all", "All"]];
const FORMATS = [["csv", "CSV"], ["geojson", "GeoJSON"], ["quakeml", "QuakeML"]];

function filters(query) {
  const input = (name, label, attributes) => field(label, h("input", { name, value: query[name], ...attributes }));
  const number = (name, label) => input(name, label, { type: "number", step: "any" });
  const time = (name, label) => input(name, label, { placeholder: "YYYY-MM-DD hh:mm", size: 16 });
  const more = h(
    "details",
    h("summary", "More filters"),
    h(
      ".controls",
      [number("min_depth_km", "Depth from, km"), number("max_depth_km", "to"), number("min_picks", "Least picks")],
      [number("min_latitude", "South"), number("max_latitude", "North"), number("min_longitude", "West"), number("max_longitude", "East")],
      h("label.check", h("input", { type: "checkbox", name: "distant", value: "true", checked: query.distant === "true" }), "Distant events too"),
    ),
  );
  more.open = [...more.querySelectorAll("input")].some((each) => query[each.name]);
  return h(
    "form.stack",
    h(
      ".controls",
      [time("start", "From (UTC)"), time("end", "Before"), number("min_magnitude", "Magnitude from"), number("max_magnitude", "to")],
      field("Review", select(REVIEWS, query.review, { name: "review" })),
      field("Order", select(ORDERS, query.order, { name: "order" })),
    ),
    more,
  );
}

export default function (view) {
  const form = filters(view.query);
  const [heading, list] = [h(".heading"), h("div")];
  const chosen = () => Object.fromEntries([...form.elements].map((each) => [each.name, each.type === "checkbox" && !each.checked ? "" : each.value.trim()]));
  const go = (offset) => {
    view.remember({ ...chosen(), offset: offset || null });
    refresh();
  };
  form.addEventListener("change", () => go(0));
  view.root.append(card(null, form), card(null, heading, list));

  const refresh = view.poll(() => url("api/catalogue", { ...view.query, limit: PAGE }), 3, ({ count: all, offset, events, most }) => {
    const turn = (text, to, possible) => h("button", { disabled: !possible, "data-to": to, onclick: () => go(to) }, text);
    const download = ([format, text]) => h("a.button", { href: url(`api/catalogue.${format}`, { ...view.query, offset: null }) }, text);
    fill(
      heading,
      h("h2", all > PAGE && events.length ? `${count(offset + 1)}–${count(offset + events.length)} of ` : "", plural(all, "event")),
      (all > PAGE || offset > 0) && [turn("Previous", Math.max(offset - PAGE, 0), offset > 0), turn("Next", offset + PAGE, offset + PAGE < all)],
      all > most && h("span.muted.push", `Downloads take ${count(most)} events at most`),
      all > 0 && all <= most && h(".heading.push", h("span.muted", "Download"), FORMATS.map(download)),
    );
    const explained = Object.entries(FLAG_MEANINGS).filter(([flag]) => events.some((event) => event.flags.includes(flag)));
    const key = explained.length > 0 && h(".wide.muted", facts(explained.map(([flag, meaning]) => [h("em", FLAG_WORDS[flag]), meaning])));
    fill(list, h(".stack", eventTable(SHOWN, events, "No event matches."), key));
  });
}
