// Runs the real binary, and opens its pages in headless Chromium.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, dirname, join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

import { chromium } from "playwright-core";

/** @import { Browser, BrowserContextOptions, Page } from "playwright-core" */

export const MARKUP = '</script><img src=x onerror="window.injected=1"><!--';

const debugBinary = fileURLToPath(new URL("../../target/debug/qcjepsen", import.meta.url));
const binary = resolve(process.env.QCJEPSEN ?? debugBinary);

/** The folder in which the binary runs. */
export const scratch = mkdtempSync(join(tmpdir(), "qcjepsen-browser-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));

/**
 * @param {string} words the arguments, none of which holds a space
 * @param {number} exitCode
 */
export function qcjepsen(words, exitCode) {
  const env = { ...process.env, GITHUB_STEP_SUMMARY: "" };
  const ended = spawnSync(binary, words.split(" "), { cwd: scratch, env, encoding: "utf8" });
  assert.equal(ended.status, exitCode, `${words}\n${ended.error ?? ended.stderr + ended.stdout}`);
}

/**
 * Runs a page's repeat command as a reader would: in a shell, with `qcjepsen` on its path.
 * @param {Page} page
 */
export async function repeat(page) {
  const command = (await page.textContent(".command code")) ?? "";
  const env = { ...process.env, PATH: dirname(binary) + delimiter + process.env.PATH };
  return spawnSync("sh", ["-c", command], { cwd: scratch, env, encoding: "utf8" });
}

export const PHONE = { viewport: { width: 360, height: 740 }, hasTouch: true, isMobile: true };

/**
 * The texts of those among these elements that hold more than they show.
 * @param {Page} page
 * @param {string} selector
 */
export async function cutOff(page, selector) {
  const elements = page.locator(selector).filter({ visible: true });
  assert.ok((await elements.count()) > 0, selector);
  return elements.evaluateAll((all) =>
    all
      .filter(
        (it) =>
          it.scrollHeight > it.clientHeight + 1 ||
          it.scrollWidth > it.clientWidth + 1 ||
          it.getBoundingClientRect().right > document.documentElement.clientWidth,
      )
      .map((it) => it.textContent),
  );
}

/** @param {object[]} events */
export const jsonLines = (events) => events.map((event) => `${JSON.stringify(event)}\n`).join("");

/**
 * Checks an invalid history, and returns the path of its page.
 * @param {string} name
 * @param {string} model
 * @param {object[]} events
 */
export function checked(name, model, events) {
  writeFileSync(join(scratch, `${name}.jsonl`), jsonLines(events));
  qcjepsen(`check ${name}.jsonl --model ${model} --out ${name}`, 1);
  return `${name}/report.html`;
}

/**
 * An invocation and its success a millisecond later.
 * @param {number} process
 * @param {"read" | "write" | "add"} f
 * @param {unknown} key
 * @param {unknown} value
 * @param {number} [seconds] when it began; without it, the events carry no times
 */
export function operation(process, f, key, value, seconds) {
  /** @param {number} later */
  const time = (later) => (seconds === undefined ? undefined : Math.round((seconds + later) * 1e9));
  return [
    { process, type: "invoke", f, key, value: f === "read" ? null : value, time: time(0) },
    { process, type: "ok", f, key, value, time: time(0.001) },
  ];
}

export function launch() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const candidates = ["chromium", "chromium-browser", "google-chrome"].flatMap((name) =>
    folders.map((folder) => join(folder, name)),
  );
  const executablePath = process.env.CHROMIUM ?? candidates.find(existsSync);
  assert.ok(executablePath, "install Chromium, or set CHROMIUM to its path");
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
}

/**
 * Opens a page for `look`, and fails on any console message, script error, request for anything
 * but a page, or trace of injected markup.
 * @param {Browser} browser
 * @param {string} path
 * @param {(page: Page) => Promise<unknown>} look
 * @param {BrowserContextOptions} options
 */
export async function visit(browser, path, look, options = {}) {
  const viewport = { width: 1280, height: 800 };
  const context = await browser.newContext({ viewport, offline: true, ...options });
  try {
    const page = await context.newPage();
    /** @type {string[]} */
    const problems = [];
    page.on("console", (message) => problems.push(message.text()));
    page.on("pageerror", (error) => problems.push(String(error.stack)));
    page.on("request", (request) => {
      const isPage = request.isNavigationRequest() && request.url().startsWith("file:");
      if (!isPage) problems.push(`a request for ${request.url()}`);
    });
    await page.goto(pathToFileURL(resolve(scratch, path)).href);
    await look(page);
    assert.equal(await page.locator("img").count(), 0);
    assert.deepEqual(problems, []);
  } finally {
    await context.close();
  }
}
