// Small helpers for building SVG. Text enters the page only as text nodes.

/** @typedef {Record<string, string | number>} Attributes */
/** @typedef {{ x: number, y: number, width: number, height: number }} Box */
/** @typedef {{ nemesis: string, description: string, start: number, end: number, confirmed: boolean, heal_failed: boolean }} Fault */

/**
 * @param {string} name
 * @param {Attributes} attributes
 * @param {(Node | string)[]} children
 */
export function svg(name, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, String(value));
  element.append(...children);
  return element;
}

/** @type {(x: number, y: number, text: string, style?: string) => SVGElement} */
export const label = (x, y, text, style = "") => svg("text", { x, y, class: style }, text);

/** @type {(x1: number, y1: number, x2: number, y2: number, style: string) => SVGElement} */
export const line = (x1, y1, x2, y2, style) => svg("line", { x1, y1, x2, y2, class: style });

/** @param {string} text */
export const tooltip = (text) => svg("title", {}, text);

const ruler = document.createElement("canvas").getContext("2d");

/** @param {string} text */
export function textWidth(text, font = "12px") {
  if (!ruler) return text.length * 8;
  ruler.font = `${font} ${getComputedStyle(document.body).fontFamily}`;
  return Math.ceil(ruler.measureText(text).width);
}

/**
 * Cuts text until it fits.
 * @param {string} text
 * @param {number} width
 */
export function fitted(text, width, font = "12px") {
  if (textWidth(text, font) <= width) return text;
  const characters = [...text];
  while (characters.length > 0 && textWidth(`${characters.join("")}…`, font) > width) {
    characters.pop();
  }
  return characters.length > 0 ? `${characters.join("")}…` : "";
}

/** @type {(value: number, low: number, high: number) => number} */
export const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

/** @param {Fault} fault */
export const faultInWords = (fault) =>
  `${fault.nemesis}: ${fault.description}` +
  (fault.confirmed ? "" : " (not confirmed)") +
  (fault.heal_failed ? " (not healed)" : "");

/**
 * An element that the template always writes.
 * @param {ParentNode} parent
 * @param {string} selector
 */
export function part(parent, selector) {
  const element = parent.querySelector(selector);
  if (!(element instanceof HTMLElement)) throw new Error(`the page has no ${selector}`);
  return element;
}

/**
 * Changes a readout's text. It never shrinks, or a tap below it would miss its target.
 * @param {HTMLElement} readout
 * @param {string} text
 */
export function readOut(readout, text) {
  readout.style.minHeight = `${readout.getBoundingClientRect().height}px`;
  readout.textContent = text;
}

/**
 * Shows a button, which is hidden while no script stands behind it.
 * @param {Element | null} button
 * @param {(button: HTMLElement) => void} act
 */
export function onPress(button, act) {
  if (!(button instanceof HTMLElement)) return;
  button.hidden = false;
  button.addEventListener("click", () => act(button));
}

/**
 * Draws when the element is first shown and whenever its width changes. A failure to draw is said
 * in its place, and harms nothing else on the page.
 * @param {HTMLElement} drawing
 * @param {(width: number) => Element[]} draw
 * @returns {() => void} draws again
 */
export function keepDrawn(drawing, draw) {
  let width = 0;
  const redraw = () => {
    width = drawing.clientWidth;
    if (width === 0) return;
    try {
      drawing.replaceChildren(...draw(width));
    } catch (error) {
      drawing.replaceChildren(`This could not be drawn: ${error}`);
      reportError(error);
    }
  };
  const redrawIfResized = () => drawing.clientWidth !== width && redraw();
  // Drawing changes the element's height, which an observer may not do before the next frame.
  new ResizeObserver(() => requestAnimationFrame(redrawIfResized)).observe(drawing);
  redraw();
  return redraw;
}
