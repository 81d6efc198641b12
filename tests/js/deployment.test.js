// Chromium against the server's own TLS, and against nginx as docs/deployment.md sets it up.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { launchBrowser, openPage } from "./support/browser.js";
import { TRANSPORTS } from "./support/client.js";
import { eventually } from "./support/eventually.js";
import { repositoryRoot } from "./support/paths.js";
import { startWigwag } from "./support/server.js";
import { certify } from "./support/tls.js";

let browser;
before(async () => (browser = await launchBrowser()));
after(() => browser.close());

async function freePort() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** Runs the documented configuration, with only its addresses and paths replaced. */
async function startNginx(t, upstream) {
  const [{ folder }, port] = [certify(t), await freePort()];
  const page = readFileSync(join(repositoryRoot, "docs/deployment.md"), "utf8");
  const site = /```nginx\n(.*?)```/s
    .exec(page)[1]
    .replace("127.0.0.1:8080", new URL(upstream).host)
    .replace("listen 443", `listen 127.0.0.1:${port}`)
    .replaceAll(/\/etc\/ssl\/wigwag|\/var\/log\/nginx/g, folder);
  const scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (name) => `${name}_temp_path ${name};`,
  );
  const user = process.getuid() === 0 ? "user root;" : "";
  const main = `${user} daemon off; master_process off; pid nginx.pid; events {}`;
  writeFileSync(
    join(folder, "nginx.conf"),
    `${main} http { access_log off; ${scratch.join(" ")}\n${site} }`,
  );
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const nginx = spawn("nginx", ["-p", folder, "-c", "nginx.conf", "-e", "stderr"], {
    env,
    stdio: "inherit",
  });
  t.after(() => nginx.kill("SIGKILL"));
  await eventually(() => once(connect(port, "127.0.0.1").end(), "connect"));
  return {
    url: `https://127.0.0.1:${port}`,
    log: () => readFileSync(join(folder, "wigwag.log"), "utf8"),
  };
}

/** Runs in the page: echoes a large and a small message, with a cut between them. */
async function echoOver(transport) {
  const { connect } = await import("/console/wigwag.js");
  let onEcho;
  const connection = await connect("/demo/echo", {
    transports: [transport],
    onMessage: (text) => onEcho(text),
  });
  const echo = (text) => new Promise((resolve) => ((onEcho = resolve), connection.send(text)));
  const large = await echo("x".repeat(500_000));
  connection.reconnect();
  return [
    connection.transport,
    large.length,
    await echo("héllo"),
    (await connection.close()).cause,
  ];
}

async function assertAllWorks(t, url, token) {
  const { page, problems } = await openPage(t, browser, `${url}/#token=${token}`, {
    ignoreHTTPSErrors: true,
  });
  await page.getByText("Live · WebSocket").waitFor();
  assert.equal(
    await page.evaluate(() => performance.getEntriesByType("navigation")[0].nextHopProtocol),
    "h2",
  );
  for (const transport of TRANSPORTS) {
    assert.deepEqual(await page.evaluate(echoOver, transport), [
      transport,
      500_000,
      "héllo",
      "client",
    ]);
  }
  await page.evaluate(() => fetch(`/1?v=Greeting,s${"o".repeat(12_000)}`));
  await page.locator("#rows").getByText("Greeting").waitFor();
  assert.deepEqual(problems, []);
  await page.close();
}

test("the console and all three transports work over TLS", async (t) => {
  const { url, token, stop } = await startWigwag("--demo", ...certify(t).flags);
  t.after(stop);
  await assertAllWorks(t, url, token);
});

test("the console and all three transports work through nginx, which logs no token", async (t) => {
  const { url, token, stop } = await startWigwag("--demo");
  t.after(stop);
  const nginx = await startNginx(t, url);
  await assertAllWorks(t, nginx.url, token);
  await eventually(() => assert.match(nginx.log(), /GET \/live 101/));
  assert.ok(!nginx.log().includes(token));
});
