// The repeaters' timelines, and the list of families.

import { pagedCard, pictureCard } from "../lib/cards.js";
import { card, empty, fill, h, select, table, tile } from "../lib/dom.js";
import { age, count, dateTime } from "../lib/format.js";
import { FREQUENCY_INDEX, familyLink, loadStyles, tabs } from "../lib/repeaters.js";

const SPANS = [["", "All time"], [8766, "The last year"], [720, "The last 30 days"], [168, "The last week"], [24, "The last day"], [1, "The last hour"]];
const ORDERS = [["", "Largest first"], ["last", "Last active first"], ["first", "Youngest first"], ["longevity", "Longest-lived first"], ["id", "By number"]];
const KINDS = [["", "Standing"], ["removed", "Removed"]];
// A span that ends now moves on, even when nothing triggers.
const REDRAW_MS = 300_000;
const COLUMNS = [
  { title: "Family", cell: (each) => each.family_id },
  { title: "Members", number: true, cell: (each) => count(each.members) },
  { title: "First (UTC)", number: true, wide: true, cell: (each) => dateTime(each.first) },
  { title: "Last (UTC)", number: true, cell: (each) => dateTime(each.last) },
  { title: "Longevity", number: true, wide: true, cell: (each) => age(each.longevity_s) },
  FREQUENCY_INDEX,
];

export default async function (view) {
  await loadStyles(view);
  let totals;
  const tiles = h(".tiles");
  const timeline = pictureCard(view, "Rate of triggers, frequency index, and the families' occurrence and longevity");
  const showTimeline = () => {
    const { hours } = view.query;
    const version = [totals.triggers, totals.repeaters, totals.families, hours && Math.floor(Date.now() / REDRAW_MS)];
    timeline.show("api/repeaters/timeline.png", { hours, version: version.join("-") });
  };
  const oninput = ({ target }) => {
    view.remember({ hours: target.value });
    showTimeline();
  };
  const span = select(SPANS, view.query.hours, { name: "hours", class: "push", "aria-label": "Span", hidden: true, oninput });
  const how = ["Run ", h("code", "orbline repeaters DIR WAVEFORMS"), " on recordings, or switch on the ", h("code", "repeaters"), " task."];
  const none = card(null, empty(["There are no triggers yet. ", how]));
  const controls = [
    select(KINDS, view.query.show, { name: "show", "aria-label": "Kind" }),
    select(ORDERS, view.query.order, { name: "order", "aria-label": "Order" }),
  ];
  const name = (all) => `${count(all)} ${view.query.show === "removed" ? "removed " : ""}${all === 1 ? "family" : "families"}`;
  const list = pagedCard(view, "api/repeaters", name, controls, (answer) => {
    totals = answer.totals;
    span.hidden = body.hidden = !totals.triggers;
    none.hidden = totals.triggers > 0;
    if (totals.triggers) showTimeline();
    fill(
      tiles,
      tile("Triggers", count(totals.triggers), totals.last && `last ${dateTime(totals.last)}`),
      tile("Repeaters", count(totals.repeaters), totals.triggers > 0 && `${count((100 * totals.repeaters) / totals.triggers)}% of the triggers`),
      tile("Families", count(totals.families), totals.removed > 0 && `and ${count(totals.removed)} removed`),
      tile("Orphans", count(totals.orphans), `${count(totals.waiting)} still waiting`),
      tile("Rejected", count(totals.rejected), totals.removed ? "junk, or of removed families" : "as junk"),
    );
    const why = view.query.show === "removed" ? "No family has been removed." : "A family begins when two triggers are alike.";
    return table(COLUMNS, answer.families, { link: familyLink, none: why });
  });
  const body = h(".stack", { hidden: true }, tiles, timeline, list);
  none.hidden = true;
  view.root.append(h(".heading", tabs("repeaters"), span), body, none);
}
