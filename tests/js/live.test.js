// The /live hub from the official SignalR client.
import assert from "node:assert/strict";
import { test } from "node:test";
import { MessagePackHubProtocol } from "@microsoft/signalr-protocol-msgpack";
import signalr from "signalr10";
import { eventually } from "./support/eventually.js";
import { startWigwag } from "./support/server.js";
import { item, track } from "./support/telemetry.js";

for (const protocol of [new signalr.JsonHubProtocol(), new MessagePackHubProtocol()]) {
  test(`Watch streams records in ${protocol.name}, and names a bad filter`, async (t) => {
    const { url, token, stop } = await startWigwag();
    const hub = new signalr.HubConnectionBuilder()
      .withUrl(`${url}/live`, { accessTokenFactory: () => token })
      .withHubProtocol(protocol)
      .configureLogging(signalr.LogLevel.None)
      .build();
    t.after(() => hub.stop().then(stop));
    await hub.start();
    function watch(...parameters) {
      const seen = [];
      const note = (value) => seen.push(value);
      hub.stream("Watch", ...parameters).subscribe({ next: note, error: note, complete() {} });
      return seen;
    }

    const [all, newest, bad] = [watch(), watch({ kind: "event" }, null, 1), watch({ knid: "" })];
    await eventually(() => assert.equal(all.length + newest.length + bad.length, 3));
    const items = [
      item("Event", { name: "a" }),
      item("Event", { name: "b" }),
      item("Message", { message: "c" }),
    ];
    await track(url, items);
    await eventually(() => assert.equal(all.length + newest.length, 4));

    const summary = ({ records, skipped, cursor }) => [
      records.map(({ data }) => data),
      skipped,
      cursor,
    ];
    assert.deepEqual(all.map(summary), [
      [[], 0, 0],
      [items, 0, 3],
    ]);
    assert.deepEqual(summary(newest[1]), [[items[1]], 1, 3]);
    assert.match(bad[0].message, /unknown field `knid`/);
  });
}
