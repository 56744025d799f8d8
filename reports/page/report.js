// Brings a run's page to life.
//
// The page holds all modules joined into one, without their `import` lines. So each import takes one
// line, and no two modules declare the same name.

import { mountChart } from "./chart.js";
import { onPress, part } from "./draw.js";
import { mountEntries } from "./entries.js";
import { mountTimeline } from "./timeline.js";

/**
 * Keeps one figure's failure from the others.
 * @template T
 * @param {() => T} mount
 */
function attempt(mount) {
  try {
    return mount();
  } catch (error) {
    reportError(error);
    return null;
  }
}

onPress(document.querySelector("[data-action=copy]"), async (button) => {
  const command = part(document, ".command code");
  try {
    await navigator.clipboard.writeText(command.textContent);
    button.textContent = "Copied";
  } catch {
    // Browsers keep the clipboard from pages that come over plain HTTP.
    getSelection()?.selectAllChildren(command);
    button.textContent = "Selected";
  }
  setTimeout(() => (button.textContent = "Copy"), 1500);
});

const showInChart =
  document.querySelector(".chart") && attempt(() => mountChart(part(document, ".chart")));

for (const anomaly of document.querySelectorAll(".anomaly:has(.timeline)")) {
  const mount = () =>
    anomaly instanceof HTMLElement && attempt(() => mountTimeline(anomaly, showInChart));
  const folded = anomaly.closest("details");
  if (folded) folded.addEventListener("toggle", mount, { once: true });
  else mount();
}

if (document.querySelector(".entries")) attempt(() => mountEntries(part(document, ".entries")));

for (const link of document.querySelectorAll("a.when")) {
  link.addEventListener("click", (event) => {
    if (!showInChart) return;
    event.preventDefault();
    showInChart(Number(link.getAttribute("data-start")), Number(link.getAttribute("data-end")));
  });
}
