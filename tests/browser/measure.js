// Prints the size and the opening time of the page for a million operations.
//
//     QCJEPSEN=target/release/qcjepsen node tests/browser/measure.js

import { statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";

import { OPERATIONS, writeHistory } from "./million.js";
import { launch, qcjepsen, scratch, visit } from "./support.js";

const OPENINGS = 5;

writeHistory(join(scratch, "million.jsonl"));
qcjepsen("check million.jsonl --model register --time-limit 10m --out million", 1);
const browser = await launch();
const session = await browser.newBrowserCDPSession();

/** Returns a function that tells the CPU time of all of Chromium since this call. */
async function cpuStopwatch() {
  const processes = async () => (await session.send("SystemInfo.getProcessInfo")).processInfo;
  const before = new Map((await processes()).map(({ id, cpuTime }) => [id, cpuTime]));
  return async () =>
    (await processes()).reduce(
      (sum, { id, cpuTime }) => sum + 1000 * (cpuTime - (before.get(id) ?? 0)),
      0,
    );
}

/** A new window keeps Chromium busy for a while. */
async function settled() {
  for (let attempt = 0; attempt < 30; attempt++) {
    const spent = await cpuStopwatch();
    await setTimeout(500);
    if ((await spent()) < 25) return;
  }
}

const megabytes = statSync(join(scratch, "million/report.html")).size / 1e6;
console.log(`${OPERATIONS} operations: ${megabytes.toFixed(2)} MB`);
// Each opening starts from a blank tab, so that the start of the tab is not counted.
writeFileSync(join(scratch, "blank.html"), "");
for (let opening = 0; opening < OPENINGS; opening++) {
  await visit(browser, "blank.html", async (page) => {
    await settled();
    const spent = await cpuStopwatch();
    await page.goto(new URL("million/report.html", page.url()).href);
    await page.waitForSelector(".chart .dots", { state: "attached" });
    // The second frame begins only once the first has been painted.
    const painted = () =>
      new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
    await page.evaluate(painted);
    const elapsed = await page.evaluate(() => performance.now());
    const cpu = await spent();
    console.log(
      `opened in ${Math.round(elapsed)} ms, with ${Math.round(cpu)} ms of CPU in all of Chromium`,
    );
  });
}
await browser.close();
