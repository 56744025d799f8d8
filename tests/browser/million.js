// A history of a million operations.

import { appendFileSync } from "node:fs";

import { jsonLines } from "./support.js";

export const OPERATIONS = 1_000_000;
const CLIENTS = 10;

let state = 1;
const random = () => (state = (state * 48271) % 2147483647) / 2147483647;

/**
 * Each client has a key of its own. Latencies spread over three decades and all outcomes occur, so
 * that the chart is as full as it gets. Twenty reads are stale.
 * @param {string} path
 */
export function writeHistory(path) {
  const clients = Array.from({ length: CLIENTS }, (_, key) => ({
    key,
    process: key,
    time: 0,
    value: 0,
    old: 0,
  }));
  let events = [];
  for (let number = 1; number <= OPERATIONS; number++) {
    const client = clients[number % CLIENTS];
    const { key, process, time } = client;
    const stale = number % 49_999 === 0;
    const writes = client.value === 0 || (!stale && random() < 0.5);
    const type = client.value === 0 || stale || random() > 0.04 ? "ok" : writes ? "fail" : "info";
    if (writes && type === "ok") [client.old, client.value] = [client.value, number];
    client.time += Math.round(1e5 * 1000 ** (random() ** 3));
    if (type === "info") client.process += CLIENTS;

    const common = { process, key, f: writes ? "write" : "read" };
    const value = writes ? number : stale ? client.old : client.value;
    events.push({ ...common, type: "invoke", time, value: writes ? value : null });
    events.push({ ...common, type, time: client.time, value });
    if (number % 10_000 === 0) {
      appendFileSync(path, jsonLines(events));
      events = [];
    }
  }
}
