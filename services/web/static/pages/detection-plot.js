// One band on a canvas: its filtered trace, STA and LTA, and their ratio.

import { colour } from "../lib/dom.js";
import { seconds } from "../lib/format.js";
import { drawEnvelope, drawMark, drawTimeAxis, palette, peak, prepare } from "../lib/traces.js";

const LEFT = 44;
const [TRACE, AVERAGES, RATIO] = [[16, 82], [92, 140], [150, 226]];
const LEAST_LOG_RATIO = -0.5;
// Higher ratios are cut off, as what matters is near the threshold.
const MOST_THRESHOLDS = 10;
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 2 }).format;
const known = (bands, name) => bands.flatMap((band) => band[name].high).filter((value) => value != null);

/** `beside` are the bands that share its scales, itself among them. */
export function drawBand(canvas, band, beside, { start, end, references }) {
  const [context, inks] = [prepare(canvas), { ...palette(), ok: colour("ok") }];
  const width = canvas.clientWidth - LEFT;
  const x = (time) => LEFT + width * Math.max(0, (seconds(time) - seconds(start)) / (seconds(end) - seconds(start)));
  const write = (text, left, y, ink = inks.muted, textAlign = "left") => Object.assign(context, { fillStyle: ink, textAlign }).fillText(text, left, y);

  /** Gives the functions that draw in a panel whose values run from `least` to `most`. */
  function panel([top, bottom], least, most) {
    const [gain, centre, middle] = [(bottom - top) / (most - least), (least + most) / 2, (top + bottom) / 2];
    const y = (value) => middle - (value - centre) * gain;
    return {
      curve: (envelope, ink) => drawEnvelope(context, envelope, { x: LEFT, y: middle, width, gain, centre, clip: (bottom - top) / 2, ink }),
      tick: (value, text, ink) => write(text, LEFT - 6, y(value), ink, "right"),
      apart: (one, other) => Math.abs(y(one) - y(other)) > 12,
      rule(value, ink, dash) {
        context.fillStyle = ink;
        for (let left = LEFT; value > least && left < LEFT + width; left += dash + 3) context.fillRect(left, Math.round(y(value)), dash, 1);
      },
    };
  }

  drawTimeAxis(context, { x: LEFT, y: RATIO[1] + 12, width, start: seconds(start), end: seconds(end), top: TRACE[0], bottom: RATIO[1], inks });
  context.fillStyle = inks.line;
  for (const [top] of [AVERAGES, RATIO]) context.fillRect(LEFT, top - 5, width, 1);
  Object.assign(context, { fillStyle: inks.warn, globalAlpha: 0.18 });
  for (const [on, off] of band.on_times) context.fillRect(x(on), TRACE[0], Math.max(x(off) - x(on), 1), RATIO[1] - TRACE[0]);
  context.globalAlpha = 1;
  for (const { time, phase } of references) drawMark(context, x(time), TRACE[0], RATIO[1], inks[phase.toLowerCase()] ?? inks.muted, { width: 1 });

  const height = Math.max(...beside.map((each) => peak(each.filtered))) || 1;
  const trace = panel(TRACE, -height, height);
  trace.curve(band.filtered, inks.trace);
  trace.tick(0, `±${short(height)}`);

  const levels = [...known(beside, "log_sta"), ...known(beside, "log_lta")];
  if (levels.length) {
    const [least, most] = [Math.min(...levels), Math.max(...levels)];
    const averages = panel(AVERAGES, least - 0.2, most + 0.2);
    averages.curve(band.log_sta, inks.muted);
    averages.curve(band.log_lta, inks.ok);
  }
  write("STA", LEFT - 6, AVERAGES[0] + 17, inks.muted, "right");
  write("LTA", LEFT - 6, AVERAGES[0] + 33, inks.ok, "right");

  const thresh = Math.log10(band.thresh);
  const highest = Math.max(...beside.map((each) => each.thresh));
  const most = Math.min(Math.max(...known(beside, "log_ratio"), Math.log10(2 * highest)), Math.log10(MOST_THRESHOLDS * highest));
  const ratio = panel(RATIO, LEAST_LOG_RATIO, most + 0.05);
  ratio.curve(band.log_ratio, inks.trace);
  ratio.rule(thresh, inks.ok, 6);
  ratio.rule(Math.log10(band.threshoff), inks.ok, 1);
  ratio.tick(thresh, short(band.thresh), inks.ok);
  if (ratio.apart(0, thresh)) ratio.tick(0, "1");
  if (ratio.apart(most - 0.05, thresh)) ratio.tick(most - 0.05, "Ratio");

  const taken = [...band.picks, ...band.dropped.map((each) => each.time), end].map(x);
  for (const time of band.picks) write("▼", x(time), 8, inks.text, "center");
  for (const { time, label } of band.dropped) {
    write("×", x(time), 8, inks.muted, "center");
    if (!taken.some((other) => other > x(time) && other < x(time) + 14 + context.measureText(label).width)) write(label, x(time) + 7, 8);
  }
}
