// The panels of the run's chart, which share one axis of time.

import { clamp, faultInWords, fitted, label, line, svg, textWidth, tooltip } from "./draw.js";

/** @import { Fault } from "./draw.js" */

/** @typedef {{ nemesis: string, start: number, end: number, failure: string | null }} Heal */
/** @typedef {{ start: number, end: number, offsets: [number, number], label: string }} Skew */

/**
 * @typedef {object} Run
 * @property {number} start
 * @property {number} end
 * @property {number} bin
 * @property {number[][]} throughput completions in each bin, for each outcome
 * @property {number[][]} latencies microseconds from the start, then of latency, for each outcome
 * @property {Fault[]} faults
 * @property {Heal[]} heals
 * @property {{ name: string, spans: [string, number, number][], clock: Skew[] }[]} nodes
 * @property {{ heading: string, times: number[] }[]} affected
 * @property {[number, string][]} anomalies
 * @property {boolean} has_more_anomalies
 */

/**
 * The stretch of time in view, and the pixels that it takes.
 * @typedef {{ start: number, end: number, left: number, right: number }} View
 */

/** @typedef {{ height: number, parts: SVGElement[] }} Panel */

export const OUTCOMES = ["ok", "fail", "info"];
const LANE_HEIGHT = 18;
const CLOCK_HEIGHT = 32;
const HEADING_HEIGHT = 32;

/** @type {(view: View, time: number) => number} */
export const xOf = ({ start, end, left, right }, time) =>
  clamp(left + ((time - start) / (end - start)) * (right - left), left, right);

/**
 * A rectangle over a stretch of time, or none if that is out of view.
 * @type {(view: View, start: number, end: number, attributes: Record<string, string | number>) => SVGElement[]}
 */
export function stretchOf(view, start, end, attributes) {
  if (end < view.start || start > view.end) return [];
  const x = xOf(view, start);
  return [svg("rect", { x, width: Math.max(xOf(view, end) - x, 1.5), ...attributes })];
}

/** The least of 1, 2, 5, 10, 20, ... that is no smaller. @param {number} value */
function roundedUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return ([1, 2, 5].find((step) => step * power >= value) ?? 10) * power;
}

/** @type {(view: View, y: number, text: string) => SVGElement[]} */
const gridLine = (view, y, text) => [
  line(view.left, y, view.right, y, "rule"),
  label(view.left - 8, y, text, "end"),
];

/** @type {(view: View, text: string) => SVGElement} */
const heading = (view, text) => label(view.left + 4, HEADING_HEIGHT / 2 + 2, text, "heading");

/** @type {(view: View, name: string, y: number) => SVGElement} */
const laneName = (view, name, y) =>
  label(view.left - 8, y + LANE_HEIGHT / 2, fitted(name, view.left - 8), "end");

/** @type {(heal: Heal) => string} */
export const healInWords = ({ nemesis, failure }) =>
  `${nemesis}: ${failure === null ? "healing" : `not healed: ${failure}`}`;

/** A lane for each nemesis, and one for the anomalies. @type {(run: Run, view: View) => Panel} */
export function faultsPanel(run, view) {
  const nemeses = [...new Set(run.faults.map((fault) => fault.nemesis))];
  const parts = nemeses.map((nemesis, lane) => laneName(view, nemesis, lane * LANE_HEIGHT));
  /** @type {(span: Fault | Heal, style: string, words: string) => void} */
  const addBar = ({ nemesis, start, end }, style, words) => {
    const y = nemeses.indexOf(nemesis) * LANE_HEIGHT + 4;
    const [bar] = stretchOf(view, start, end, { class: `span ${style}`, y, height: 10, rx: 2 });
    bar?.append(tooltip(words));
    if (bar) parts.push(bar);
  };
  for (const heal of run.heals) {
    addBar(heal, heal.failure === null ? "healing" : "unhealed", healInWords(heal));
  }
  for (const fault of run.faults) {
    addBar(fault, fault.confirmed ? "fault" : "fault unconfirmed", faultInWords(fault));
  }
  const top = nemeses.length * LANE_HEIGHT;
  if (run.anomalies.length === 0) return { height: top, parts };

  parts.push(laneName(view, "anomalies", top));
  if (run.has_more_anomalies) parts.push(...moreAnomalies(run, view, top + LANE_HEIGHT / 2));
  for (const [time, title] of run.anomalies) {
    if (time < view.start || time > view.end) continue;
    const d = `M${xOf(view, time)} ${top + 2}l7 7l-7 7l-7 -7Z`;
    parts.push(svg("path", { class: "mark", d }, tooltip(title)));
  }
  return { height: top + LANE_HEIGHT, parts };
}

