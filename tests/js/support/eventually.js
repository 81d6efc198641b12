import { setTimeout as sleep } from "node:timers/promises";

const PATIENCE = 20_000;

/**
 * Repeats `check` until it stops throwing. If it never does, its last error fails the test.
 * @param {() => unknown} check
 */
export async function eventually(check) {
  const deadline = Date.now() + PATIENCE;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
      await sleep(20);
    }
  }
}
