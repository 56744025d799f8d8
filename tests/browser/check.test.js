// The pages of `qcjepsen check`: timelines, and the layout that every page shares.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { MARKUP, PHONE, checked, cutOff, launch, operation, repeat, visit } from "./support.js";

const browser = await launch();
after(() => browser.close());

const staleRead = checked("stale", "register", [
  ...operation(2, "write", 7, 41, 3.1),
  ...operation(3, "read", 7, 41, 3.11),
  ...operation(5, "write", 7, 42, 3.12),
  ...operation(1, "read", 7, 41, 3.14),
  ...operation(3, "write", 7, 43, 3.2),
]);

test("the first screen holds the verdict, the anomaly and the command, at any width", async () => {
  for (const viewport of [
    { width: 1280, height: 720 },
    { width: 360, height: 640 },
  ]) {
    await visit(
      browser,
      staleRead,
      async (page) => {
        assert.match(await page.innerText("h1"), /invalid stale read on key 7/i);
        assert.match(await page.innerText(".command code"), /^qcjepsen check stale.jsonl/);
        for (const selector of ["h1", ".command", ".conclusion"]) {
          const box = await page.locator(selector).boundingBox();
          assert.ok(box && box.y + box.height <= viewport.height, `${selector} is out of sight`);
        }
        assert.equal(
          await page.evaluate(() => document.documentElement.scrollWidth),
          viewport.width,
        );
      },
      { viewport },
    );
  }
});

test("the words stand without any script", () =>
  visit(
    browser,
    staleRead,
    async (page) => {
      assert.equal(await page.locator(".steps li").count(), 3);
      assert.equal(await page.locator("button:visible").count(), 0);
    },
    { javaScriptEnabled: false },
  ));

test("the page is dark where the reader's system is", async () => {
  for (const colorScheme of /** @type {const} */ (["light", "dark"])) {
    await visit(
      browser,
      staleRead,
      async (page) => {
        const { color, backgroundColor } = await page.evaluate(() => ({
          ...getComputedStyle(document.body),
        }));
        const [ink, paper] = [color, backgroundColor].map((rgb) => Number(rgb.match(/\d+/)));
        assert.ok(
          colorScheme === "dark" ? ink - paper > 150 : paper - ink > 150,
          `${ink} on ${paper}`,
        );
      },
      { colorScheme },
    );
  }
});

test("a timeline has a lane for each client, bars in their real order, and arrows", () =>
  visit(browser, staleRead, async (page) => {
    assert.deepEqual(await page.locator(".names text").allTextContents(), [
      "client 2",
      "client 5",
      "client 1",
    ]);
    assert.deepEqual(await page.locator(".bar .label").allTextContents(), [
      "write 41",
      "write 42",
      "read → 41",
    ]);
    const edges = await page
      .locator(".bar rect")
      .evaluateAll((bars) =>
        bars.flatMap((bar) => [
          bar.getBoundingClientRect().left,
          bar.getBoundingClientRect().right,
        ]),
      );
    assert.deepEqual(
      edges,
      edges.toSorted((a, b) => a - b),
    );
    assert.ok((await page.locator(".arrow .shaft").count()) >= 2);
  }));

test("the keyboard reaches each bar's details and the surrounding operations", () =>
  visit(browser, staleRead, async (page) => {
    await page.focus(".timeline .drawing");
    await page.keyboard.press("Tab");
    assert.match(
      await page.innerText(".timeline .readout"),
      /client 2: .*write 41, ok · 3\.100000 s/,
    );
    assert.match(await page.innerText(".steps .lit"), /client 2/);

    for (const key of ["Shift+Tab", "Shift+Tab", "Shift+Tab", "Enter"])
      await page.keyboard.press(key);
    assert.deepEqual(await page.locator(".surrounding .label").allTextContents(), [
      "read → 41",
      "write 43",
    ]);
    await page.keyboard.press("Space");
    assert.equal(await page.locator(".surrounding").count(), 0);
  }));

test("the command can be copied", () =>
  visit(
    browser,
    staleRead,
    async (page) => {
      await page.getByRole("button", { name: "Copy" }).click();
      await page.getByRole("button", { name: "Copied" }).waitFor();
      assert.equal(
        await page.evaluate(() => navigator.clipboard.readText()),
        await page.innerText(".command code"),
      );
    },
    { permissions: ["clipboard-read", "clipboard-write"] },
  ));

test("a causal chain without times is drawn by position, and no arrow crosses a bar", () => {
  const chain = checked("chain", "causal", [
    ...operation(0, "write", "x", 1),
    ...operation(0, "write", "y", 1),
    ...operation(1, "read", "y", 1),
    ...operation(1, "write", "x", 2),
    ...operation(2, "read", "x", 2),
    ...operation(2, "read", "x", 1),
  ]);
  return visit(browser, chain, async (page) => {
    assert.equal(await page.locator(".bar").count(), 6);
    assert.equal(await page.locator(".arrow .shaft").count(), 6);
    assert.equal(await page.locator(".contradiction .shaft").count(), 1);
    assert.equal(await page.locator(".lanes").getByText("event 11", { exact: true }).count(), 1);
    const crossings = await page.evaluate(() => {
      const bars = [...document.querySelectorAll("rect")].filter((rect) => rect.closest(".bar"));
      const shafts = [...document.querySelectorAll("path")].filter((path) =>
        path.matches(".shaft"),
      );
      return shafts
        .flatMap((shaft) =>
          Array.from({ length: 91 }, (_, n) =>
            shaft.getPointAtLength((shaft.getTotalLength() * (n + 5)) / 100),
          ),
        )
        .filter((point) => bars.some((bar) => bar.isPointInFill(point))).length;
    });
    assert.equal(crossings, 0);
  });
});

