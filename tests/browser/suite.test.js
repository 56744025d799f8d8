// A suite's index.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";

import { MARKUP, launch, qcjepsen, repeat, scratch, visit } from "./support.js";

const SUITE = `
[defaults]
network = "loopback"
time-limit = 1
seeds = 1

[[entry]]
name = "holds"
expect = "valid"

[[entry]]
name = '${MARKUP}'
design = "basic"
kinds = ["divergence"]
expect = "invalid"
`;
writeFileSync(join(scratch, "suite.toml"), SUITE);
qcjepsen("suite suite.toml --out suite", 1);

const browser = await launch();
after(() => browser.close());

test("the index opens with the unmet expectation, whose name stays text, even on a phone", () =>
  visit(
    browser,
    "suite/index.html",
    async (page) => {
      assert.match(await page.innerText("h1"), /1 of 2 expectations not met/);
      assert.ok((await page.innerText("main > section:first-child h3")).includes(MARKUP));
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
    },
    { viewport: { width: 360, height: 740 } },
  ));

test("a cell of the grid leads to its entry and to each of its runs", () =>
  visit(browser, "suite/index.html", async (page) => {
    const cell = page.locator(".grid tr", { hasText: "atomic" }).locator(".cell");
    await cell.getByText("valid 1/1").press("Enter");
    await page.getByText("Expected valid on every seed.").waitFor();
    await page.locator(".grid .unmet .seeds a").click();
    assert.match(await page.innerText(".command code"), /--design basic/);
    assert.match((await repeat(page)).stdout, /qc, design basic, /);
  }));

test("a name with markup stays text in junit.xml", () =>
  visit(browser, "suite/index.html", async (page) => {
    const failed = await page.evaluate(
      (xml) =>
        new DOMParser()
          .parseFromString(xml, "text/xml")
          .querySelector("testcase:has(failure)")
          ?.getAttribute("name"),
      readFileSync(join(scratch, "suite/junit.xml"), "utf8"),
    );
    assert.equal(failed, MARKUP);
  }));
