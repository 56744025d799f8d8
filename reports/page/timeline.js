// An anomaly's timeline: a lane for each client, a bar for each operation.

import { arrowLabelWidth, drawArrows } from "./arrows.js";
import { knotLabels, knotsOf, placeOfTime, spread } from "./axis.js";
import { clamp, faultInWords, fitted, keepDrawn, label, line, onPress } from "./draw.js";
import { part, readOut, svg, textWidth, tooltip } from "./draw.js";
import { Ground } from "./routes.js";

/** @import { Knot, Need } from "./axis.js" */
/** @import { Box, Fault } from "./draw.js" */

/**
 * @typedef {object} Operation
 * @property {string} client
 * @property {string} label
 * @property {string} detail
 * @property {"ok" | "fail" | "info"} outcome
 * @property {number} invoke
 * @property {number | null} complete
 * @property {number | null} start
 * @property {number | null} end
 * @property {number[]} steps
 * @property {boolean} essential
 */

/**
 * @typedef {object} Timeline
 * @property {Operation[]} operations
 * @property {[number, number, string][]} arrows
 * @property {Fault[]} faults
 * @property {[number, number] | null} span
 */

const BAR_HEIGHT = 28;
const BAR_FONT = "600 13px";
const BADGE_WIDTH = 22;
const BANNER_HEIGHT = 24;
const BANNER_FONT = "600 12px";
const TIMES_HEIGHT = 36;
/** A timeline shrinks this far to fit, and beyond that it scrolls. */
const SMALLEST_SCALE = 0.75;

/**
 * @param {HTMLElement} anomaly
 * @param {((start: number, end: number) => void) | null} locate shows a stretch in the run's chart
 */
export function mountTimeline(anomaly, locate) {
  /** @type {Timeline} */
  const timeline = JSON.parse(part(anomaly, ".timeline script").textContent);
  const readout = part(anomaly, ".readout");
  let surroundings = false;
  const redraw = keepDrawn(part(anomaly, ".drawing"), (width) =>
    drawTimeline(timeline, surroundings, width),
  );

  onPress(anomaly.querySelector("[data-action=surroundings]"), (button) => {
    surroundings = !surroundings;
    button.setAttribute("aria-pressed", String(surroundings));
    part(anomaly, ".sample").hidden = !surroundings;
    redraw();
    scrollToSteps(part(anomaly, ".drawing"));
  });
  const { span } = timeline;
  if (locate && span) onPress(anomaly.querySelector("[data-action=locate]"), () => locate(...span));

  /** Lights a step together with its bars. @param {EventTarget | null} target */
  const light = (target) => {
    const pointed = target instanceof Element ? target.closest("[data-step]") : null;
    /** @param {Element | null} element */
    const stepsOf = (element) => element?.getAttribute("data-step")?.match(/\d+/g) ?? [];
    const lit = new Set(stepsOf(pointed));
    for (const element of anomaly.querySelectorAll("[data-step]")) {
      element.classList.toggle(
        "lit",
        [...stepsOf(element)].some((step) => lit.has(step)),
      );
    }
    readOut(readout, pointed?.getAttribute("aria-label") ?? readout.dataset.idle ?? "");
  };
  for (const type of ["pointerover", "focusin"]) {
    anomaly.addEventListener(type, (event) => light(event.target));
  }
  anomaly.addEventListener("pointerleave", () => light(null));
  light(null);
}

/**
 * Centres the counterexample's own operations, or the last of them if they do not all fit.
 * @param {HTMLElement} drawing
 */
function scrollToSteps(drawing) {
  const bars = [...drawing.querySelectorAll(".bar:not(.surrounding) rect")];
  const boxes = bars.map((bar) => bar.getBoundingClientRect());
  const names = drawing.querySelector(".names")?.getBoundingClientRect();
  if (boxes.length === 0 || !names) return;
  const room = drawing.clientWidth - names.width;
  const fits = boxes[boxes.length - 1].right - boxes[0].left <= room;
  const [first, last] = [boxes[fits ? 0 : boxes.length - 1], boxes[boxes.length - 1]];
  const margin = Math.max(0, room - (last.right - first.left)) / 2;
  drawing.scrollLeft += first.left - margin - names.right;
}

