// One family of repeaters: #/family/ID.

import { get, post, url } from "../lib/api.js";
import { pagedCard, pictureCard } from "../lib/cards.js";
import { card, empty, fill, h, pill, select, table, tile } from "../lib/dom.js";
import { eventLink } from "../lib/events.js";
import { age, count, dateTime, fixed, magnitude, place, plural } from "../lib/format.js";
import { FREQUENCY_INDEX, amplitude, familyLink, loadStyles, triggerLink } from "../lib/repeaters.js";

const PICTURES = {
  members: "The members' aligned waveforms under their stack",
  stations: "The core against the stack at each station",
  course: "Amplitude, inter-event time and correlation with the stack, over time",
  matrix: "The members' correlations, in time order and in OPTICS order",
  spectrum: "Amplitude spectra of the core, the stack and the members",
};
const ORDERS = [["", "Newest first"], ["time-asc", "Oldest first"], ["located", "Located first"]];
const COLUMNS = [
  { title: "Time (UTC)", cell: (each) => [dateTime(each.time, 1), each.core && [" ", pill("core", "accent")]] },
  { title: "CC on joining", number: true, wide: true, cell: (each) => fixed(each.cc, 2) },
  { title: "Amplitude", number: true, cell: (each) => amplitude(each.amplitude) },
  FREQUENCY_INDEX,
  { title: "First station", wide: true, cell: (each) => each.first_station },
  { title: "Event", cell: (each) => (each.evid ? h("a", { href: eventLink(each) }, each.evid) : each.event_id) },
  { title: "Magnitude", wide: true, cell: magnitude },
  { title: "Epicentre", wide: true, cell: (each) => (each.latitude == null ? null : place(each.latitude, each.longitude)) },
  { title: "Depth", number: true, wide: true, cell: (each) => (each.depth_km == null ? null : `${fixed(each.depth_km)} km`) },
];

/** The operator's buttons, and a line for what came of the last. */
function actions(address, onChange) {
  const outcome = h(".outcome", { role: "status" });
  const buttons = h(".controls.push");
  const button = (action, text, title, failed, said) => {
    const onclick = async () => {
      [buttons.inert, outcome.textContent] = [true, ""];
      try {
        const answer = await post(`${address}/${action}`, {});
        if (answer && said) fill(outcome, card(null, said(answer)));
      } catch (error) {
        fill(outcome, h("p.notice", `${failed}: ${error.message}`));
      }
      buttons.inert = false;
      onChange();
    };
    return h("button", { value: action, title, onclick }, text);
  };
  const saved = ({ templates: [{ name, source }] }) => ["Saved as template ", h("a", { href: url("#/templates", { name }) }, name), `: ${source}.`];
  const template = button("template", "Make template", "For the matched filter", "No template was made", saved);
  const remove = button("remove", "Remove", "Its look-alikes then stay out too. It can be restored.", "The family was not removed");
  const restore = button("restore", "Restore", null, "The family was not restored");
  buttons.append(h("a.button", { href: "#/repeaters" }, "All families"), h("a.button", { href: `${address}/members.csv` }, "CSV"), template, remove, restore);
  const show = ({ removed }) => ([template.hidden, remove.hidden, restore.hidden] = [removed, removed, !removed]);
  return { buttons, outcome, show };
}

export default async function (view) {
  await loadStyles(view);
  const [id] = view.args;
  const refusal = (message) => card(null, empty([message, " See ", h("a", { href: "#/repeaters" }, "all families"), "."]));
  if (!id) return view.root.append(refusal("The address names no family."));
  view.title(`Family ${id}`);
  const address = `api/family/${encodeURIComponent(id)}`;
  const [title, tiles, trouble, stations] = [h("div"), h(".tiles"), h("div", { hidden: true }), h("div")];
  const pictures = Object.fromEntries(Object.entries(PICTURES).map(([kind, about]) => [kind, pictureCard(view, about)]));
  const { buttons, outcome, show } = actions(address, () => list.refresh());
  let version;

  const showPictures = () =>
    Object.entries(pictures).forEach(([kind, box]) => box.show(`${address}/${kind}.png`, { version, station: kind === "members" ? view.query.station : null }));
  stations.addEventListener("input", ({ target }) => {
    view.remember({ station: target.value });
    showPictures();
  });
  const listStations = ({ stations: names }) =>
    fill(stations, names.length > 1 && h("label.check", "Waveforms at", select(names.map((name) => [name, name]), view.query.station, { name: "station" })));

  const draw = ({ family, members }) => {
    if (family.family_id !== Number(id)) {
      location.replace(url(familyLink(family), { from: id }));
      return null;
    }
    [body.hidden, trouble.hidden] = [false, true];
    show(family);
    const notes = [
      `From ${dateTime(family.first)} to ${dateTime(family.last)} UTC.`,
      /^\d+$/.test(view.query.from) && `Family ${view.query.from} has been merged into it.`,
      family.removed && "New triggers that look like it are kept out of all families.",
    ];
    fill(title, h(".heading", h("h1", `Family ${family.family_id}`), family.removed && pill("removed", "bad")), h("p.muted", notes.filter(Boolean).join(" ")));
    fill(
      tiles,
      tile("Members", count(family.members), `${count(family.located)} located`),
      tile("Longevity", age(family.longevity_s), "first to last"),
      tile("Inter-event time", age(family.interval_s), "median"),
      tile("Frequency index", fixed(family.frequency_index, 2), "mean"),
      tile("Core", h("a", { href: triggerLink({ at: family.core_at }) }, dateTime(family.core_time).slice(11)), `${family.core_time.slice(0, 10)}, drawn in red`),
    );
    const known = version;
    version = `${family.members}-${family.core_at}`;
    if (version !== known) get(`${address}/stations`, view.signal).then(listStations, () => {});
    showPictures();
    return table(COLUMNS, members, { link: triggerLink });
  };
  const order = select(ORDERS, view.query.order, { name: "order", "aria-label": "Order" });
  const list = pagedCard(view, address, (all) => plural(all, "member"), order, draw, (error) => {
    [body.hidden, trouble.hidden] = [error.status === 404 || body.hidden, false];
    fill(trouble, refusal(error.message));
  });
  const { members, course, matrix, spectrum } = pictures;
  const columns = h(".columns", h(".stack", members, course), h(".stack", pictures.stations, matrix, spectrum));
  const body = h(".stack", { hidden: true }, h(".heading", title, buttons), outcome, tiles, stations, columns, list);
  view.root.append(trouble, body);
}
