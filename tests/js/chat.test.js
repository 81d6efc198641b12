import assert from "node:assert/strict";
import { after, describe, test } from "node:test";
import { launchBrowser, openPage } from "./support/browser.js";
import { connectRecording } from "./support/client.js";
import { eventually } from "./support/eventually.js";
import { startHttpProxy } from "./support/http-proxy.js";
import { startDemo } from "./support/server.js";

const browser = await launchBrowser();

/** Each test has a server, and so a room, of its own. */
async function startRoom(t) {
  const server = await startDemo();
  t.after(server.stop);
  return server;
}

async function openChat(t, url, options) {
  const { page, problems } = await openPage(t, browser, url, options);
  const expectTexts = (selector, expected) =>
    eventually(async () =>
      assert.deepEqual(await page.locator(selector).allTextContents(), expected),
    );
  return {
    page,
    problems,
    expectTexts,
    expectState: (state) => expectTexts("#state", [state]),
    async say(text) {
      await page.getByRole("textbox", { name: "Message" }).fill(text);
      await page.keyboard.press("Enter");
    },
  };
}

describe("the chat page", { concurrency: 3 }, () => {
  after(() => browser.close());

  for (const transport of ["WebSocket", "SSE", "Long polling"]) {
    test(`${transport}: talks, is cut, and replays`, async (t) => {
      const server = await startRoom(t);
      const chat = await openChat(t, `${server.url}/demo/`);
      await chat.page.getByRole("radio", { name: transport }).check();
      await chat.expectState(`Connected · ${transport}`);
      await chat.say("before");
      await chat.expectTexts("#messages .text", ["before"]);

      // The page's timers stand still, so the outage lasts until the test has done its typing.
      await chat.page.clock.install();
      await chat.page.clock.pauseAt(Date.now() + 5000);
      await chat.page.getByRole("button", { name: "Cut the connection" }).click();
      await chat.expectState("Reconnecting");
      await chat.say("during");
      await chat.expectTexts("#pending .badge", ["queued"]);
      await chat.page.clock.resume();

      await chat.expectState(`Connected · ${transport}`);
      const backlog = ["Message 1 of 3", "Message 2 of 3", "Message 3 of 3", "during"];
      await chat.expectTexts(".note:last-child", ["Resumed: 4 replayed, none lost."]);
      await chat.say("after");
      await chat.expectTexts("#messages .text", ["before", ...backlog, "after"]);
      await chat.expectTexts(".replayed .text", backlog);
      await chat.expectTexts("#pending .text", []);
      assert.deepEqual(chat.problems, []);
    });
  }

  test("two visitors see each other, and HTML stays text", async (t) => {
    const server = await startRoom(t);
    const writer = await openChat(t, `${server.url}/demo/`);
    const reader = await openChat(t, `${server.url}/demo`, {
      viewport: { width: 320, height: 560 },
    });
    await writer.expectTexts("#presence", ["2 here"]);

    const markup = `<img src="/healthz"><b>${"bold".repeat(50)}</b>`;
    await writer.page.getByRole("textbox", { name: "Your name" }).fill("<i>Ada</i>");
    await writer.say(markup);
    await reader.expectTexts(".message:not(.mine) :is(.name, .text)", ["<i>Ada</i>", markup]);
    assert.equal(await reader.page.locator("#messages :is(img, b, i)").count(), 0);
    const overflowing = await reader.page.$$eval("html, main, #scroller, #transports", (all) =>
      all.filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.tagName),
    );
    assert.deepEqual(overflowing, []);

    await writer.page.goto("about:blank");
    await reader.expectTexts("#presence", ["Only you here"]);
    assert.deepEqual([...writer.problems, ...reader.problems], []);
  });

  test("falls back when a proxy refuses WebSockets, and says why a forced one fails", async (t) => {
    const server = await startRoom(t);
    const proxy = await startHttpProxy(t, server.url, { refuseWebSockets: true });
    const chat = await openChat(t, `${proxy.url}/demo/`);
    await chat.expectState("Connected · SSE");
    await chat.say("hello");
    await chat.expectTexts("#messages .text", ["hello"]);

    await chat.page.getByRole("radio", { name: "Auto" }).press("ArrowRight");
    await chat.expectState("Disconnected");
    await chat.expectTexts(".note", [
      "No transport could connect. WebSockets: the WebSocket did not open",
    ]);
    assert.ok(await chat.page.getByRole("button", { name: "Connect again" }).isVisible());
  });

  test("is served with a policy that allows only its own origin", async (t) => {
    const server = await startRoom(t);
    const { headers } = await fetch(`${server.url}/demo/`);
    assert.match(headers.get("Content-Security-Policy"), /^default-src 'self';/);
  });

  test("the room closes a connection that breaks its rules, and no other", async (t) => {
    const server = await startRoom(t);
    const url = `${server.url}/demo/chat`;
    const bystander = await connectRecording(t, url);
    const say = (text) => JSON.stringify({ type: "say", name: "Ada", text });
    for (const request of ["not JSON", '{"type":"shout"}', say(""), say("x".repeat(1001))]) {
      const { connection } = await connectRecording(t, url);
      await connection.send(request);
      assert.match((await connection.closed).reason, /not a chat request/i);
    }
    await bystander.connection.send(say("still here"));
    await eventually(() => {
      const said = bystander.messages.map((m) => JSON.parse(m)).filter((e) => e.type === "said");
      assert.deepEqual(
        said.map((event) => event.text),
        ["still here"],
      );
    });
  });
});
