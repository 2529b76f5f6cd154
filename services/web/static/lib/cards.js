// Cards whose content the server draws or pages.

import { get, url } from "./api.js";
import { card, empty, fill, h } from "./dom.js";
import { count } from "./format.js";

const NARROW = matchMedia("(max-width: 640px)");
const EVERY_S = 10;
// By view. A page's pictures are asked for in turn, so that it takes only one of the server's places for large work.
const turns = new WeakMap();

/** `show(path, parameters)` has the server draw it. The old picture stays until the new one has come. */
export function pictureCard(view, description) {
  const box = h("section.card.picture", empty("Drawing…"));
  let [wanted, asked] = [];
  box.show = (path, parameters) => {
    wanted = [path, parameters];
    const src = url(path, { ...parameters, narrow: NARROW.matches });
    if (src === asked) return;
    asked = src;
    const put = (content) => src === asked && box.replaceChildren(content);
    // An image does not tell why it failed, so the server is asked again for its reason.
    const explain = () =>
      get(src, view.signal).catch((error) => {
        put(empty(error.status ? error.message : "The picture did not come."));
        if (src === asked && !(error.status >= 400 && error.status < 500)) asked = null;
      });
    const load = () => {
      if (src !== asked || view.signal.aborted) return;
      const image = h("img", { src, alt: description });
      return new Promise((onload, onerror) => Object.assign(image, { onload, onerror })).then(() => put(image), explain);
    };
    turns.set(view, Promise.resolve(turns.get(view)).then(load));
  };
  NARROW.addEventListener("change", () => wanted && box.show(...wanted), { signal: view.signal });
  return box;
}

/** A table that the server sorts and pages. `draw(answer)` gives it, and `name(count)` its heading. */
export function pagedCard(view, path, name, controls, draw, failed) {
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
      h("h2", all > page && offset < all && `${count(offset + 1)}–${count(Math.min(offset + page, all))} of `, name(all)),
      (all > page || offset > 0) &&
        h(".heading", turn("Previous", Math.max(offset - page, 0), offset > 0), turn("Next", offset + page, offset + page < all)),
    );
    fill(list, draw(answer));
  };
  const refresh = view.poll(() => url(path, view.query), EVERY_S, show, failed);
  return Object.assign(card(null, h(".heading", heading, form), list), { refresh });
}
