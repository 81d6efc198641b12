import { once } from "node:events";
import { createServer, request as sendRequest } from "node:http";
import { connect } from "node:net";
import { pipeline } from "node:stream";

/**
 * @typedef {import("node:http").IncomingMessage} Request
 * @typedef {import("node:http").ServerResponse} Response
 * @typedef {{ method: string, url: URL, headers: Request["headers"] }} Seen
 */

/**
 * An HTTP proxy on loopback that records requests, and lets a test answer some of them itself.
 * @param {import("node:test").TestContext} t The proxy stops with this test.
 * @param {string} target The server's URL.
 * @param {object} [rules]
 * @param {boolean} [rules.refuseWebSockets]
 * @param {(seen: Seen, response: Response) => unknown} [rules.intercept] Returns a truthy value
 *   if it has taken the request, which then never reaches the server.
 */
export async function startHttpProxy(t, target, { refuseWebSockets = false, intercept } = {}) {
  const upstream = { host: "127.0.0.1", port: Number(new URL(target).port) };
  /** @type {Seen[]} */
  const requests = [];
  /** @param {Request} request */
  function record({ method = "", url = "", headers }) {
    const seen = { method, url: new URL(url, target), headers };
    requests.push(seen);
    return seen;
  }

  const server = createServer((request, response) => {
    const seen = record(request);
    if (intercept?.(seen, response)) return;
    const { method, url: path, headers } = request;
    const forwarded = sendRequest({ ...upstream, method, path, headers, agent: false }, (reply) => {
      response.writeHead(reply.statusCode ?? 502, reply.headers);
      pipeline(reply, response, () => {});
    });
    forwarded.on("error", () => response.destroy());
    response.on("close", () => forwarded.destroy());
    request.pipe(forwarded);
  });

  /** @type {import("node:stream").Duplex[]} */
  const upgraded = [];
  server.on("upgrade", (request, client) => {
    record(request);
    upgraded.push(client.on("error", () => client.destroy()));
    if (refuseWebSockets) {
      client.end("HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n");
      return;
    }
    const tunnel = connect(upstream);
    const headers = Object.entries(request.headers).map(([name, value]) => `${name}: ${value}\r\n`);
    tunnel.write(`GET ${request.url} HTTP/1.1\r\n${headers.join("")}\r\n`);
    tunnel.on("error", () => client.destroy());
    client.on("close", () => tunnel.destroy());
    client.pipe(tunnel).pipe(client);
  });

  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => {
    server.close();
    server.closeAllConnections();
    for (const socket of upgraded) socket.destroy();
  });
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  return { url: `http://127.0.0.1:${port}`, requests };
}
