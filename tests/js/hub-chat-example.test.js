import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { after, describe, test } from "node:test";
import { launchBrowser, openPage } from "./support/browser.js";
import { eventually } from "./support/eventually.js";
import { binaryPath, repositoryRoot } from "./support/paths.js";
import { startServer } from "./support/server.js";

const EXAMPLE = "examples/hub_chat";

// The example looks for the client in its working directory, where the MessagePack package puts it.
process.chdir(join(repositoryRoot, "tests/js"));
const browser = await launchBrowser();

async function visit(t, url, name) {
  const { page, problems } = await openPage(t, browser, url, {
    viewport: { width: 900, height: 560 },
  });
  await page.getByLabel("Your name").fill(name);
  await page.getByRole("button", { name: "Join" }).click();
  await page.getByText("Connected", { exact: true }).waitFor();
  const lists = (selector) => (expected) =>
    eventually(async () =>
      assert.deepEqual(await page.locator(selector).allInnerTexts(), expected),
    );
  return {
    page,
    problems,
    seesPeople: lists("#people li"),
    seesMessages: lists("#messages li"),
    async enter(room) {
      await page.getByRole("button", { name: room }).click();
      await page.getByRole("button", { name: room, pressed: true }).waitFor();
    },
    async say(text) {
      await page.getByLabel("Message").fill(text);
      await page.keyboard.press("Enter");
    },
  };
}

describe("the hub chat example", () => {
  after(() => browser.close());

  test("people see who is in their room, and what is said there", async (t) => {
    const server = await startServer(EXAMPLE, ["127.0.0.1:0"]);
    t.after(server.stop);
    const [ada, bob] = [await visit(t, server.url, "Ada"), await visit(t, server.url, "Bob & co")];
    await ada.seesPeople(["Ada", "Bob & co"]);
    const lobby = ["Ada\nIs <b>markup</b> shown as typed?", "Bob & co\nIt is. See you in Trains."];
    await ada.say("Is <b>markup</b> shown as typed?");
    await bob.seesMessages(lobby.slice(0, 1));
    await bob.say("It is. See you in Trains.");
    await ada.seesMessages(lobby);
    await ada.page.screenshot({ path: join(repositoryRoot, "tests/output/hub-chat.png") });

    await bob.enter("Trains");
    await ada.seesPeople(["Ada"]);
    await ada.say("Anyone?");
    await ada.seesMessages([...lobby, "Ada\nAnyone?"]);
    await bob.say("All aboard");
    await bob.seesMessages(["Bob & co\nAll aboard"]);

    await ada.enter("Trains");
    await bob.seesPeople(["Ada", "Bob & co"]);
    await ada.page.goto("about:blank");
    await bob.seesPeople(["Bob & co"]);
    assert.deepEqual([...ada.problems, ...bob.problems], []);
  });

  test("says how to install the client if it is missing", () => {
    const options = { cwd: "support", encoding: "utf8", timeout: 20_000 };
    const { status, stderr } = spawnSync(binaryPath(EXAMPLE), ["127.0.0.1:0"], options);
    assert.equal(status, 1);
    assert.match(stderr, /npm install .*@microsoft\/signalr/);
  });
});
