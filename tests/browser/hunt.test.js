// A hunt's page.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { PHONE, cutOff, launch, qcjepsen, repeat, visit } from "./support.js";

// Its replicas forget everything when they all die.
const flags = "--network loopback --storage memory --nemesis kill-all --op-timeout 10";
qcjepsen(`hunt ${flags} --workload register --keys 30 --concurrency 4 --rate 500 --out hunt`, 1);

const browser = await launch();
after(() => browser.close());

test("the page draws the finding, its fault before it, and what was covered", () =>
  visit(browser, "hunt/index.html", async (page) => {
    assert.match(await page.innerText("h1"), /qc, design atomic: .*found in/);
    assert.match(await page.innerText(".facts"), /of the search\s+\d+\s+.*shrink and replay\s+\d+/);
    assert.ok(await page.locator("#finding .timeline svg").first().isVisible());
    const fault = await page.locator(".course .fault .stretch-of").first().boundingBox();
    const anomaly = await page.locator(".course .mark .stretch-of").boundingBox();
    assert.ok(fault && anomaly && fault.x < anomaly.x + anomaly.width);
    assert.match(await page.innerText("#coverage"), /Nemeses tested\s+1 of 1[^]*kill-all/);
  }));

test("on a phone it leads to the run, which leads back and says how often it returns", () =>
  visit(
    browser,
    "hunt/index.html",
    async (page) => {
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
      assert.deepEqual(await cutOff(page, ".command code, .course li, .to-report"), []);
      const returns = await page.innerText(".returns");
      assert.match(returns, /came back in \d+ of \d+ replays/);
      await page.locator(".to-report").tap();
      assert.ok((await page.innerText("#hunt")).includes(returns));
      await page.locator("#hunt a").tap();
      await page.waitForURL(/index\.html$/);
    },
    PHONE,
  ));

test("a step leads to its place in the run's timeline", () =>
  visit(browser, "hunt/index.html", async (page) => {
    await page.locator("#finding .steps a").first().click();
    await page.waitForURL(/report\.html#/);
    assert.equal(await page.locator(":target").count(), 1);
  }));

test("the finding's repeat command runs", () =>
  visit(browser, "hunt/index.html", async (page) => {
    const { stdout } = await repeat(page);
    assert.match(stdout, /kill-all: (\d+) of \1 confirmed/);
  }));
