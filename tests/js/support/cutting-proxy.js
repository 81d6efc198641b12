import { once } from "node:events";
import { connect, createServer } from "node:net";

/** @typedef {import("node:net").Socket} Socket */

/** A TCP proxy on loopback that breaks the sockets passing through it. */
export class CuttingProxy {
  /** The origin to use instead of the server's. */
  url = "";
  /** How many sockets were cut at a byte offset, by the direction of that byte. */
  cuts = { up: 0, down: 0 };

  #server = createServer({ noDelay: true, allowHalfOpen: true });
  /** @type {Set<{ cut: () => void, frozen: boolean }>} */
  #pipes = new Set();
  #bytesUntilCut = { up: Infinity, down: Infinity };
  /** @type {Record<"up" | "down", () => number>} */
  #nextGap = { up: () => Infinity, down: () => Infinity };
  #offline = false;
  /** @type {Set<Socket> | undefined} The server's sockets that are not being read. */
  #held;

  /**
   * @param {import("node:test").TestContext} t The proxy stops with this test.
   * @param {string} target The server's URL.
   */
  static async start(t, target) {
    const proxy = new CuttingProxy();
    const port = Number(new URL(target).port);
    proxy.#server.on("connection", (client) => proxy.#accept(client, port));
    await once(proxy.#server.listen(0, "127.0.0.1"), "listening");
    const address = /** @type {import("node:net").AddressInfo} */ (proxy.#server.address());
    proxy.url = `http://127.0.0.1:${address.port}`;
    t.after(() => {
      proxy.#server.close();
      proxy.cutAll();
    });
    return proxy;
  }

  /**
   * Counts the bytes of all sockets in each direction, and cuts whichever carries a chosen byte.
   * @param {{ seed: number, meanGap: number }} plan The same seed chooses the same offsets.
   */
  cutAtRandom({ seed, meanGap }) {
    for (const [index, direction] of /** @type {const} */ (["up", "down"]).entries()) {
      const random = seededRandom(seed * 2 + index);
      // An exponential gap puts some cuts close together, inside the recovery from the last one.
      this.#nextGap[direction] = () => Math.ceil(-Math.log(random()) * meanGap);
      this.#bytesUntilCut[direction] = this.#nextGap[direction]();
    }
  }

  /**
   * Cuts once, when so many more bytes have passed in one direction.
   * @param {"up" | "down"} direction
   * @param {number} bytes
   */
  cutAfter(direction, bytes) {
    this.#bytesUntilCut[direction] = bytes;
  }

  cutAll() {
    for (const pipe of this.#pipes) pipe.cut();
  }

  /** Makes the open sockets swallow everything, as when a router forgets them. */
  freezeAll() {
    for (const pipe of this.#pipes) pipe.frozen = true;
  }

  /** Stops reading from the server, as a client that has hung would, until `releaseDownloads`. */
  holdDownloads() {
    this.#held ??= new Set();
  }

  releaseDownloads() {
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const socket of held) socket.resume();
  }

  /** Cuts every socket, and every new one until `goOnline`. */
  goOffline() {
    this.#offline = true;
    this.cutAll();
  }

  goOnline() {
    this.#offline = false;
  }

  /**
   * @param {Socket} client
   * @param {number} port
   */
  #accept(client, port) {
    if (this.#offline) {
      client.destroy();
      return;
    }
    const server = connect({ host: "127.0.0.1", port, noDelay: true, allowHalfOpen: true });
    const pipe = {
      frozen: false,
      cut: () => {
        this.#pipes.delete(pipe);
        client.destroy();
        server.destroy();
      },
    };
    this.#pipes.add(pipe);
    this.#forward(pipe, client, server, "up");
    this.#forward(pipe, server, client, "down");
  }

  /**
   * @param {{ cut: () => void, frozen: boolean }} pipe
   * @param {Socket} source
   * @param {Socket} sink
   * @param {"up" | "down"} direction
   */
  #forward(pipe, source, sink, direction) {
    source.on("error", () => pipe.frozen || pipe.cut());
    source.on("end", () => pipe.frozen || sink.end());
    source.on("close", () => sink.destroyed && this.#pipes.delete(pipe));
    sink.on("drain", () => source.resume());
    source.on("data", (chunk) => {
      if (pipe.frozen) return;
      if (direction === "down" && this.#held) {
        this.#held.add(source.pause());
        source.unshift(chunk);
        return;
      }
      const allowed = this.#bytesUntilCut[direction];
      if (chunk.length < allowed) {
        this.#bytesUntilCut[direction] -= chunk.length;
        if (!sink.write(chunk)) source.pause();
        return;
      }
      this.#bytesUntilCut[direction] = this.#nextGap[direction]();
      this.cuts[direction] += 1;
      pipe.frozen = true;
      sink.write(chunk.subarray(0, allowed), pipe.cut);
    });
  }
}

/**
 * The Lehmer generator: numbers between 0 and 1, both excluded.
 * @param {number} seed
 */
export function seededRandom(seed) {
  const modulus = 2 ** 31 - 1;
  let state = (Math.imul(seed + 1, 0x9e3779b1) >>> 0) % (modulus - 1) || 1;
  return () => (state = (state * 48271) % modulus) / modulus;
}
