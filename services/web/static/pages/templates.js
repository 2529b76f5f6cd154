// Three views: all templates; one template, with ?name=; and one of its detections, with &at= too.

import { get, url } from "../lib/api.js";
import { card, empty, field, fill, h, pill, select, table, tile } from "../lib/dom.js";
import { COLUMNS, detectionLink, eventLink } from "../lib/events.js";
import { count, dateTime, fixed, magnitude, place, plural } from "../lib/format.js";

const NARROW = matchMedia("(max-width: 640px)");
const EVERY_S = 10;
const TEMPLATE_ORDERS = [["", "Most events first"], ["name", "By name"], ["name-desc", "By name, last first"]];
const DETECTION_ORDERS = [["", "Newest first"], ["time-asc", "Oldest first"], ["correlation", "Best first"]];
const OUTCOMES = {
  new: ["ok", "Only the matched filter found this event."],
  known: ["accent", "The associator or another catalogue has this event too."],
  "no event": ["", "It has no event of its own. Another template fits the same earthquake better, or the fit could be chance."],
  "too weak": ["", "This peak is below the threshold."],
};

const templateLink = ({ name }) => url("#/templates", { name });
const outcomePill = ({ outcome }) => pill(outcome, OUTCOMES[outcome][0]);
const ifWhole = (column) => ({ ...column, wide: true, cell: (each) => (each.trouble ? null : column.cell(each)) });
const TEMPLATE_COLUMNS = [
  { title: "Template", cell: (each) => each.name },
  ...[COLUMNS.time, COLUMNS.place, COLUMNS.depth].map(ifWhole),
  { title: "Magnitude", cell: magnitude },
  { title: "Stations", number: true, wide: true, cell: (each) => each.stations },
  { title: "Traces", number: true, wide: true, cell: (each) => each.traces },
  { title: "Kind", wide: true, cell: (each) => (each.trouble ? pill("damaged", "bad") : each.learned ? "learned" : "own") },
  { title: "Events", number: true, cell: (each) => count(each.events) },
];
const DETECTION_COLUMNS = [
  { title: "Time (UTC)", cell: (each) => dateTime(each.time, 1) },
  { title: "Mean CC", number: true, cell: (each) => fixed(each.mean_cc, 2) },
  { title: "Channels", number: true, wide: true, cell: (each) => each.channels },
  { title: "× MAD", number: true, wide: true, cell: (each) => fixed(each.mads) },
  { title: "Event", cell: (each) => [outcomePill(each), " ", each.event_id && h("a", { href: eventLink({ evid: each.event_id }) }, each.event_id)] },
];

/** A card whose `show(parameters)` has the server draw it. The old picture stays until the new one has come. */
function pictureCard(view, kind, description) {
  const box = h("section.card.picture", empty("Drawing…"));
  let [wanted, asked] = [];
  box.show = (parameters) => {
    wanted = parameters;
    const src = url(`api/templates/${kind}.png`, { ...parameters, narrow: NARROW.matches });
    if (src === asked) return;
    asked = src;
    const put = (content) => src === asked && box.replaceChildren(content);
    // An image does not tell why it failed, so the server is asked again for its reason.
    const onerror = () => get(src, view.signal).catch((error) => put(empty(error.status ? error.message : "The picture did not come.")));
    const image = h("img", { src, alt: description, onload: () => put(image), onerror });
  };
  NARROW.addEventListener("change", () => wanted && box.show(wanted), { signal: view.signal });
  return box;
}

/** A card with a table that the server sorts and pages. `draw(answer)` gives the table. */
function pagedCard(view, path, noun, controls, draw, failed) {
  const [heading, list, form] = [h(".heading"), h("div"), h(".controls.push", controls)];
  const go = (changes) => {
    view.remember(changes);
    refresh();
  };
  form.addEventListener("input", ({ target }) => go({ [target.name]: target.value.trim(), offset: null }));
  const show = (answer) => {
    const { count: all, offset, page } = answer;
    const turn = (text, to, possible) => h("button", { disabled: !possible, "data-to": to, onclick: () => go({ offset: to || null }) }, text);
    fill(
      heading,
      h("h2", all > page && offset < all && `${count(offset + 1)}–${count(Math.min(offset + page, all))} of `, plural(all, noun)),
      (all > page || offset > 0) &&
        h(".heading", turn("Previous", Math.max(offset - page, 0), offset > 0), turn("Next", offset + page, offset + page < all)),
    );
    fill(list, draw(answer));
  };
  const refresh = view.poll(() => url(path, view.query), EVERY_S, show, failed);
  return card(null, h(".heading", heading, form), list);
}

