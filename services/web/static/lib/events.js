// How events are shown wherever they are listed.

import { url } from "./api.js";
import { h, pill, table } from "./dom.js";
import { dateTime, fixed, magnitude, place } from "./format.js";

export const FLAG_WORDS = {
  depth_unconstrained: "depth unconstrained",
  depth_fixed: "depth fixed",
  outside_grid: "outside the grid",
  distant: "distant",
  matched: "found by a template",
  template_place: "at the template's place",
};
/** For the flags that a few words do not explain. */
export const FLAG_MEANINGS = {
  matched: "The matched filter found it, because its waveforms resemble those of a known event, the template.",
  template_place: "Its picks did not allow a location of its own, so its epicentre and depth are the template's.",
};

export const eventLink = (event) => `#/event/${event.evid}`;
export const detectionLink = (name, at) => url("#/templates", { name, at });

export function reviewPill(event) {
  if (event.review) return pill(event.review, event.review === "false" ? "bad" : "ok");
  return event.final ? null : pill("preliminary");
}

export const COLUMNS = {
  time: { title: "Time (UTC)", cell: (event) => dateTime(event.time) },
  magnitude: { title: "Magnitude", cell: (event) => (event.magnitude >= 3 ? h("strong", magnitude(event)) : magnitude(event)) },
  place: { title: "Epicentre", wide: true, cell: (event) => place(event.latitude, event.longitude) },
  depth: { title: "Depth", number: true, cell: (event) => `${fixed(event.depth_km)} km` },
  picks: { title: "Picks", number: true, wide: true, cell: (event) => event.picks || null },
  rms: { title: "RMS", number: true, wide: true, cell: (event) => event.rms_s && `${fixed(event.rms_s, 2)} s` },
  gap: { title: "Gap", number: true, wide: true, cell: (event) => event.gap_deg && `${fixed(event.gap_deg, 0)}°` },
  significance: { title: "Significance", number: true, wide: true, cell: (event) => fixed(event.significance, 0) },
  author: { title: "Author", wide: true, cell: (event) => event.author },
  flags: { title: "", wide: true, cell: (event) => h("span.muted", event.flags.map((flag) => FLAG_WORDS[flag] ?? flag).join(", ")) },
  review: { title: "", cell: (event) => reviewPill(event) ?? "" },
};

export const eventTable = (names, events, none) => table(names.map((name) => COLUMNS[name]), events, { link: eventLink, none });
