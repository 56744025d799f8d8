// The run's chart: stacks the panels, and zooms by pointer, button and key.

import { affectedPanel } from "./affected.js";
import { clamp, faultInWords, keepDrawn, onPress, part, readOut, svg, textWidth } from "./draw.js";
import { OUTCOMES, faultsPanel, latencyPanel, nodesPanel, ratesIn } from "./panels.js";
import { healInWords, secondsPanel, stretchOf, throughputPanel } from "./panels.js";

/** @import { Run, View } from "./panels.js" */

/** From top to bottom. */
const PANELS = [
  faultsPanel,
  affectedPanel,
  latencyPanel,
  throughputPanel,
  nodesPanel,
  secondsPanel,
];

/**
 * @param {HTMLElement} figure
 * @returns {(start: number, end: number) => void} brings a stretch of time into view
 */
export function mountChart(figure) {
  /** @type {Run} */
  const run = JSON.parse(part(figure, "script").textContent);
  const drawing = part(figure, ".drawing");
  /** @type {View} */
  const view = { start: run.start, end: run.end, left: 0, right: 1 };
  const selection = svg("rect", { class: "selection", height: "100%" });
  const names = new Set([
    ...run.faults.map((fault) => fault.nemesis),
    ...run.nodes.map((node) => node.name),
  ]);
  const namesWidth = Math.max(...["anomalies", ...names].map((name) => textWidth(name))) + 10;
  const redraw = keepDrawn(drawing, (width) => {
    view.left = Math.min(namesWidth, width * 0.25);
    view.right = width - 8;
    return [drawChart(run, view, width, selection)];
  });

  /** @type {(middle: number, length: number) => void} */
  const show = (middle, length) => {
    const whole = run.end - run.start;
    const shown = clamp(length, Math.min(4 * run.bin, whole), whole);
    view.start = clamp(middle - shown / 2, run.start, run.end - shown);
    view.end = view.start + shown;
    selection.setAttribute("width", "0");
    redraw();
  };
  zoomByKeys(figure, view, show);
  zoomByDragging(drawing, view, selection, show);

  const readout = part(figure, ".readout");
  drawing.addEventListener("pointermove", (event) => {
    readOut(readout, momentInWords(run, view, timeAt(view, xIn(drawing, view, event))));
  });
  drawing.addEventListener("pointerleave", () => readOut(readout, ""));

  return (start, end) => {
    show((start + end) / 2, Math.max((end - start) * 1.6, (run.end - run.start) / 20));
    figure.scrollIntoView({ block: "center" });
    drawing.focus({ preventScroll: true });
  };
}

/**
 * @param {Run} run
 * @param {View} view
 * @param {number} width
 * @param {SVGElement} selection
 */
function drawChart(run, view, width, selection) {
  let height = 0;
  const panels = PANELS.map((panel) => {
    const drawn = panel(run, view);
    const group = svg("g", { transform: `translate(0 ${height})` }, ...drawn.parts);
    height += drawn.height;
    return group;
  });
  const shades = run.faults
    .filter((fault) => fault.confirmed)
    .flatMap(({ start, end }) =>
      stretchOf(view, start, end, { class: "shade", height: height - 24 }),
    );
  const firstAnomaly = run.anomalies
    .slice(0, 1)
    .flatMap(([time]) =>
      stretchOf(view, time, time, { class: "first-mark", width: 0.01, height: height - 24 }),
    );
  // As one group, overlapping faults shade no darker than one.
  const shading = svg("g", { class: "shades" }, ...shades);
  return svg("svg", { width, height }, shading, ...firstAnomaly, ...panels, selection);
}

/**
 * @param {HTMLElement} figure
 * @param {View} view
 * @param {(middle: number, length: number) => void} show
 */
function zoomByKeys(figure, view, show) {
  /** How far each key moves the view, and by how much it widens it. */
  const moves = new Map([
    ["+", [0, 0.5]],
    ["=", [0, 0.5]],
    ["-", [0, 2]],
    ["0", [0, Infinity]],
    ["ArrowLeft", [-0.25, 1]],
    ["ArrowRight", [0.25, 1]],
  ]);
  /** @param {string} key */
  const press = (key) => {
    const [shift, scale] = moves.get(key) ?? [0, 1];
    const length = view.end - view.start;
    show(view.start + length * (0.5 + shift), length * scale);
  };
  for (const button of figure.querySelectorAll("[data-key]")) {
    onPress(button, ({ dataset }) => press(dataset.key ?? ""));
  }
  figure.addEventListener("keydown", (event) => {
    if (!moves.has(event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    press(event.key);
  });
}

/**
 * @param {HTMLElement} drawing
 * @param {View} view
 * @param {SVGElement} selection
 * @param {(middle: number, length: number) => void} show
 */
function zoomByDragging(drawing, view, selection, show) {
  /** @type {number | null} */
  let anchor = null;
  drawing.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    // Otherwise the drag would select text.
    event.preventDefault();
    anchor = xIn(drawing, view, event);
    drawing.setPointerCapture(event.pointerId);
  });
  drawing.addEventListener("pointermove", (event) => {
    const x = xIn(drawing, view, event);
    selection.setAttribute("x", String(Math.min(anchor ?? x, x)));
    selection.setAttribute("width", String(Math.abs((anchor ?? x) - x) || 0.01));
  });
  drawing.addEventListener("pointerup", (event) => {
    const x = xIn(drawing, view, event);
    if (anchor !== null && Math.abs(x - anchor) > 5) {
      const [from, to] = [timeAt(view, anchor), timeAt(view, x)];
      show((from + to) / 2, Math.abs(to - from));
    }
    anchor = null;
  });
  drawing.addEventListener("pointerleave", () => {
    anchor = null;
    selection.setAttribute("width", "0");
  });
}

/** @type {(drawing: HTMLElement, view: View, event: PointerEvent) => number} */
const xIn = (drawing, view, event) =>
  clamp(event.clientX - drawing.getBoundingClientRect().left, view.left, view.right);

/** @type {(view: View, x: number) => number} */
const timeAt = ({ start, end, left, right }, x) =>
  start + ((x - left) / (right - left)) * (end - start);

/** @type {(run: Run, view: View, time: number) => string} */
function momentInWords(run, view, time) {
  const rates = ratesIn(run, view).find((step) => time < step.end)?.rates ?? [0, 0, 0];
  const counts = rates.map((rate, n) => `${Math.round(rate).toLocaleString("en")} ${OUTCOMES[n]}`);
  /** @param {{ start: number, end: number }} span */
  const isNow = ({ start, end }) => start <= time && time <= end;
  return [
    `${time.toFixed(3)} s`,
    `${counts.join(", ")} per second`,
    ...run.faults.filter(isNow).map(faultInWords),
    ...run.heals.filter(isNow).map(healInWords),
  ].join(" · ");
}