/**
 * @param {Timeline} timeline
 * @param {boolean} surroundings
 * @param {number} available
 */
function drawTimeline(timeline, surroundings, available) {
  const operations = timeline.operations.filter((operation) => operation.essential || surroundings);
  const essentialFirst = [...operations].sort((a, b) => Number(b.essential) - Number(a.essential));
  const clients = [...new Set(essentialFirst.map((operation) => operation.client))];
  const namesWidth = Math.min(Math.max(...clients.map((name) => textWidth(name))) + 20, 130);
  const knots = knotsOf(operations, timeline.faults);
  const needs = roomNeeded(operations, timeline);
  const width = spread(knots, needs, surroundings ? 10 : 30, available - namesWidth - 1);

  const banners = stackFaults(timeline.faults, knots, width);
  const top = Math.max(0, ...banners.map((banner) => banner.y + BANNER_HEIGHT)) + 10;
  const laneHeight = surroundings || clients.length > 6 ? 48 : 66;
  const bottom = top + clients.length * laneHeight + 10;
  /** @param {string} client */
  const middleOf = (client) => top + (clients.indexOf(client) + 0.5) * laneHeight;
  /** @param {number | null} event */
  const placeOf = (event) => knots.find((knot) => knot.name === event)?.x ?? width - 8;

  const bars = operations.map((operation) => {
    const [x, y] = [placeOf(operation.invoke), middleOf(operation.client) - BAR_HEIGHT / 2];
    return { operation, box: { x, y, width: placeOf(operation.complete) - x, height: BAR_HEIGHT } };
  });
  const boxes = new Map(bars.map(({ operation, box }) => [operation.invoke, box]));
  const arrows = timeline.arrows.flatMap(([fromEvent, toEvent, text]) => {
    const [from, to] = [boxes.get(fromEvent), boxes.get(toEvent)];
    return from && to ? [{ from, to, text }] : [];
  });

  const ground = new Ground(width, top - 4, bottom);
  for (const box of boxes.values()) ground.take(box, "bar");

  const height = bottom + TIMES_HEIGHT;
  const scale = clamp((available - 1) / (namesWidth + width), SMALLEST_SCALE, 1);
  /** @param {number} width */
  const size = (width) => ({ width: Math.floor(width * scale), viewBox: `0 0 ${width} ${height}` });
  const names = clients.map((name) => label(10, middleOf(name), fitted(name, namesWidth - 14)));
  const lanes = svg(
    "svg",
    { class: scale > SMALLEST_SCALE ? "lanes" : "lanes wide", ...size(width) },
    ...banners.map((banner) => drawBanner(banner, bottom)),
    ...drawTimes(knots, top, bottom, width),
    ...clients.map((client) => line(0, middleOf(client), width, middleOf(client), "rule")),
    ...bars.map(({ operation, box }) => drawBar(operation, box, width)),
    ...drawArrows(arrows, ground),
  );
  return [svg("svg", { class: "names", ...size(namesWidth) }, ...names), lanes];
}

/** @param {Operation} operation */
const barText = ({ label, outcome }) => label + { ok: "", fail: " ✗ failed", info: " ?" }[outcome];

/**
 * Room for the words of each bar, of each arrow and of each fault.
 * @param {Operation[]} operations
 * @param {Timeline} timeline
 * @returns {Need[]}
 */
function roomNeeded(operations, timeline) {
  const bars = operations.map((operation) => ({
    from: operation.invoke,
    to: operation.complete,
    width: textWidth(barText(operation), BAR_FONT) + 18 + (operation.steps.length && BADGE_WIDTH),
  }));
  const gaps = timeline.arrows.flatMap(([from, to, text]) => {
    const [source, target] = [from, to].map((event) =>
      operations.find(({ invoke }) => invoke === event),
    );
    const end = source?.complete ?? Infinity;
    // Between lanes a label may overhang the gap.
    const width = arrowLabelWidth(text) + (source?.client === target?.client ? 30 : -20);
    return end < to ? [{ from: end, to, width }] : [];
  });
  const faults = timeline.faults.map(({ start, end, nemesis }) => ({
    from: String(start),
    to: String(end),
    width: textWidth(`${nemesis}: …`, BANNER_FONT) + 12,
  }));
  return [...bars, ...gaps, ...faults];
}

