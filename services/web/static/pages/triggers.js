// The triggers that are in no family, beside the waveforms of one. ?at= chooses it, and may name a family's member.

import { get, url } from "../lib/api.js";
import { pagedCard, pictureCard } from "../lib/cards.js";
import { card, empty, facts, fill, h, select, table } from "../lib/dom.js";
import { dateTime, fixed, plural } from "../lib/format.js";
import { FREQUENCY_INDEX, amplitude, familyLink, loadStyles, tabs } from "../lib/repeaters.js";

const KINDS = {
  "": ["All rejected", "No trigger has been rejected. Spikes, calibration pulses and teleseisms would be listed here."],
  junk: ["Junk", "No trigger has been taken for a spike, a calibration pulse or a teleseism."],
  excluded: ["Look-alikes", "No trigger has looked like a removed family."],
  orphan: ["Waiting orphans", "No trigger is waiting for its like."],
  expired: ["Expired orphans", "No orphan has expired."],
};

function verdict(trigger) {
  const family = trigger.family_id ? h("a", { href: familyLink(trigger) }, `family ${trigger.family_id}`) : "family";
  const words = {
    junk: trigger.reason,
    excluded: ["like the removed ", family],
    repeater: ["member of ", family],
    orphan: trigger.expires ? "orphan" : "seed",
    expired: "expired without a match",
  };
  return h("span.reason", words[trigger.state]);
}

export default async function (view) {
  await loadStyles(view);
  const about = h("div");
  const picture = pictureCard(view, "The trigger's waveforms and spectra at each station");
  const detail = h(".stack", { hidden: true }, picture, about);
  // Until the user chooses, the newest of the list shows.
  let chosen = view.query.at;

  const show = (trigger) => {
    [chosen, detail.hidden, picture.hidden] = [trigger.at, false, trigger.state === "expired"];
    if (!picture.hidden) picture.show("api/triggers/trigger.png", { at: trigger.at });
    const pairs = [
      ["Verdict", verdict(trigger)],
      ["Expires", trigger.expires && `${dateTime(trigger.expires)} UTC`],
      ["Triggered", trigger.stations.replaceAll(" ", ", ")],
      ["Highest STA/LTA", fixed(trigger.ratio)],
      ["Frequency index", fixed(trigger.frequency_index, 2)],
      ["Amplitude", `${amplitude(trigger.amplitude)} counts`],
      ["Waveforms", picture.hidden ? "not kept after it expired" : null],
    ];
    fill(about, card(`${dateTime(trigger.time, 2)} UTC`, facts(pairs)));
  };
  const columns = [
    { title: "Time (UTC)", cell: (each) => h(each.at === chosen ? "span.chosen" : "span", { "data-at": each.at }, dateTime(each.time, 1)) },
    { title: "Verdict", cell: verdict },
    { title: "Stations", number: true, wide: true, cell: (each) => each.stations.split(" ").length },
    FREQUENCY_INDEX,
  ];
  let listed = [];
  const draw = ({ triggers }) => {
    listed = triggers;
    if (!view.query.at) {
      detail.hidden = true;
      if (triggers.length) show(triggers.find((each) => each.at === chosen) ?? triggers[0]);
    }
    const link = ({ at }) => url("#/triggers", { ...view.query, at });
    return table(columns, triggers, { link, none: (KINDS[view.query.show] ?? KINDS[""])[1] });
  };
  const kinds = select(Object.entries(KINDS).map(([kind, [label]]) => [kind, label]), view.query.show, { name: "show", "aria-label": "Kind" });
  kinds.addEventListener("input", () => view.remember({ at: null }));
  const list = pagedCard(view, "api/triggers", (all) => plural(all, "trigger"), kinds, draw);

  // A click on a row changes only the picture, so that the list keeps its place.
  const choose = (event) => {
    const at = event.target.closest("tbody tr")?.querySelector("[data-at]").dataset.at;
    if (!at || event.target.closest(".reason a") || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    event.stopPropagation();
    view.remember({ at });
    show(listed.find((each) => each.at === at));
    list.refresh();
    picture.scrollIntoView({ block: "nearest" });
  };
  list.addEventListener("click", choose, { capture: true });
  view.root.append(tabs("triggers"), h(".columns", detail, list));
  if (!chosen) return;
  get(url("api/triggers/one", { at: chosen }), view.signal).then(show, (error) => {
    [detail.hidden, picture.hidden] = [false, true];
    fill(about, card(null, empty(error.message)));
  });
}
