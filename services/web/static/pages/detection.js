import { url } from "../lib/api.js";
import { card, empty, facts, field, fill, h, pill, select, table } from "../lib/dom.js";
import { dateTime, fixed, iso, seconds } from "../lib/format.js";
import { inspectorTabs } from "../lib/inspectors.js";
import { drawBand } from "./detection-plot.js";

const SPANS_S = [10, 20, 40, 120, 300, 900];
const USUAL_SPAN_S = 40;
const TYPING_MS = 250;
const MAIN_FIELDS = 6;
const LEGEND = [["", "▼ Pick"], ["", "× Dropped"], ["on", "On"], ["p", "Catalogue P"], ["s", "Catalogue S"], ["thresh", "thresh"], ["threshoff", "threshoff"]];

const clock = (time) => dateTime(time, 2).slice(11);
const signed = (value) => `${value < -0.005 ? "" : "+"}${fixed(value, 2)} s`;
const sentence = (text) => text.replace(/^(?:band|there|no|a|the) /, (word) => word[0].toUpperCase() + word.slice(1));
const PICK_COLUMNS = [
  { title: "Pick (UTC)", cell: (pick) => clock(pick.time) },
  { title: "Band", cell: (pick) => pick.band.replace(/^band /, "") },
  { title: "SNR", number: true, cell: (pick) => fixed(pick.snr) },
  { title: "From arrival", number: true, cell: (pick) => pick.phase && `${pick.phase} ${signed(pick.offset_s)}` },
  { title: "Event", number: true, cell: (pick) => pick.event && h("a", { href: url("#/association", { event: pick.event }) }, pick.event) },
];
const DROPPED_COLUMNS = [
  { title: "Time (UTC)", cell: (each) => clock(each.time) },
  { title: "Why", cell: (each) => h("span.words", `${sentence(each.band)}: ${each.reason}`) },
];

function findings({ title, summary, picks, misses, bands }) {
  const dropped = bands.flatMap((band) => band.dropped.map((each) => ({ ...each, band: band.name }))).sort((a, b) => seconds(a.time) - seconds(b.time));
  const missed = ({ phase, time, reasons }) => h("div", pill(`Missed ${phase} at ${clock(time)}`, "warn"), facts(Object.entries(reasons)));
  return card(
    `${title} settings: ${summary}`,
    h(".stack.findings", misses.map(missed), table(PICK_COLUMNS, picks, { none: "No picks." }), dropped.length > 0 && [h("h2", "Dropped triggers"), table(DROPPED_COLUMNS, dropped)]),
  );
}

function pfLines([name, lines]) {
  const note = h("p.muted", "Nothing is saved. To keep the changes, put the marked lines into the file. They then hold for every channel that shares these bands.");
  return card(`${name}.pf`, note, h("pre.scroll", lines.map(([line, isNew]) => [isNew ? h("mark", line) : line, "\n"])));
}

/** A band's card. `changes` maps addresses to texts, and `onChange` is called when it has been altered. */
function bandCard(fields, changes, onChange) {
  const input = ({ key, address, value, unit, help }) => {
    const kind = typeof value === "number" ? { type: "number", min: 0, step: "any" } : { spellcheck: "false" };
    const oninput = ({ target }) => {
      const text = target.value.replace(/[;=]/g, "").trim();
      if (text === "" || text === `${value}` || +text === value) changes.delete(address);
      else changes.set(address, text);
      onChange();
    };
    return field(unit ? `${key}, ${unit}` : key, h("input", { ...kind, name: address, placeholder: value, title: `${help} At present ${value}.`, oninput }));
  };
  const [title, plots, inputs] = [h(".heading"), h(".columns"), fields.map(input)];
  const more = h("details", h("summary", "More settings"), h(".controls", inputs.slice(MAIN_FIELDS)));
  return Object.assign(card(null, title, h(".stack.band", h(".controls", inputs.slice(0, MAIN_FIELDS), more), plots)), { parts: { title, plots } });
}