/**
 * A dotted line from the first mark to the end, as an empty lane would say that the anomalies stop.
 * @type {(run: Run, view: View, y: number) => SVGElement[]}
 */
function moreAnomalies(run, view, y) {
  const places = run.anomalies.map(([time]) => xOf(view, time));
  const words = "more may follow";
  const wordsStart = view.right - textWidth(words) - 6;
  const hasRoom = Math.max(...places) + 10 < wordsStart;
  const dots = line(Math.min(...places), y, hasRoom ? wordsStart : view.right, y, "more-marks");
  dots.append(tooltip("Only the first anomalies are marked."));
  return hasRoom ? [dots, label(view.right, y, words, "end")] : [dots];
}

/** A dot for each operation at its invocation, on a logarithmic scale. @type {(run: Run, view: View) => Panel} */
export function latencyPanel(run, view) {
  const height = HEADING_HEIGHT + 160;
  const micros = run.latencies.flatMap((series) => series.filter((_, n) => n % 2 === 1));
  if (micros.length === 0) return { height: 0, parts: [] };
  /** @param {number} latency */
  const decade = (latency) => Math.log10(Math.max(latency, 1));
  const low = decade(micros.reduce((a, b) => Math.min(a, b))) - 0.1;
  const high = Math.max(low + 2, decade(micros.reduce((a, b) => Math.max(a, b))) + 0.1);
  /** @param {number} power */
  const yOf = (power) =>
    height - 4 - ((power - low) / (high - low)) * (height - 4 - HEADING_HEIGHT);

  const parts = [heading(view, "Latency")];
  for (let power = Math.ceil(low); power <= high; power += Math.ceil((high - low) / 8)) {
    const unit = Math.min(Math.floor(power / 3), 2);
    parts.push(
      ...gridLine(view, yOf(power), `${10 ** (power - 3 * unit)} ${["µs", "ms", "s"][unit]}`),
    );
  }
  run.latencies.forEach((series, outcome) => {
    /** @type {Set<string>} */
    const dots = new Set();
    for (let n = 0; n < series.length; n += 2) {
      const time = run.start + series[n] / 1e6;
      if (time < view.start || time > view.end) continue;
      dots.add(`M${Math.round(xOf(view, time))} ${Math.round(yOf(decade(series[n + 1])))}h0`);
    }
    parts.push(svg("path", { class: `dots ${OUTCOMES[outcome]}`, d: [...dots].join("") }));
  });
  return { height, parts };
}

/**
 * Completions per second for each outcome, in steps a few pixels wide.
 * @param {Run} run
 * @param {View} view
 */
export function ratesIn(run, view) {
  const seconds = ((view.end - view.start) / (view.right - view.left)) * 6;
  const bins = Math.max(1, Math.round(roundedUp(seconds) / run.bin));
  const first = Math.max(0, Math.floor((view.start - run.start) / run.bin / bins) * bins);
  const last = Math.min(run.throughput[0].length, (view.end - run.start) / run.bin);
  const steps = [];
  for (let bin = first; bin < last; bin += bins) {
    const counts = run.throughput.map((series) => series.slice(bin, bin + bins));
    const rates = counts.map((some) => some.reduce((a, b) => a + b, 0) / (bins * run.bin));
    steps.push({
      start: run.start + bin * run.bin,
      end: run.start + (bin + bins) * run.bin,
      rates,
    });
  }
  return steps;
}

