import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

export const repositoryRoot = fileURLToPath(new URL("../../..", import.meta.url));
export const clientPackage = join(repositoryRoot, "crates/wigwag/browser");

/**
 * Where `cargo build` puts a binary of the workspace.
 * @param {string} name
 */
export function binaryPath(name) {
  return resolve(repositoryRoot, process.env.CARGO_TARGET_DIR ?? "target", "debug", name);
}
