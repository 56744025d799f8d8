// The chart's panel of the operations that anomalies affect, such as the adds that were lost.

import { fitted, label, line, svg, tooltip } from "./draw.js";
import { xOf } from "./panels.js";

/** @import { Panel, Run, View } from "./panels.js" */

const STRIP_HEADING_HEIGHT = 28;
const TICK_HEIGHT = 16;
const STRIP_HEIGHT = STRIP_HEADING_HEIGHT + TICK_HEIGHT;

/** A strip for each anomaly, with a tick for each operation. @type {(run: Run, view: View) => Panel} */
export function affectedPanel(run, view) {
  const parts = run.affected.flatMap(({ heading, times }, number) => {
    const top = number * STRIP_HEIGHT + STRIP_HEADING_HEIGHT;
    const middle = top + TICK_HEIGHT / 2;
    const inView = times.filter((time) => view.start <= time && time <= view.end);
    const places = new Set(inView.map((time) => Math.round(xOf(view, time))));
    const d = [...places].map((x) => `M${x} ${top}v${TICK_HEIGHT}`).join("");
    const words = fitted(heading, view.right - view.left - 4, "600 12px");
    return [
      label(view.left + 4, top - 11, words, "heading"),
      line(view.left, middle, view.right, middle, "rule"),
      svg("path", { class: "affected", d }, tooltip(heading)),
    ];
  });
  return { height: run.affected.length * STRIP_HEIGHT, parts };
}
