// What the three inspector pages share.

import { url } from "./api.js";
import { h } from "./dom.js";

const TABS = { detection: "Detection", association: "Association", spectrogram: "Spectrogram" };

const carried = ({ event, time, station, channel }) => ({
  detection: { event, time, channel: station },
  association: { event, time },
  spectrogram: { event, station: channel?.split(".", 2).join(".") },
});

/** Puts the row of tabs on the page, and returns it. Another tab opens on the event or time that is in the address. */
export function inspectorTabs(view) {
  const present = location.hash.slice(2).split(/[/?]/)[0];
  const tab = ([name, title]) => {
    const address = () => url(`#/${name}`, name === present ? view.query : carried(view.query)[name]);
    const renew = (event) => (event.currentTarget.href = address());
    return h("a", { href: address(), "aria-current": name === present && "page", onpointerdown: renew, onfocus: renew }, title);
  };
  const tabs = h("nav.tabs", { "aria-label": "Inspectors" }, Object.entries(TABS).map(tab));
  view.style("lib/inspectors.css");
  view.root.prepend(tabs);
  return tabs;
}
