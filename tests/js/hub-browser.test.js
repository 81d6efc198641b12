import assert from "node:assert/strict";
import { join } from "node:path";
import { after, describe, test } from "node:test";
import { launchBrowser, openPage } from "./support/browser.js";
import { CuttingProxy } from "./support/cutting-proxy.js";
import { repositoryRoot } from "./support/paths.js";
import { startServer } from "./support/server.js";
import { VARIANTS, nameOf, uniqueName } from "./support/signalr.js";

/** Runs in the page, and leaves the connection in `globalThis.hub`. */
async function connect({ url, transport, protocol, skipNegotiation, stateful }) {
  const { HubConnectionBuilder, HttpTransportType, protocols } = globalThis.signalR;
  const builder = new HubConnectionBuilder().withUrl(url, {
    transport: HttpTransportType[transport],
    accessTokenFactory: () => "ada.member",
    skipNegotiation,
  });
  if (protocol !== "json") builder.withHubProtocol(new protocols.msgpack.MessagePackHubProtocol());
  if (stateful) builder.withStatefulReconnect();
  globalThis.hub = builder.build();
  await globalThis.hub.start();
}

/** Runs in the page. */
async function useMainPaths(group) {
  const { hub, signalR } = globalThis;
  const { user, transport, protocol } = await hub.invoke("Describe");
  const heard = [];
  hub.on("Message", (text) => void heard.push(text));
  await hub.invoke("Join", group);
  await hub.invoke("Send", { group }, "Message", "é🦀\r\n");

  const [numbers, scaled] = [new signalR.Subject(), []];
  await new Promise((complete, error) => {
    hub.stream("Scale", numbers, 10).subscribe({ next: (n) => scaled.push(n), complete, error });
    for (const number of [1, 2, 3]) numbers.next(number);
    numbers.complete();
  });
  hub.on("Answer", (number) => number + 1);
  const answer = await hub.invoke("Ask", 41);
  const failure = await hub.invoke("Fail", "No luck").catch((error) => error.message);

  const closed = new Promise((resolve) => hub.onclose(resolve));
  await hub.send("Quit", "Goodbye");
  const farewell = (await closed)?.message;
  return { user, transport, protocol, heard, scaled, answer, failure, farewell };
}

async function checkMainPaths(page, url, variant) {
  await page.evaluate(connect, { url, ...variant });
  assert.deepEqual(await page.evaluate(useMainPaths, uniqueName()), {
    user: "ada",
    transport: variant.transport,
    protocol: variant.protocol,
    heard: ["é🦀\r\n"],
    scaled: [10, 20, 30],
    answer: 42,
    failure: "An unexpected error occurred invoking 'Fail' on the server. HubException: No luck",
    farewell: "Server returned an error on close: Goodbye",
  });
}

async function openWithClient(t, origin, version) {
  const { page } = await openPage(t, browser, `${origin}/blank`);
  for (const script of [
    `signalr${version}/dist/browser/signalr.min.js`,
    "@microsoft/signalr-protocol-msgpack/dist/browser/signalr-protocol-msgpack.min.js",
  ]) {
    await page.addScriptTag({ path: join(repositoryRoot, "tests/js/node_modules", script) });
  }
  return page;
}

// Each of the two servers is a foreign origin to the other, and only one allows that.
const friend = await startServer("hub-server");
const server = await startServer("hub-server", [friend.url]);
const browser = await launchBrowser();

describe("the official client in Chromium", () => {
  after(() => Promise.all([browser.close(), friend.stop(), server.stop()]));

  for (const version of [10, 11]) {
    const variants = VARIANTS.filter((variant) => variant.version === version);

    for (const [title, origin] of [
      ["its own origin", server.url],
      ["an allowed origin", friend.url],
    ]) {
      test(`${version}: the main paths from ${title}`, async (t) => {
        const page = await openWithClient(t, origin, version);
        for (const variant of variants) {
          await t.test(nameOf(variant), () => checkMainPaths(page, `${server.url}/hub`, variant));
        }
      });
    }

    test(`${version}: any other origin is refused, even if it skips negotiation`, async (t) => {
      const page = await openWithClient(t, server.url, version);
      const attempt = (url, options) => page.evaluate(connect, { url: `${url}/hub`, ...options });
      for (const variant of variants) {
        await assert.rejects(attempt(friend.url, variant), /Failed to complete negotiation/);
      }
      const direct = { ...variants[0], skipNegotiation: true };
      await assert.rejects(attempt(friend.url, direct), /WebSocket failed to connect/);
      await attempt(server.url, direct);
    });

    test(`${version}: stateful reconnect keeps the connection across cuts`, async (t) => {
      const proxy = await CuttingProxy.start(t, server.url);
      const page = await openWithClient(t, proxy.url, version);
      await page.evaluate(connect, { url: `${proxy.url}/hub`, ...variants[0], stateful: true });
      for (const count of [1, 2, 3]) {
        assert.equal(await page.evaluate(() => globalThis.hub.invoke("Click")), count);
        proxy.cutAll();
      }
    });
  }
});
