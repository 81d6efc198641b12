import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";
import { eventually } from "./eventually.js";
import { clientPackage } from "./paths.js";

/** @typedef {typeof import("../../../crates/wigwag/browser/src/index.js")} Client */

/** The committed bundle, which is what users get. */
export const { connect, ConnectError } = /** @type {Client} */ (
  await import(pathToFileURL(join(clientPackage, "dist/wigwag.js")).href)
);

export const TRANSPORTS = /** @type {const} */ (["WebSockets", "ServerSentEvents", "LongPolling"]);

/**
 * Connects, records what the listeners are given, and closes with the test.
 * @param {import("node:test").TestContext} t
 * @param {string} url
 * @param {Parameters<Client["connect"]>[1]} [options]
 */
export async function connectRecording(t, url, options = {}) {
  /** @type {(string | Uint8Array)[]} */
  const messages = [];
  /** @type {string[]} */
  const states = [];
  const connection = await connect(url, {
    closeTimeout: 10_000,
    ...options,
    onMessage(message) {
      messages.push(message);
      options.onMessage?.(message);
    },
    onStateChange(state) {
      states.push(state);
      options.onStateChange?.(state);
    },
  });
  t.after(() => connection.close());

  /**
   * Waits for at least `count` messages, and returns all so far.
   * @param {number} count
   */
  async function received(count) {
    await eventually(() => {
      assert.ok(messages.length >= count, `${messages.length} of ${count} messages; ${states}`);
    });
    return messages;
  }
  return { connection, messages, states, received };
}

/**
 * Compiles and imports modules of the client that its bundle does not export.
 * @param {string[]} modules Paths under `src/`, without the extension.
 */
export async function importInternals(...modules) {
  const contents = modules.map((name) => `export * from "./${name}.js";`).join("\n");
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: join(clientPackage, "src") },
    bundle: true,
    format: "esm",
    target: "es2022",
    write: false,
  });
  return import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`);
}

/**
 * `["0", "1", …]`
 * @param {number} count
 */
export function numbered(count) {
  return Array.from({ length: count }, (_, index) => String(index));
}