/** @type {(run: Run, view: View) => Panel} */
export function throughputPanel(run, view) {
  const height = HEADING_HEIGHT + 110;
  const steps = ratesIn(run, view);
  /** @type {(rates: number[], outcomes: number) => number} */
  const stacked = (rates, outcomes) => rates.slice(0, outcomes).reduce((a, b) => a + b, 0);
  const peak = Math.max(...steps.map(({ rates }) => stacked(rates, 3)), 0) || 1;
  /** @param {number} rate */
  const yOf = (rate) => height - (rate / peak) * (height - HEADING_HEIGHT);

  const parts = [heading(view, "Throughput, per second")];
  for (let rate = 0; rate <= peak; rate += roundedUp(peak / 4)) {
    parts.push(...gridLine(view, yOf(rate), rate.toLocaleString("en", { notation: "compact" })));
  }
  OUTCOMES.forEach((outcome, n) => {
    const columns = steps.map(({ start, end, rates }) => {
      const [floor, ceiling] = [yOf(stacked(rates, n)), yOf(stacked(rates, n + 1))];
      return rates[n] > 0
        ? `M${xOf(view, start)} ${floor}V${ceiling}H${xOf(view, end)}V${floor}Z`
        : "";
    });
    parts.push(svg("path", { class: `area ${outcome}`, d: columns.join("") }));
  });
  return { height, parts };
}

/** @type {(run: Run, view: View) => Panel} */
export function nodesPanel(run, view) {
  if (run.nodes.length === 0) return { height: 0, parts: [] };
  let bottom = HEADING_HEIGHT;
  const lanes = run.nodes.flatMap(({ name, spans, clock }) => {
    const top = bottom;
    bottom += LANE_HEIGHT + (clock.length > 0 ? CLOCK_HEIGHT : 0);
    const bars = spans.flatMap(([state, start, end]) => {
      // A node that is cut off is also up, paused or dead, which shows at the edges.
      const inset = { cut: 5, power: 0 }[state] ?? 2;
      const box = { y: top + inset, height: LANE_HEIGHT - 2 * inset };
      /** @type {Record<string, number>} */
      const mark = state === "power" ? { width: 4 } : {};
      return stretchOf(view, start, end, { class: `span ${state}`, ...box, ...mark });
    });
    return [laneName(view, name, top), ...bars, ...clockLane(view, clock, top + LANE_HEIGHT)];
  });
  return { height: bottom, parts: [heading(view, "Nodes"), ...lanes] };
}

/**
 * A clock that is ahead is drawn above a line, on a scale of logarithms from a millisecond to a day.
 * @type {(view: View, skews: Skew[], top: number) => SVGElement[]}
 */
function clockLane(view, skews, top) {
  if (skews.length === 0) return [];
  const middle = top + CLOCK_HEIGHT / 2;
  /** @param {number} offset */
  const yOf = (offset) => {
    const share = Math.min(Math.log10(1 + Math.abs(offset) * 1000) / 8, 1);
    return middle - Math.sign(offset) * share * (CLOCK_HEIGHT / 2 - 1);
  };
  const shapes = skews.flatMap(({ start, end, offsets: [first, last], label: text }) => {
    if (end < view.start || start > view.end) return [];
    const [left, right] = [xOf(view, start), xOf(view, end)];
    const points = `${left},${middle} ${left},${yOf(first)} ${right},${yOf(last)} ${right},${middle}`;
    const y = middle + ((last < 0 ? -1 : 1) * CLOCK_HEIGHT) / 4;
    return [
      svg("polygon", { points, class: "span clock" }, tooltip(text)),
      label(left + 2, y, fitted(text, right - left)),
    ];
  });
  return [...gridLine(view, middle, "clock"), ...shapes];
}

/** @type {(run: Run, view: View) => Panel} */
export function secondsPanel(_run, view) {
  const room = textWidth(`${view.end.toFixed(3)} s`) + 22;
  const step = roundedUp(((view.end - view.start) * room) / (view.right - view.left));
  const digits = clamp(Math.ceil(-Math.log10(step) - 1e-9), 0, 9);
  const first = Math.ceil(view.start / step);
  const ticks = Array.from({ length: 40 }, (_, n) => (first + n) * step);
  const parts = ticks
    .filter((time) => time <= view.end)
    .flatMap((time) => {
      const [x, text] = [xOf(view, time), `${time.toFixed(digits)} s`];
      const centre = Math.min(x, view.right + 8 - textWidth(text) / 2);
      return [line(x, 2, x, 8, "rule"), label(centre, 17, text, "middle tick")];
    });
  return { height: 26, parts };
}
