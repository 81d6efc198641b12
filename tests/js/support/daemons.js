import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { eventually } from "./eventually.js";
import { repositoryRoot } from "./paths.js";

export async function freePort() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  await once(server.close(), "close");
  return port;
}

/** @type {(() => void)[]} Run last first when the test file ends, also if it failed to start. */
const cleanUps = [];
process.once("exit", () => cleanUps.reverse().forEach((cleanUp) => cleanUp()));

function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "wigwag-daemon-"));
  cleanUps.push(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

/**
 * Runs a program until it listens, and returns the function that kills it.
 * @param {number} port
 * @param {string} program
 * @param {string[]} args
 */
async function runUntilListening(port, program, args) {
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const child = spawn(program, args, { env, stdio: "ignore" });
  const exited = once(child, "close");
  cleanUps.push(() => child.kill("SIGKILL"));
  await eventually(() => once(connect(port, "127.0.0.1").end(), "connect"));
  return async () => {
    child.kill("SIGKILL");
    await exited;
  };
}

/** @param {string[]} lines Of redis.conf. They make a sentinel if they start with that word. */
export async function startRedis(...lines) {
  const [folder, port] = [scratchFolder(), await freePort()];
  const config = join(folder, "redis.conf");
  writeFileSync(config, [`bind 127.0.0.1\nport ${port}\ndir ${folder}`, ...lines, ""].join("\n"));
  const args = lines[0]?.startsWith("sentinel") ? [config, "--sentinel"] : [config];
  const run = () => runUntilListening(port, "redis-server", args);
  let kill = await run();
  return {
    port,
    stop: () => kill(),
    revive: async () => void (kill = await run()),
    /** @param {string[]} words */
    command: (...words) => execFileSync("redis-cli", ["-p", String(port), ...words]).toString(),
  };
}

export function startPostgres() {
  const folder = scratchFolder();
  /** @param {string} action */
  const run = (action) => execFileSync(join(repositoryRoot, "tests/postgres"), [action, folder]);
  cleanUps.push(() => run("stop"));
  return { url: run("start").toString().trim(), run };
}

/**
 * Runs the configuration in docs/deployment.md, with only its addresses and paths replaced.
 * @param {string[]} upstreams The servers' URLs. nginx takes them in turn.
 * @param {string} [certificates] The folder of a certificate. Without it, nginx speaks plain HTTP.
 */
export async function startNginx(upstreams, certificates) {
  const [folder, port] = [scratchFolder(), await freePort()];
  const page = readFileSync(join(repositoryRoot, "docs/deployment.md"), "utf8");
  const servers = upstreams.map((url) => `server ${new URL(url).host};`);
  let site = (/```nginx\n(.*?)```/s.exec(page)?.[1] ?? "")
    .replace("server 127.0.0.1:8080;", servers.join(" "))
    .replace("listen 443", `listen 127.0.0.1:${port}`)
    .replaceAll("/var/log/nginx", folder);
  site = certificates
    ? site.replaceAll("/etc/ssl/wigwag", certificates)
    : site.replace(" ssl http2;", ";").replaceAll(/ssl_certificate.*/g, "");
  const scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (name) => `${name}_temp_path ${name};`,
  );
  const user = process.getuid?.() === 0 ? "user root;" : "";
  const main = `${user} daemon off; master_process off; pid nginx.pid; events {}`;
  writeFileSync(
    join(folder, "nginx.conf"),
    `${main} http { access_log off; ${scratch.join(" ")}\n${site} }`,
  );
  const args = ["-p", folder, "-c", "nginx.conf", "-e", "stderr"];
  return {
    url: `${certificates ? "https" : "http"}://127.0.0.1:${port}`,
    stop: await runUntilListening(port, "nginx", args),
    log: () => readFileSync(join(folder, "wigwag.log"), "utf8"),
  };
}