test("many anomalies are grouped by kind with counts, and each opens to its timeline", () => {
  const stale = [0, 1, 2].flatMap((key) => [
    ...operation(0, "write", key, 1),
    ...operation(0, "write", key, 2),
    ...operation(1, "read", key, 1),
  ]);
  const unwritten = [3, 4].flatMap((key) => operation(1, "read", key, 9));
  return visit(browser, checked("many", "register", [...stale, ...unwritten]), async (page) => {
    assert.match(await page.innerText(".tally"), /3 stale-read, 2 read-of-unwritten-value/);
    assert.equal(await page.locator(".group summary").count(), 4);
    await page.locator(".group summary").last().press("Enter");
    assert.equal(await page.locator(".group .bar .label").textContent(), "read → 9");
  });
});

test("markup in a key or a value stays text", () => {
  const events = [
    ...operation(0, "write", MARKUP, 1, 1),
    ...operation(1, "read", MARKUP, MARKUP, 2),
  ];
  return visit(browser, checked("markup", "register", events), async (page) => {
    assert.match(await page.innerText("h1"), /<\/script><img src=x/);
    assert.match(
      (await page.locator(".bar title").last().textContent()) ?? "",
      /<\/script><img src=x/,
    );
  });
});

test("a clock that jumps about breaks no drawing", () => {
  const events = [
    ...operation(0, "write", 1, 1, 9e9),
    ...operation(0, "write", 1, 2, -9e9),
    ...operation(1, "read", 1, 1, 0),
  ];
  return visit(browser, checked("clock", "register", events), async (page) => {
    assert.equal(await page.locator(".bar").count(), 3);
    await page.getByRole("button", { name: "Zoom in" }).click();
    assert.doesNotMatch(await page.innerHTML(".chart .drawing"), /NaN|could not be drawn/);
  });
});

test("the command of a check runs, and finds the same", () =>
  visit(browser, staleRead, async (page) => {
    const { status, stdout } = await repeat(page);
    assert.equal(status, 1);
    assert.match(stdout, /stale read on key 7/);
  }));

test("on a phone, a tap on a bar moves nothing away from under the next tap", () =>
  visit(
    browser,
    staleRead,
    async (page) => {
      const readout = page.locator(".timeline .readout");
      await page.locator(".bar").first().tap();
      const [text, box] = [await readout.innerText(), await readout.boundingBox()];
      assert.match(text, /client 2/);
      await page.locator(".conclusion").tap();
      assert.notEqual(await readout.innerText(), text);
      assert.equal((await readout.boundingBox())?.height, box?.height);

      await page.locator(".bar").first().tap();
      await page.getByRole("button", { name: "Surrounding operations" }).tap();
      assert.equal(await page.locator(".surrounding").count(), 2);
    },
    PHONE,
  ));

test("the surrounding operations are called a sample, and leave the incident in view", () => {
  const writes = Array.from({ length: 30 }, (_, n) => operation(n % 9, "write", 7, 1e15 + n, n));
  const events = [...writes.flat(), ...operation(9, "read", 7, 1e15 + 28, 40)];
  return visit(
    browser,
    checked("crowd", "register", events),
    async (page) => {
      await page.getByRole("button", { name: "Surrounding operations" }).tap();
      assert.match(await page.innerText(".sample:visible"), /a sample/);
      const read = await page.locator(".bar:not(.surrounding) rect").last().boundingBox();
      assert.ok(read && read.x > 0 && read.x < PHONE.viewport.width / 2, JSON.stringify(read));
    },
    PHONE,
  );
});

test("a cycle's boxes hold their steps whole, and its edges are explained", () => {
  const keys = ["first", "second"].map((key) => `the-${key}-of-two-keys-with-long-names`);
  /** @type {(type: string, process: number) => object} */
  const event = (type, process) => {
    const reads = keys.map((key) => ["r", key, type === "ok" ? [] : null]);
    return { process, type, f: "txn", value: [...reads, ["append", keys[process], 77]] };
  };
  const skew = [event("invoke", 0), event("invoke", 1), event("ok", 0), event("ok", 1)];
  return visit(
    browser,
    checked("skew", "list-append", skew),
    async (page) => {
      for (const box of await page.locator(".cycle .box").allInnerTexts()) {
        assert.match(box, /appended 77 to key/);
      }
      assert.deepEqual(await cutOff(page, ".cycle .box"), []);
      assert.match(await page.innerText(".cycle .link"), /^rw on key .*read, then write/);
    },
    PHONE,
  );
});
