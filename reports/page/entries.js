// The run's timeline: shows the best of the entries that pass the filters, and follows the steps' links.

import { onPress, part } from "./draw.js";

/** So many entries on each side show with one that a link leads to. */
const NEIGHBOURS = 5;

/** @param {HTMLElement} card */
export function mountEntries(card) {
  const list = part(card, "ol");
  const search = /** @type {HTMLInputElement} */ (part(card, "input"));
  const nodeButtons = [...card.querySelectorAll("[data-node]")];
  const more = /** @type {HTMLButtonElement} */ (part(card, "[data-action=more]"));
  const rows = [...list.querySelectorAll("li")];
  const byRank = rows.toSorted((a, b) => Number(a.dataset.rank) - Number(b.dataset.rank));
  const stepSize = Number(card.dataset.stepSize);
  let limit = stepSize;
  /** @type {HTMLElement[]} */
  let linked = [];

  const filter = () => {
    const text = search.value.toLowerCase();
    const nodes = nodeButtons
      .filter((button) => button.ariaPressed === "true")
      .map((button) => button.getAttribute("data-node"));
    const matches = byRank.filter(
      (row) =>
        (nodes.length === 0 || row.dataset.nodes?.split(", ").some((it) => nodes.includes(it))) &&
        (text === "" || row.textContent.toLowerCase().includes(text)),
    );
    const shown = new Set([...matches.slice(0, limit), ...linked]);
    for (const row of rows) row.hidden = !shown.has(row);
    more.disabled = matches.length <= limit;
    const [some, all] = [shown.size, matches.length].map((count) => count.toLocaleString("en"));
    part(card, "[role=status]").textContent = `Showing ${some} of ${all}.`;
  };

  /** The cause comes before the incident, so as much as fits shows above it. */
  const scrollToIncident = () => {
    const told = rows.filter((row) => row.dataset.told && !row.hidden);
    const best = byRank.find((row) => !row.hidden);
    const [first, last] = [told[0] ?? best, told.at(-1) ?? best];
    if (!first || !last) return;
    const height = list.clientHeight;
    list.scrollTop = Math.min(first.offsetTop - 0.2 * height, last.offsetTop - 0.75 * height);
  };

  const refresh = () => {
    linked = [];
    filter();
    scrollToIncident();
  };
  const clearFilters = () => {
    search.value = "";
    for (const button of nodeButtons) button.ariaPressed = "false";
  };
  search.addEventListener("input", refresh);
  for (const button of nodeButtons) {
    onPress(button, () => {
      button.ariaPressed = String(button.ariaPressed !== "true");
      refresh();
    });
  }
  onPress(more, () => {
    limit *= 2;
    refresh();
  });
  onPress(card.querySelector("[data-action=reset]"), () => {
    limit = stepSize;
    clearFilters();
    refresh();
  });

  /** @param {string} hash */
  const follow = (hash) => {
    const place = rows.findIndex((row) => row.id && `#${row.id}` === hash);
    if (place < 0) return false;
    linked = rows.slice(Math.max(0, place - NEIGHBOURS), place + NEIGHBOURS + 1);
    clearFilters();
    filter();
    for (const row of rows) row.classList.toggle("linked", row === rows[place]);
    list.scrollTop = rows[place].offsetTop - list.clientHeight / 2;
    card.scrollIntoView({ block: "center" });
    list.focus({ preventScroll: true });
    return true;
  };
  for (const link of document.querySelectorAll(".steps a")) {
    link.addEventListener("click", (event) => {
      if (follow(link.getAttribute("href") ?? "")) event.preventDefault();
    });
  }

  part(card, ".toolbar").hidden = false;
  refresh();
  follow(location.hash);
}
