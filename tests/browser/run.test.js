// The pages of a live run and of a suite.

import assert from "node:assert/strict";
import { appendFileSync, cpSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";

import { writeHistory } from "./million.js";
import { MARKUP, PHONE, checked, cutOff, jsonLines, launch, operation } from "./support.js";
import { qcjepsen, repeat, scratch, visit } from "./support.js";

/** @import { Page } from "playwright-core" */

qcjepsen(
  "test --nemesis kill-one --network loopback --time-limit 3 --nemesis-interval 1 --concurrency 7 --seed 1 --out pass",
  0,
);
/** @typedef {{ start: number, end: number, stood_from: number, stood_until: number }} Fault */
/** @type {{ nodes: string[], faults: Fault[] }} */
const report = JSON.parse(readFileSync(join(scratch, "pass/report.json"), "utf8"));

const browser = await launch();
after(() => browser.close());

/** The first and last of the times that label the chart. @param {Page} page */
async function secondsInView(page) {
  const ticks = (await page.locator(".chart .tick").allTextContents()).map(parseFloat);
  return { first: ticks[0], last: ticks[ticks.length - 1] };
}

test("a run's page shows each fault in the chart, in its node's lane and with its evidence", () =>
  visit(browser, "pass/report.html", async (page) => {
    assert.match(await page.innerText("h1"), /^✓ valid/i);
    for (const selector of [".chart .shade", ".chart .span.dead", "#faults .confirmed"]) {
      assert.equal(await page.locator(selector).count(), report.faults.length, selector);
    }
    assert.match(await page.innerText("#faults"), /signal/);
    const labels = await page.locator(".chart text").allTextContents();
    assert.deepEqual(
      labels.filter((label) => report.nodes.includes(label)),
      report.nodes,
    );
    for (const selector of [".dots.ok", ".area.ok"])
      assert.ok(await page.getAttribute(selector, "d"));
    assert.match(await page.innerText("#measurements"), /kill-one\s+read\s+\d/);
  }));

test("the chart zooms by dragging, by keys and from a fault's row", () =>
  visit(browser, "pass/report.html", async (page) => {
    const whole = await secondsInView(page);
    await page.locator(".chart .drawing").scrollIntoViewIfNeeded();
    const box = await page.locator(".chart .drawing").boundingBox();
    assert.ok(box);
    await page.mouse.move(box.x + box.width * 0.5, box.y + 100);
    assert.match(await page.innerText(".chart .readout"), /\d s · [\d,]+ ok/);
    await page.mouse.down();
    await page.mouse.move(box.x + box.width * 0.7, box.y + 100);
    await page.mouse.up();
    const dragged = await secondsInView(page);
    assert.ok(
      dragged.first > whole.first && dragged.last - dragged.first < (whole.last - whole.first) / 2,
    );

    await page.press(".chart .drawing", "ArrowLeft");
    assert.ok((await secondsInView(page)).first < dragged.first);
    await page.keyboard.press("0");
    assert.deepEqual(await secondsInView(page), whole);
    await page.keyboard.press("+");
    assert.ok((await secondsInView(page)).first > whole.first);

    await page.locator("#faults tbody tr:not(.calm) a").first().click();
    const [{ first, last }, { start, end }] = [await secondsInView(page), report.faults[0]];
    assert.ok(
      first * 1e9 <= start && end <= last * 1e9 && last < whole.last,
      `${first} to ${last}`,
    );
  }));

test("a run's page fits a phone, and follows when the phone is turned", () =>
  visit(
    browser,
    "pass/report.html",
    async (page) => {
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
      await page.setViewportSize({ width: 740, height: 360 });
      await page.waitForFunction(
        () => Number(document.querySelector(".chart svg")?.clientWidth) > 600,
      );
    },
    { viewport: { width: 360, height: 740 } },
  ));

test("a heal that failed shows in the chart and in the table, with its reason as text", () => {
  cpSync(join(scratch, "pass"), join(scratch, "unhealed"), { recursive: true });
  const journal = join(scratch, "unhealed/journal.jsonl");
  const lines = readFileSync(journal, "utf8").trimEnd().split("\n");
  const entries = lines.map((line) => JSON.parse(line));
  const lastFault = entries.filter((entry) => entry.fault).pop();
  lastFault.fault.fault.heal_failure = MARKUP;
  writeFileSync(journal, jsonLines(entries));
  qcjepsen("report unhealed", 0);
  return visit(browser, "unhealed/report.html", async (page) => {
    assert.equal(await page.locator(".chart .span.unhealed").count(), 1);
    assert.ok((await page.innerText("#faults")).includes(`not healed: ${MARKUP}`));
  });
});

test("the chart does not suggest that anomalies stop with the last one that it marks", () => {
  const events = [...operation(0, "read", 0, 1, 0), ...operation(0, "write", 1, 1, 9)];
  const path = checked("many", "register", events);
  const whole = readFileSync(join(scratch, path), "utf8");
  const cut = whole.replace('"has_more_anomalies":false', '"has_more_anomalies":true');
  writeFileSync(join(scratch, path), cut);
  return visit(browser, path, async (page) => {
    assert.equal(await page.locator(".chart .more-marks").count(), 1);
    assert.ok((await page.locator(".chart text").allTextContents()).includes("more may follow"));
  });
});

test("an anomaly shows the fault and the log lines of its moment, markup and all", () => {
  const during = (report.faults[0].start + report.faults[0].end) / 2e9;
  cpSync(join(scratch, "pass"), join(scratch, "planted"), { recursive: true });
  appendFileSync(
    join(scratch, "planted/history.jsonl"),
    jsonLines(operation(9999, "read", "new", 1, during)),
  );
  appendFileSync(
    join(scratch, "planted/logs/r1.log"),
    `[${during.toFixed(6).padStart(12)}] ${MARKUP}\n`,
  );
  qcjepsen("report planted", 1);
  return visit(browser, "planted/report.html", async (page) => {
    assert.match(await page.innerText(".note.moment"), /^At the time: .*\(kill-one, since/);
    assert.match((await page.textContent(".banner-text")) ?? "", /^kill-one/);
    assert.ok((await page.innerText(".entries")).includes(MARKUP));
    await page.getByRole("button", { name: "Find in the run" }).click();
    const { first, last } = await secondsInView(page);
    assert.ok(first <= during && during <= last && last - first < 1, `${first} to ${last}`);
  });
});

test("lost adds are counted under their fault, and drawn below it", () => {
  const { stood_from, stood_until } = report.faults[0];
  /** @param {number} share of the time in which the fault stood */
  const during = (share) => (stood_from + share * (stood_until - stood_from)) / 1e9;
  const adds = [0.01, during(0.25), during(0.5), during(0.75)].flatMap((seconds, element) =>
    operation(0, "add", null, element, seconds),
  );
  const read = operation(0, "read", null, [0], during(1) + 1);
  cpSync(join(scratch, "pass"), join(scratch, "lossy"), { recursive: true });
  writeFileSync(join(scratch, "lossy/history.jsonl"), jsonLines([...adds, ...read]));
  const settings = join(scratch, "lossy/settings.json");
  const asSet = { model: "set", checkers: [], initial: null };
  writeFileSync(
    settings,
    JSON.stringify({ ...JSON.parse(readFileSync(settings, "utf8")), ...asSet }),
  );
  qcjepsen("report lossy", 1);
  return visit(browser, "lossy/report.html", async (page) => {
    assert.match(
      await page.innerText(".anomaly"),
      /3 of them were acknowledged while .*\(kill-one, /,
    );
    const headings = await page.locator(".chart .heading").allTextContents();
    assert.equal(headings[0], "3 of 4 acknowledged adds were lost");

    const ticks = page.locator(".chart path.affected");
    assert.equal((await ticks.getAttribute("d"))?.match(/M/g)?.length, 3);
    const strip = await ticks.boundingBox();
    const bar = await page.locator(".chart .span.fault").first().boundingBox();
    assert.ok(strip && bar && bar.y < strip.y);
    assert.ok(bar.x < strip.x && strip.x + strip.width < bar.x + bar.width);

    for (const key of ["+", "+", "+", "+", ...Array(40).fill("ArrowRight")]) {
      await page.press(".chart .drawing", key);
    }
    assert.equal(await ticks.getAttribute("d"), "");
  });
});

/**
 * Copies the passing run, and returns a function that gives the path of a file in the copy.
 * @param {string} name
 */
function copyOfThePass(name) {
  cpSync(join(scratch, "pass"), join(scratch, name), { recursive: true });
  return (/** @type {string} */ file) => join(scratch, name, file);
}

/** @type {(seconds: number, text: string) => string} */
const logLine = (seconds, text) => `[${seconds.toFixed(6).padStart(12)}] ${text}\n`;

/**
 * Whether a row lies within the part of the timeline that shows.
 * @param {Page} page
 * @param {string} selector
 */
async function isInView(page, selector) {
  const row = await page.locator(selector).boundingBox();
  const list = await page.locator(".entries ol").boundingBox();
  return Boolean(row && list && list.y <= row.y && row.y + row.height <= list.y + list.height);
}

test("a pass shows its length and its clients, and each fault's span is the one that it counts", () =>
  visit(browser, "pass/report.html", async (page) => {
    assert.match(await page.innerText(".tiles"), /Load\s+[\d.]+ s\s+7 clients, \d+ nodes/);
    const { stood_from, stood_until } = report.faults[0];
    assert.equal(
      await page.locator("#faults tbody tr:not(.calm) a").first().innerText(),
      [stood_from, stood_until].map((time) => (time / 1e9).toFixed(3)).join("–"),
    );
  }));

test("a run's repeat command shows whole on a phone, and runs the same test", () =>
  visit(
    browser,
    "pass/report.html",
    async (page) => {
      assert.deepEqual(await cutOff(page, ".command code"), []);
      const { status, stdout } = await repeat(page);
      assert.equal(status, 0, stdout);
      assert.match(stdout, /seed 1\n[^]*kill-one: /);
    },
    PHONE,
  ));

test("an unknown says why, and shows a traceback as text", () => {
  const file = copyOfThePass("killed");
  const journal = readFileSync(file("journal.jsonl"), "utf8");
  writeFileSync(file("journal.jsonl"), journal.replace('"finished"\n', ""));
  const traceback = ["Traceback (most recent call last):", `  File "${MARKUP}"`, MARKUP];
  appendFileSync(file("logs/r2.log"), traceback.map((line) => logLine(1, line)).join(""));
  qcjepsen("report killed", 2);
  return visit(browser, "killed/report.html", async (page) => {
    assert.match(await page.innerText("h1"), /^\? unknown/i);
    assert.match(await page.innerText(".reason"), /the run was killed/);
    assert.equal(await page.innerText(".traceback"), `Traceback: r2, at 1.000 s: ${MARKUP}`);
    await page.click(".traceback summary");
    assert.equal(await page.innerText(".traceback pre"), traceback.join("\n"));
    assert.ok((await page.innerText(".entries .is-traceback")).includes(traceback[1]));
  });
});

test("the timeline opens at the incident, filters, and follows a step's link, on a phone too", async () => {
  const file = copyOfThePass("flooded");
  appendFileSync(file("history.jsonl"), jsonLines(operation(9999, "read", "new", 1, 60)));
  const flood = Array.from({ length: 30_000 }, (_, n) => logLine(30 + n / 1000, `served ${n}`));
  appendFileSync(file("logs/r1.log"), flood.join(""));
  writeFileSync(file("logs/r2.log.rare"), logLine(46, `ROLLBACK ${"x".repeat(400)}`));
  qcjepsen("report flooded", 1);
  for (const options of [{}, PHONE]) {
    /** @param {Page} page */
    const look = async (page) => {
      const rows = page.locator(".entries li:visible");
      assert.ok(await isInView(page, ".entries [data-told]"));
      const times = (await rows.locator("time").allInnerTexts()).map(Number);
      assert.deepEqual(
        times,
        times.toSorted((a, b) => a - b),
      );
      for (const text of ["ROLLBACK", "fault kill-one", "state ended with"]) {
        assert.ok(await rows.filter({ hasText: text }).count(), text);
      }
      assert.deepEqual(await cutOff(page, ".entries li p"), []);

      await page.getByRole("button", { name: "Show more" }).click();
      assert.equal(await rows.count(), 2 * times.length);
      await page.getByRole("searchbox").fill("rollback");
      assert.deepEqual(await rows.locator("b").allInnerTexts(), ["r2"]);
      await page.getByRole("button", { name: "r1", exact: true }).click();
      assert.equal(await rows.count(), 0);

      await page.getByRole("link", { name: "in the timeline" }).click();
      assert.match(await page.innerText(".entries .linked"), /client 9999: new: read → 1/);
      assert.ok(await isInView(page, ".entries .linked"));
    };
    await visit(browser, "flooded/report.html", look, options);
  }
});

test("the page of a run of a million operations stays small, and every step leads to its row", () => {
  const file = copyOfThePass("million");
  rmSync(file("history.jsonl"));
  writeHistory(file("history.jsonl"));
  qcjepsen("report million", 1);
  const bytes = statSync(file("report.html")).size;
  assert.ok(bytes < 1_500_000, `${bytes} bytes`);
  return visit(browser, "million/report.html", async (page) => {
    assert.match(await page.innerText(".entries > .fine"), /Showing 60 .* 1,000,\d{3} entries/);
    const elements = await page.locator("*").count();
    assert.ok(elements < 20_000, `${elements} elements`);
    const targets = await page
      .locator(".steps a")
      .evaluateAll((links) =>
        links.map((link) => document.querySelectorAll(link.getAttribute("href") ?? "").length),
      );
    assert.deepEqual([...new Set(targets)], [1]);
  });
});
