import assert from "node:assert/strict";
import { after, describe } from "node:test";
import { eventually } from "./support/eventually.js";
import { startServer } from "./support/server.js";
import { Client, becomes, matrixFor, post } from "./support/signalr.js";

const successor = await startServer("hub-server");
const matrix = matrixFor(successor.url);

/** Connects to a server of its own, and reconnects to the successor as a load balancer would have it. */
async function connectToDoomed({ t, variant }, path) {
  const doomed = await startServer("hub-server");
  t.after(doomed.stop);
  const configure = (builder) => builder.withAutomaticReconnect([0]);
  const client = await new Client(t, doomed.url, variant, { path, configure }).start();
  client.hub.onreconnecting(() => (client.hub.baseUrl = `${successor.url}/hub`));
  return { client, shutDown: () => post(`${doomed.url}/shutdown`), origin: doomed.url };
}

describe("a hub at shutdown", () => {
  after(successor.stop);

  matrix("a running call finishes, and then the client is told to reconnect", async (tools) => {
    const { client, shutDown } = await connectToDoomed(tools, "/hub");
    // A client result holds the call open, since a closing server need not serve other routes.
    const asked = new Promise((resolve) => client.hub.on("Answer", () => new Promise(resolve)));
    const running = client.invoke("Ask", "Ready?");
    const answer = await asked;
    await shutDown();
    await eventually(() => assert.rejects(client.invoke("Click"), /The server is shutting down/));
    assert.deepEqual(client.reconnects, []);

    answer("Yes");
    assert.equal(await running, "Yes");
    await client.reconnected;
    assert.deepEqual(client.reconnects, [undefined]);
    assert.equal(await client.invoke("Click"), 1);
  });

  matrix("a stream that never ends is cut off at the deadline", async (tools) => {
    const { client, shutDown, origin } = await connectToDoomed(tools, "/short-drain");
    const stream = client.stream("Hang");
    await becomes(stream.items, ["first"]);
    await shutDown();
    assert.match(await stream.ended, /underlying connection being closed/);
    await client.reconnected;
    assert.deepEqual(client.reconnects, [undefined]);
    await eventually(() => assert.rejects(fetch(`${origin}/blank`)));
  });
});