/**
 * @param {Operation} operation
 * @param {Box} box
 * @param {number} edge
 */
function drawBar(operation, box, edge) {
  const { client, detail, invoke, complete, start, end, steps, outcome, essential } = operation;
  const events = complete === null ? `event ${invoke}` : `events ${invoke}–${complete}`;
  const times = [start, end].flatMap((time) => (time === null ? [] : `${time.toFixed(6)} s`));
  const words = [`${client}: ${detail}`, times.join(" to "), events].filter(Boolean).join(" · ");
  const middle = box.y + box.height / 2;
  const style = `bar ${outcome}${essential ? "" : " surrounding"}`;
  const attributes = { class: style, tabindex: 0, role: "img", "aria-label": words };
  const bar = svg("g", { ...attributes, "data-step": steps.join(" ") }, tooltip(words));
  // An operation of unknown outcome may still take effect at any later time.
  if (outcome === "info") bar.append(line(box.x, middle, edge, middle, "tail"));
  bar.append(svg("rect", { ...box, rx: 6 }));
  if (steps.length > 0) {
    bar.append(svg("circle", { cx: box.x + 15, cy: middle, r: 9.5 }));
    bar.append(label(box.x + 15, middle, String(steps[0]), "step middle"));
  }
  bar.append(label(box.x + 9 + (steps.length && BADGE_WIDTH), middle, barText(operation), "label"));
  return bar;
}

/**
 * Gives each fault the topmost row in which it meets no other.
 * @param {Fault[]} faults
 * @param {Knot[]} knots
 * @param {number} width
 */
function stackFaults(faults, knots, width) {
  /** @type {number[]} */
  const rowEnds = [];
  const inOrder = [...faults].sort((a, b) => a.start - b.start);
  return inOrder.map((fault) => {
    const [x, end] = [fault.start, fault.end].map((time) => placeOfTime(knots, time, width));
    const free = rowEnds.findIndex((rowEnd) => rowEnd <= x);
    const row = free < 0 ? rowEnds.length : free;
    rowEnds[row] = end;
    return { fault, x, y: row * BANNER_HEIGHT, width: Math.max(end - x, 2) };
  });
}

/**
 * @param {{ fault: Fault, x: number, y: number, width: number }} banner
 * @param {number} bottom
 */
function drawBanner({ fault, x, y, width }, bottom) {
  const words = faultInWords(fault);
  return svg(
    "g",
    {},
    tooltip(`${words}, ${fault.start.toFixed(3)} s to ${fault.end.toFixed(3)} s`),
    svg("rect", { class: "shade", x, y, width, height: bottom - y }),
    svg("rect", { class: "banner", x, y, width, height: BANNER_HEIGHT - 1 }),
    label(x + 6, y + BANNER_HEIGHT / 2, fitted(words, width - 9, BANNER_FONT), "banner-text"),
  );
}

/**
 * Labels go in the first of two rows that has room.
 * @param {Knot[]} knots
 * @param {number} top
 * @param {number} bottom
 * @param {number} width
 */
function drawTimes(knots, top, bottom, width) {
  const rowEnds = [-Infinity, -Infinity];
  return knotLabels(knots).flatMap(({ x, text }) => {
    const half = textWidth(text) / 2 + 3;
    const centre = Math.max(half, Math.min(x, width - half));
    const row = rowEnds.findIndex((end) => end <= centre - half);
    if (row < 0) return [];
    rowEnds[row] = centre + half;
    const y = bottom + 10 + row * 15;
    return [line(x, top, x, y - 8, "guide"), label(centre, y, text, "middle")];
  });
}
