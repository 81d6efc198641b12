// Three servers behind nginx in plain round-robin, on Redis under Sentinel and on PostgreSQL.
// The tests run in order, and break one thing after another.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { request } from "node:https";
import { after, describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { CuttingProxy } from "./support/cutting-proxy.js";
import { startNginx, startPostgres, startRedis } from "./support/daemons.js";
import { eventually } from "./support/eventually.js";
import { binaryPath } from "./support/paths.js";
import { startWigwag } from "./support/server.js";
import { Client, Subject, VARIANTS } from "./support/signalr.js";
import { becomes, uniqueName, upTo } from "./support/signalr.js";
import { item, track } from "./support/telemetry.js";
import { certify } from "./support/tls.js";

const TOKEN = "the-same-on-every-server";
const LATEST = VARIANTS.filter(({ version }) => version === 11);
const headers = { authorization: `Bearer ${TOKEN}` };

const postgres = startPostgres();
const master = await startRedis("repl-diskless-sync-delay 0");
const replica = await startRedis(`replicaof 127.0.0.1 ${master.port}`);
await eventually(() => assert.match(master.command("info"), /state=online/));
const sentinel = await startRedis(`sentinel monitor main 127.0.0.1 ${master.port} 1`);
const redisUrl = `redis+sentinel://127.0.0.1:${sentinel.port}/main`;
const flags = ["--demo", "--redis", redisUrl, "--postgres", postgres.url, "--admin-token", TOKEN];
const nodes = await Promise.all(upTo(3).map(() => startWigwag(...flags)));
const nginx = await startNginx(nodes.map(({ url }) => url));

/** A client of the demo hub that has joined `group`. */
async function member(t, url, group, variant = LATEST[0], options = {}) {
  const client = new Client(t, url, variant, { path: "/demo/hub", ...options });
  const messages = [];
  client.hub.on("Message", (_, value) => void messages.push(value));
  await (await client.start()).invoke("Join", group);
  return Object.assign(client, { messages });
}

async function metric({ url }, name) {
  const text = await (await fetch(`${url}/metrics`, { headers })).text();
  const lines = text.split("\n").filter((line) => line.startsWith(name));
  return lines.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}

function readinessBecomes(servers, text) {
  const check = async ({ url }) => assert.equal(await (await fetch(`${url}/readyz`)).text(), text);
  return Promise.all(servers.map((server) => eventually(() => check(server))));
}

/** Uploads through nginx during `disturbance`, then checks that all it acknowledged is stored. */
async function losesNoRecord(disturbance) {
  const [name, acknowledged] = [uniqueName(), []];
  let isDisturbed = true;
  const upload = async () => {
    for (let finalOnes = 0; finalOnes < 5; finalOnes += isDisturbed ? 0 : 1) {
      const id = uniqueName();
      const send = () => track(nginx.url, [item("Event", { name, properties: { id } })]);
      const sent = isDisturbed ? send() : eventually(send);
      await sent.then(
        () => acknowledged.push(id),
        (error) => assert.ok(isDisturbed, error),
      );
      await sleep(20);
    }
  };
  const uploads = Promise.all(upTo(3).map(upload));
  await eventually(() => assert.ok(acknowledged.length > 10));
  await disturbance().finally(() => (isDisturbed = false));
  await uploads;
  const args = ["export", "--postgres", postgres.url, "--name", name];
  const exported = execFileSync(binaryPath("wigwag"), args, { maxBuffer: 1 << 26 }).toString();
  assert.deepEqual(
    acknowledged.filter((id) => !exported.includes(id)),
    [],
  );
}

/** With a member on each server, checks that `fault` costs no connection and is reported. */
async function hubsOutlast(t, fault) {
  const group = uniqueName();
  const members = await Promise.all(nodes.map(({ url }) => member(t, url, group)));
  const gaps = () => Promise.all(nodes.map((node) => metric(node, "wigwag_redis_gaps_total")));
  const before = await gaps();
  await losesNoRecord(() => fault(members[0], group));
  await eventually(async () => assert.ok((await gaps()).every((count, i) => count > before[i])));
  await readinessBecomes(nodes, "ok\n");
  await eventually(async () => assert.equal((await members[0].invoke("Members", group)).length, 3));
  await members[0].invoke("Publish", group, "back");
  for (const { messages } of members) await becomes(messages, ["back"]);
}

describe("three servers", () => {
  after(() => Promise.all([nginx, ...nodes, sentinel, replica, master].map(({ stop }) => stop())));

  test("every transport works, and a broadcast reaches each member once", async (t) => {
    const group = uniqueName();
    const members = await Promise.all(VARIANTS.map((kind) => member(t, nginx.url, group, kind)));
    for (const client of members) {
      client.hub.on("Answer", (n) => n + 1);
      assert.equal(await client.invoke("Ask", 41), 42);
      const numbers = new Subject();
      const sum = client.invoke("Sum", numbers);
      upTo(5).forEach((n) => numbers.next(n));
      numbers.complete();
      assert.equal(await sum, 10);
    }
    const ids = members.map(({ id }) => id).sort();
    assert.deepEqual((await members[0].invoke("Members", group)).sort(), ids);
    for (const n of upTo(50)) await members[n % members.length].invoke("Publish", group, n);
    for (const { messages } of members) await becomes(messages, upTo(50));
    for (const node of nodes) assert.ok((await metric(node, "wigwag_forwarded_requests")) > 0);
  });

  test("resumes that land on other servers lose nothing", async (t) => {
    const [group, proxy] = [uniqueName(), await CuttingProxy.start(t, nginx.url)];
    const configure = (builder) => builder.withStatefulReconnect();
    const client = await member(t, proxy.url, group, LATEST[0], { configure });
    const forwarded = async () => {
      const counts = await Promise.all(nodes.map((n) => metric(n, "wigwag_forwarded_requests")));
      return counts.reduce((sum, count) => sum + count);
    };
    const before = await forwarded();
    for (let round = 0; round < 9; round++) {
      proxy.cutAfter(round % 2 ? "up" : "down", 100 + round * 151);
      await Promise.all(upTo(100).map((n) => client.invoke("Publish", group, round * 100 + n)));
      assert.equal(proxy.cuts.up + proxy.cuts.down, round + 1);
    }
    await becomes(client.messages, upTo(900));
    assert.ok((await forwarded()) - before >= 6, "two resumes in three land elsewhere");
  });

  test("any server's live feed and API show the others' records", async (t) => {
    const name = uniqueName();
    const watcher = new Client(t, nodes[0].url, LATEST[0], { path: "/live", token: TOKEN });
    const feed = (await watcher.start()).stream("Watch", { name });
    await eventually(async () => {
      await track(nodes[1].url, [item("Event", { name })]);
      assert.match(JSON.stringify(feed.items), new RegExp(name));
    });
    const page = await (
      await fetch(`${nodes[2].url}/api/records?name=${name}`, { headers })
    ).json();
    assert.equal(page.records[0].name, name);
    feed.cancel();
  });

  test("Redis restarts", (t) =>
    hubsOutlast(t, async (client, group) => {
      await master.stop();
      await readinessBecomes(nodes, "failing: redis\n");
      await assert.rejects(client.invoke("Publish", group, "lost"), /An unexpected error/);
      assert.equal(await client.invoke("Echo", "still here"), "still here");
      await master.revive();
    }));

  test("Sentinel fails over", (t) =>
    hubsOutlast(t, async () => {
      await eventually(() =>
        assert.equal(sentinel.command("sentinel", "failover", "main"), "OK\n"),
      );
      await eventually(() => assert.match(replica.command("info"), /role:master/));
    }));

  test("PostgreSQL crashes and restarts", () =>
    losesNoRecord(async () => {
      postgres.run("crash");
      await readinessBecomes(nodes, "failing: store\n");
      await track(nginx.url, [item("Event", { name: "refused" })], 503);
      postgres.run("start");
      await readinessBecomes(nodes, "ok\n");
    }));

  test("a server is killed", async (t) => {
    const [group, [survivor, , doomed]] = [uniqueName(), nodes];
    const watcher = await member(t, survivor.url, group);
    const victim = await member(t, doomed.url, group);
    const negotiate = `${doomed.url}/demo/hub/negotiate?negotiateVersion=1`;
    const { connectionToken } = await (await fetch(negotiate, { method: "POST" })).json();
    await losesNoRecord(() => doomed.stop());

    assert.equal((await fetch(`${nginx.url}/demo/hub?id=${connectionToken}`)).status, 404);
    await victim.closed;
    const newcomer = await member(t, nginx.url, group, LATEST[3]);
    const ids = await watcher.invoke("Members", group);
    assert.deepEqual(ids.sort(), [watcher.id, newcomer.id].sort());
    await watcher.invoke("Publish", group, "welcome");
    await becomes(newcomer.messages, ["welcome"]);
  });

  test("servers with certificates of their own forward over TLS", async (t) => {
    const start = async () => {
      const certificate = certify(t);
      const server = await startWigwag("--demo", "--redis", redisUrl, ...certificate.flags);
      t.after(server.stop);
      return (path) =>
        new Promise((resolve, reject) => {
          const options = { method: "POST", ca: readFileSync(certificate.chain), agent: false };
          request(server.url + path, options, async (response) => {
            resolve([response.statusCode, (await response.toArray()).join("")]);
          })
            .on("error", reject)
            .end();
        });
    };
    const [owner, other] = [await start(), await start()];
    const { connectionId } = JSON.parse((await owner("/demo/echo/negotiate"))[1]);
    const post = () => other(`/demo/echo?id=${connectionId}`);
    await eventually(async () => assert.deepEqual(await post(), [200, ""]));
  });
});
