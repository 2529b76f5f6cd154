import { get, url } from "../lib/api.js";
import { card, empty, field, fill, h, pill, select, table } from "../lib/dom.js";
import { dateTime, fixed, magnitude } from "../lib/format.js";
import { inspectorTabs } from "../lib/inspectors.js";

const NARROW = matchMedia("(max-width: 640px)");
const PATIENCE_S = 180;
const FILTER = { title: "Filter", cell: (band) => h("code", band.filter) };
const figure = (title, key, wide) => ({ title, wide, number: true, cell: (band) => fixed(band[key]) });
const RECORD_COLUMNS = [{ ...FILTER, title: "Present band" }, figure("SNR", "ratio")];
const SURVEY_COLUMNS = [
  { title: "Band", cell: (band) => (band.suggested ? pill("suggested", "ok") : pill("present")) },
  FILTER,
  figure("Median SNR", "ratio", true),
  figure("Weak SNR", "weak_ratio"),
  figure("Weak σ", "weak_sigmas"),
];
const RECORD_HELP = "Shading marks the windows that the spectra compare: the phase in colour, its background in grey.";
const SURVEY_HELP =
  "The weak records, of the weaker half of the events, choose the bands. Weak σ is how far they stand above chance: " +
  "noise varies more in a narrow band, so the same SNR is worth less there. The present bands found these events, which favours them.";

function findings(answer, description, help, columns) {
  const phase = ({ title, note, bands }) =>
    h("div", h("h2", title), note && h("p.muted", note), bands.some((band) => band.ratio != null) && table(columns, bands));
  return [h("img.spectra", { src: answer.picture, alt: description }), h("p.muted", help), h(".columns.phases", answer.phases.map(phase))];
}

/** Gives a function that fills `body` anew. Of requests that overlap, the last one holds. */
function loader(view, body, address, draw) {
  let round = 0;
  const load = async () => {
    const own = ++round;
    body.classList.add("loading");
    const answer = await get(address(), view.signal, PATIENCE_S).catch((error) => ({ trouble: error.message }));
    if (own !== round || view.signal.aborted) return;
    body.classList.remove("loading");
    const content = draw(answer);
    fill(body, answer.trouble ? empty(answer.trouble) : content);
  };
  NARROW.addEventListener("change", load, { signal: view.signal });
  return load;
}

function recordSection(view, { events, chosen }) {
  const label = (each) => [`#${each.evid}`, dateTime(each.time), magnitude(each)].filter(Boolean).join(" · ");
  const options = events.map((each) => [each.evid, label(each)]);
  if (!events.some((each) => each.evid === chosen)) options.unshift([chosen, `#${chosen}`]);
  const changed = () => {
    view.remember({ event: event.value, station: station.value, time: null });
    load();
  };
  const event = select(options, chosen, { onchange: changed });
  const station = select([["", "Nearest with data"]], "", { onchange: changed });
  const [links, body] = [h(".controls.push"), h(".stack", empty("Drawing…"))];
  const address = () => url("api/spectrogram/record", { event: event.value, station: view.query.station, narrow: NARROW.matches });
  const load = loader(view, body, address, (answer) => {
    const stations = (answer.stations ?? []).map(([name, km]) => [name, `${name} · ${fixed(km)} km`]);
    station.replaceChildren(...select([["", "Nearest with data"], ...stations], view.query.station).options);
    station.value = stations.some(([name]) => name === view.query.station) ? view.query.station : "";
    const { time } = events.find((each) => `${each.evid}` === event.value) ?? {};
    const link = (text, href) => h("a.button", { href }, text);
    fill(links, time && link("Event", `#/event/${event.value}`), answer.channel && link("Detection here", url("#/detection", { channel: answer.channel, time })));
    return answer.picture && findings(answer, `Seismograms, spectrograms and spectra at ${answer.station}`, RECORD_HELP, RECORD_COLUMNS);
  });
  load();
  return card("One record", h(".stack", h(".controls", field("Event", event), field("Station", station), links), body));
}

function surveySection(view) {
  const body = h(".stack", empty("Measuring the events…"));
  const draw = (answer) => answer.picture && findings(answer, "Signal-to-noise ratio of P and S by frequency", SURVEY_HELP, SURVEY_COLUMNS);
  loader(view, body, () => url("api/spectrogram/survey", { narrow: NARROW.matches }), draw)();
  return card("Over many events", body);
}

export default async function (view) {
  view.title("Spectrogram");
  inspectorTabs(view);
  const { event, time } = view.query;
  const [listed] = await Promise.all([get(url("api/spectrogram/events", { event, time }), view.signal), view.style("pages/spectrogram.css")]);
  if (!listed.chosen) return view.root.append(card(null, empty("There are no events yet. Their spectra will show here.")));
  view.remember({ event: listed.chosen });
  view.root.append(recordSection(view, listed), surveySection(view));
}
