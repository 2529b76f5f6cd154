// What the repeaters' three pages share.

import { url } from "./api.js";
import { h } from "./dom.js";
import { count, fixed } from "./format.js";

export const familyLink = ({ family_id }) => `#/family/${family_id}`;
export const triggerLink = ({ at }) => url("#/triggers", { at });
export const amplitude = (value) => (value >= 100 ? count(value) : value.toPrecision(3));
export const FREQUENCY_INDEX = { title: "Frequency index", number: true, wide: true, cell: (each) => fixed(each.frequency_index, 2) };

export const loadStyles = (view) => Promise.all(["pages/templates.css", "lib/inspectors.css", "lib/repeaters.css"].map(view.style));

export function tabs(present) {
  const tab = (name, title) => h("a", { href: `#/${name}`, "aria-current": name === present && "page" }, title);
  return h("nav.tabs", { "aria-label": "Repeaters" }, tab("repeaters", "Families"), tab("triggers", "Rejected and orphans"));
}