export default async function (view) {
  await view.style("pages/detection.css");
  const { query } = view;
  const changes = new Map((query.set ?? "").split(";").filter(Boolean).map((change) => change.split(/=(.*)/)));
  const [bands, results, none, controls] = [h(".stack"), h(".stack"), card(null, empty("Running the detector…")), h(".controls")];
  const legend = h(".legend", LEGEND.map(([kind, text]) => h(`span.${kind}`, text)));
  let answer, formsShown, timer;

  const go = (choices, delayMs = 0) => {
    view.remember(choices);
    body.classList.add("behind");
    clearTimeout(timer);
    timer = setTimeout(() => ((timer = null), refresh()), delayMs);
  };
  const showChanges = () => {
    for (const input of bands.querySelectorAll("input")) {
      input.classList.toggle("changed", changes.has(input.name));
      if (input !== document.activeElement) input.value = changes.get(input.name) ?? input.placeholder;
    }
    undo.disabled = compare.disabled = !changes.size;
  };
  const onChange = () => (showChanges(), go({ set: [...changes].map((change) => change.join("=")).join(";") }, TYPING_MS));
  const stepper = (label, control, step) =>
    h(".field", h("span", label), h(".stepper", h("button", { "aria-label": `${label}: back`, onclick: () => step(-1) }, "‹"), control, h("button", { "aria-label": `${label}: on`, onclick: () => step(1) }, "›")));

  const channel = select([], null, { "aria-label": "Channel", onchange: () => go({ channel: channel.value }) });
  const stepChannel = (by) => {
    channel.selectedIndex = (channel.selectedIndex + by + channel.length) % channel.length;
    go({ channel: channel.value });
  };
  const time = h("input.time", { "aria-label": "Time", spellcheck: "false", onchange: () => go({ time: time.value, event: null }) });
  const lengths = [...new Set([...SPANS_S, +query.seconds || USUAL_SPAN_S])].sort((a, b) => a - b);
  const span = select(lengths.map((s) => [s, `${s} s`]), query.seconds ?? USUAL_SPAN_S, { onchange: () => go({ seconds: span.value }) });
  let moment;
  const stepTime = (by) => moment && go({ time: iso((moment += (by * span.value) / 2)), event: null });
  const compare = h("input", { type: "checkbox", checked: Boolean(query.compare), onchange: () => go({ compare: compare.checked ? 1 : null }) });
  const undo = h("button", { onclick: () => (changes.clear(), onChange()) }, "Undo changes");
  controls.append(stepper("Channel", channel, stepChannel), stepper("Time (UTC)", time, stepTime), field("Span", span), h("label.check.push", compare, "Beside the present settings"), undo);
  const body = h(".stack.detection", controls, none, legend, bands, results);
  controls.hidden = legend.hidden = true;
  view.root.append(body);
  inspectorTabs(view);

  function paint() {
    const trials = answer?.trials ?? [];
    [...bands.children].forEach(({ parts: { title, plots } }, at) => {
      const shown = trials.filter((trial) => trial.bands[at]);
      const beside = shown.map((trial) => trial.bands[at]);
      const last = beside.at(-1);
      fill(title, h("h2", sentence(last?.name ?? `band ${at}`)), h("span.muted", last?.description), last?.doubts.map((doubt) => pill(doubt, "warn")));
      const canvases = beside.map((band) => h("canvas", { role: "img", "aria-label": `Trace, averages and ratio of ${band.name}` }));
      plots.replaceChildren(...canvases.map((canvas, i) => h("div", shown.length > 1 && h("p.muted", shown[i].title), canvas)));
      canvases.forEach((canvas, i) => drawBand(canvas, beside[i], beside, answer));
    });
  }

  function trouble(text, link) {
    body.classList.remove("behind");
    body.classList.toggle("troubled", Boolean(text));
    fill(none, empty([text && sentence(text), link])).hidden = !text;
  }

  function draw(data) {
    if (timer) return; // A newer choice is about to be asked for.
    trouble(data.problem);
    if (!data.channels.length) return;
    // While a half-typed setting is refused, the last good curves stay.
    const sameSpan = ["channel", "start", "end"].every((key) => data[key] === answer?.[key]);
    if (data.trials || !sameSpan) answer = data;
    moment = seconds(data.time);
    view.remember({ channel: data.channel, event: data.event, time: data.event ? null : data.time });
    view.title(`${data.channel} detection`);
    fill(channel, data.channels.map((name) => h("option", name))).value = data.channel;
    time.value = dateTime(data.time, 2);
    [controls.hidden, legend.hidden] = [false, !answer.trials];
    if (formsShown !== (formsShown = JSON.stringify(data.forms))) bands.replaceChildren(...data.forms.map((fields) => bandCard(fields, changes, onChange)));
    showChanges();
    paint();
    fill(results, h(".columns", answer.trials?.map(findings)), Object.entries(answer.lines ?? {}).map(pfLines));
  }

  const bins = () => Math.min(Math.max(Math.round(body.clientWidth * devicePixelRatio), 400), 2000);
  const failed = (error) => trouble(error.message, !answer && [" · ", h("a", { href: "#/detection" }, "Show the latest event")]);
  const refresh = view.poll(() => url("api/detection", { ...query, bins: bins() }), 60, draw, failed, 180);
  view.onLeave(() => clearTimeout(timer));
  view.onResize(controls, paint);
  view.onTheme(paint);
}
