import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { binaryPath } from "./paths.js";

const START_TIMEOUT = 30_000;

/** @typedef {{ url: string, stop: () => Promise<void> }} Server */

/**
 * Starts a binary of the workspace, and waits for it to print its loopback URL.
 * @param {string} binary
 * @param {string[]} [args]
 * @returns {Promise<Server>} `url` is the origin, with no trailing slash.
 */
export async function startServer(binary, args = []) {
  const child = spawn(binaryPath(binary), args, { stdio: ["ignore", "pipe", "pipe"] });
  const kill = () => child.kill("SIGKILL");
  process.once("exit", kill);
  let log = "";
  child.stderr.on("data", (chunk) => (log = (log + chunk).slice(-4000)));
  await once(child, "spawn");
  const exited = once(child, "close");

  const deadline = setTimeout(kill, START_TIMEOUT);
  const url = await new Promise((resolve, reject) => {
    createInterface({ input: child.stdout }).on("line", (line) => {
      const match = line.match(/https?:\/\/127\.0\.0\.1:\d+/);
      if (match) resolve(match[0]);
    });
    exited.then(() => reject(new Error(`${binary} ended without printing a URL\n${log}`)));
  }).finally(() => clearTimeout(deadline));

  async function stop() {
    process.off("exit", kill);
    kill();
    await exited;
  }
  return { url, stop };
}

/** Starts `wigwag serve --demo` on a free port. */
export function startDemo() {
  return startWigwag("--demo");
}

/**
 * Starts `wigwag serve` on a free port, with a fresh data folder.
 * @param {string[]} flags
 */
export async function startWigwag(...flags) {
  const data = mkdtempSync(join(tmpdir(), "wigwag-"));
  const args = ["serve", "--listen", "127.0.0.1:0", "--data", data, ...flags];
  const server = await startServer("wigwag", args);
  async function stop() {
    await server.stop();
    rmSync(data, { recursive: true, force: true });
  }
  const given = flags.includes("--admin-token") && flags[flags.indexOf("--admin-token") + 1];
  const token = given || readFileSync(join(data, "admin-token"), "utf8").trim();
  return { url: server.url, data, token, kill: server.stop, stop };
}