function allTemplates(view) {
  const cumulative = pictureCard(view, "cumulative", "Cumulative number of events, in all and by template");
  const search = h("input", { name: "search", type: "search", value: view.query.search, maxlength: 64, size: 14 });
  const controls = [field("Name holds", search), field("Order", select(TEMPLATE_ORDERS, view.query.order, { name: "order" }))];
  const help = h("p.muted", "Only the matched filter found the new events. The associator or another catalogue has the known ones too.");
  const none = card(null, empty(["There are no templates yet. Make some with ", h("code", "orbline templates build"), ", or switch on the match task."]));
  const list = pagedCard(view, "api/templates", "template", controls, (answer) => {
    const events = answer.new + answer.known;
    cumulative.hidden = help.hidden = !events;
    [list.hidden, none.hidden] = [!answer.all, answer.all > 0];
    if (events) cumulative.show({ version: `${answer.new}-${answer.known}` });
    return table(TEMPLATE_COLUMNS, answer.templates, { link: templateLink, none: "No template matches." });
  });
  for (const each of [cumulative, help, list, none]) each.hidden = true;
  view.root.append(cumulative, help, list, none);
}

function oneTemplate(view, name) {
  view.title(`Template ${name}`);
  const top = h("div");
  const traces = pictureCard(view, "template", "The template's traces by distance, with their picks");
  const cumulative = pictureCard(view, "cumulative", "Cumulative number of the template's detections");
  const draw = ({ template, detections, count: all }) => {
    const { trouble, source } = template;
    const about = () => [`${dateTime(template.time, 2)} UTC`, place(template.latitude, template.longitude), magnitude(template), source];
    fill(
      top,
      h(".heading", h("h1", `Template ${name}`), template.learned && pill("learned"), h("a.button.push", { href: "#/templates" }, "All templates")),
      h("p.muted", trouble ?? about().filter(Boolean).join(" · ")),
    );
    [body.hidden, traces.hidden, cumulative.hidden] = [false, Boolean(trouble), !all];
    if (!trouble) traces.show({ name });
    if (all) cumulative.show({ name, version: all });
    return table(DETECTION_COLUMNS, detections, { link: (each) => detectionLink(name, each.at), none: "No detections yet." });
  };
  const order = select(DETECTION_ORDERS, view.query.order, { name: "order", "aria-label": "Order" });
  const list = pagedCard(view, "api/templates/detections", "detection", order, draw, (error) => {
    body.hidden = true;
    fill(top, refusal(error));
  });
  const body = h(".columns", { hidden: true }, traces, h(".stack", cumulative, list));
  view.root.append(top, body);
}

async function oneDetection(view, name, at) {
  const answer = await get(url("api/templates/detection", { name, at }), view.signal).catch((error) => ({ error }));
  if (view.signal.aborted) return;
  if (answer.error) return view.root.append(refusal(answer.error));
  const { template, detection, previous, next } = answer;
  view.title(`Detection ${dateTime(detection.time)}`);
  const step = (to, text) => (to ? h("a.button", { href: detectionLink(name, to) }, text) : h("button", { disabled: true }, text));
  const overlay = pictureCard(view, "detection", "The template over the data, with each trace's correlation");
  const sum = pictureCard(view, "sum", "The correlation sum round the detection, with its threshold and histogram");
  const heading = h(
    "div",
    h(".heading", h("h1", `Detection at ${dateTime(detection.time, 2)} UTC`), outcomePill(detection)),
    h("p", "By template ", h("a", { href: templateLink(template) }, name), ". ", h("span.muted", OUTCOMES[detection.outcome][1])),
  );
  const event = detection.event_id && h("a.button", { href: eventLink({ evid: detection.event_id }) }, `Event ${detection.event_id}`);
  const tiles = h(
    ".tiles",
    tile("Mean correlation", fixed(detection.mean_cc, 2), `on ${detection.channels} of ${plural(detection.traces, "trace")}`),
    tile("Sum", fixed(detection.sum, 2), detection.mads != null && `${fixed(detection.mads)} times its MAD`),
  );
  view.root.append(
    h(".heading", heading, h("nav.controls.push", { "aria-label": "Detection" }, event, step(previous, "‹ Previous"), step(next, "Next ›"))),
    template.trouble ? h(".stack", tiles, card(null, empty(template.trouble))) : h(".columns", overlay, h(".stack", tiles, sum)),
  );
  if (!template.trouble) for (const each of [overlay, sum]) each.show({ name, at: detection.at });
}

const refusal = (error) => card(null, empty([error.message, " See ", h("a", { href: "#/templates" }, "all templates"), "."]));

export default async function (view) {
  await view.style("pages/templates.css");
  const { name, at } = view.query;
  if (!name) return allTemplates(view);
  return at ? oneDetection(view, name, at) : oneTemplate(view, name);
}
