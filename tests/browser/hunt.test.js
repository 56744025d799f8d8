// A hunt's page.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { launch, qcjepsen, visit } from "./support.js";

const flags = "--network loopback --nemesis none --time-limit 1 --rate 500 --concurrency 4";
qcjepsen(`hunt --design cached --workload register --keys 1 ${flags} --out hunt`, 1);

const browser = await launch();
after(() => browser.close());

test("the page opens with the finding and leads to its run, even on a phone", () =>
  visit(
    browser,
    "hunt/index.html",
    async (page) => {
      assert.match(await page.innerText("h1"), /qc, design cached: .*found in/);
      assert.equal(await page.innerText("#finding li"), "no fault");
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
      await page.locator("#finding a").click();
      assert.match(await page.innerText(".command code"), /^qcjepsen test --design cached/);
    },
    { viewport: { width: 360, height: 740 } },
  ));
