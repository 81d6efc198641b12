// Wigwag client, MIT OR Apache-2.0. Generated from src/ by npm run build.

// src/bytes.ts
var encoder = new TextEncoder();
var decoder = new TextDecoder("utf-8", { ignoreBOM: true });
function encodeText(text) {
  return encoder.encode(text);
}
function decodeText(bytes) {
  return decoder.decode(bytes);
}
function concat(parts) {
  const joined = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

// src/failure.ts
var Failure = class _Failure extends Error {
  constructor(message, retryable, status, cause) {
    super(message, { cause });
    this.retryable = retryable;
    this.status = status;
  }
  retryable;
  status;
  static transient(message, cause) {
    return new _Failure(message, true, void 0, cause);
  }
  static fatal(message) {
    return new _Failure(message, false);
  }
  static fromStatus(status) {
    return new _Failure(`HTTP ${status}`, isRetryableStatus(status), status);
  }
  /** Platform errors may quote a URL or a header, and so a token. Only their code is kept. */
  static from(error) {
    if (error instanceof _Failure) return error;
    const code = error?.cause?.code;
    return _Failure.transient(
      typeof code === "string" ? `network error (${code})` : "network error"
    );
  }
};
var BrokenReply = class extends Failure {
  constructor() {
    super("the reply broke off", true);
  }
};
function isRetryableStatus(status) {
  return status === 408 || status === 409 || status === 429 || status >= 500;
}

// src/frame.ts
var HEADER_LENGTH = 24;
var FIELD_LENGTH = HEADER_LENGTH / 2;
var FIELD_PATTERN = /^[A-Za-z0-9+/]{10}[AEIMQUYcgkosw048]=$/;
function encodeHeader(length, ackId) {
  return encodeText(encodeField(length) + encodeField(ackId));
}
function encodeField(value) {
  let binary = "";
  for (let rest = value; binary.length < 8; rest = Math.floor(rest / 256)) {
    binary += String.fromCharCode(rest % 256);
  }
  return btoa(binary);
}
function decodeField(field) {
  if (!FIELD_PATTERN.test(field)) throw Failure.fatal("the server sent a malformed frame header");
  return [...atob(field)].reduceRight((value, byte) => value * 256 + byte.charCodeAt(0), 0);
}
function checkMessageSize(length, limit) {
  if (length > limit) {
    throw Failure.fatal(`the server sent a message over maxMessageSize (${limit} bytes)`);
  }
}
var FrameDecoder = class {
  constructor(maxMessageSize) {
    this.maxMessageSize = maxMessageSize;
  }
  maxMessageSize;
  #header;
  #parts = [];
  #missing = HEADER_LENGTH;
  *push(chunk) {
    for (let offset = 0; offset < chunk.length; ) {
      const part = chunk.subarray(offset, offset + this.#missing);
      offset += part.length;
      this.#parts.push(part);
      this.#missing -= part.length;
      if (this.#missing > 0) return;
      if (!this.#header) {
        this.#header = this.#decodeHeader(concat(this.#parts.splice(0)));
        this.#missing = this.#header.length;
        if (this.#missing > 0) continue;
      }
      const frame = { ackId: this.#header.ackId, payload: concat(this.#parts) };
      this.reset();
      yield frame;
    }
  }
  /** Drops a partial frame. */
  reset() {
    this.#header = void 0;
    this.#parts = [];
    this.#missing = HEADER_LENGTH;
  }
  #decodeHeader(bytes) {
    const header = decodeText(bytes);
    const length = decodeField(header.slice(0, FIELD_LENGTH));
    const ackId = decodeField(header.slice(FIELD_LENGTH));
    checkMessageSize(length, this.maxMessageSize);
    return { length, ackId };
  }
};

// src/outbox.ts
var MESSAGE_OVERHEAD = 64;
var Outbox = class {
  constructor(limit) {
    this.limit = limit;
  }
  limit;
  #messages = [];
  #waiters = [];
  #cost = 0;
  /** Oldest first. It is empty only if no sender is waiting. */
  get messages() {
    return this.#messages;
  }
  add(message) {
    return new Promise((resolve, reject) => {
      this.#waiters.push({ message, resolve, reject });
      this.#admit();
    });
  }
  /** Forgets the oldest `count` messages. */
  release(count) {
    for (const message of this.#messages.splice(0, count)) this.#cost -= costOf(message);
    this.#admit();
  }
  /** Forgets everything, and fails the senders that are waiting. */
  discard(error) {
    for (const waiter of this.#waiters.splice(0)) waiter.reject(error);
    this.release(this.#messages.length);
  }
  #admit() {
    let admitted = 0;
    for (const { message, resolve } of this.#waiters) {
      if (this.#cost > 0 && this.#cost + costOf(message) > this.limit) break;
      this.#messages.push(message);
      this.#cost += costOf(message);
      admitted += 1;
      resolve();
    }
    this.#waiters.splice(0, admitted);
  }
};
function costOf(message) {
  return message.payload.length + MESSAGE_OVERHEAD;
}

// src/timing.ts
var LONGEST_TIMER = 2 ** 31 - 1;
var FIRST_RETRY_DELAY = 50;
var HURRIED_RETRY_DELAY = 200;
var LONGEST_RETRY_DELAY = 5e3;
var Timer = class {
  #handle;
  /** Replaces any earlier deadline. */
  start(delay, action) {
    this.stop();
    if (delay <= LONGEST_TIMER) this.#handle = setTimeout(action, delay);
  }
  stop() {
    clearTimeout(this.#handle);
  }
};
var Wakeup = class {
  #next;
  #resolve;
  next() {
    return this.#next ??= new Promise((resolve) => this.#resolve = resolve);
  }
  notify() {
    this.#resolve?.();
    this.#next = this.#resolve = void 0;
  }
};
var Backoff = class {
  constructor(patience) {
    this.patience = patience;
  }
  patience;
  #ceiling = FIRST_RETRY_DELAY;
  #deadline;
  /** The wait before the next try, or undefined when it is time to give up. */
  nextDelay() {
    const now = performance.now();
    this.#deadline ??= now + this.patience;
    if (now >= this.#deadline) return void 0;
    const delay = this.#ceiling * (1 + Math.random()) / 2;
    this.#ceiling = Math.min(this.#ceiling * 2, LONGEST_RETRY_DELAY);
    return Math.min(delay, this.#deadline - now);
  }
  /** Keeps the next wait short, without renewing the patience. */
  hurry() {
    this.#ceiling = Math.min(this.#ceiling, HURRIED_RETRY_DELAY);
  }
  /** Does not count the time that `work` takes against the patience. */
  async pauseDuring(work) {
    const start = performance.now();
    try {
      return await work;
    } finally {
      if (this.#deadline !== void 0) this.#deadline += performance.now() - start;
    }
  }
  reset() {
    this.#ceiling = FIRST_RETRY_DELAY;
    this.#deadline = void 0;
  }
};

// src/stream.ts
var Stream = class {
  constructor(settings) {
    this.settings = settings;
    this.outbox = new Outbox(settings.bufferLimit);
  }
  settings;
  /** Notified when there may be something new to write, or the outbox may have emptied. */
  changed = new Wakeup();
  outbox;
  #delivered = 0;
  #ended = false;
  get isDrained() {
    return this.outbox.messages.length === 0;
  }
  /** How many messages the listener has been given. */
  get delivered() {
    return this.#delivered;
  }
  send(message) {
    const admitted = this.outbox.add(message);
    this.changed.notify();
    return admitted;
  }
  end(error) {
    this.#ended = true;
    this.outbox.discard(error);
    this.changed.notify();
  }
  deliver(payload, isText) {
    if (this.#ended) return;
    this.#delivered += 1;
    this.settings.onMessage(isText ? decodeText(payload) : payload);
  }
};
var PlainStream = class extends Stream {
  receive(chunk, isText) {
    checkMessageSize(chunk.length, this.settings.maxMessageSize);
    this.deliver(chunk, isText);
  }
  takeBatch() {
    return this.outbox.messages[0];
  }
  batchWritten() {
    this.outbox.release(1);
    this.changed.notify();
  }
};

// src/ack-stream.ts
var ACK_AFTER_BYTES = 16 * 1024;
var ACK_DELAY = 200;
var AckStream = class extends Stream {
  #decoder = new FrameDecoder(this.settings.maxMessageSize);
  #ackTimer = new Timer();
  #received = 0;
  #ackWritten = 0;
  #ackIsDue = false;
  /** Where the oldest message in the outbox starts. */
  #acked = 0;
  /** The next message to write: its index in the outbox, and where it starts. */
  #cursor = { index: 0, position: 0 };
  #furthestWritten = 0;
  /** Set from a WebSocket's resume until the server answers it. */
  #handshake;
  #replay = [];
  /** The position up to which the server's frames have arrived. */
  get received() {
    return this.#received;
  }
  /** The position up to which the server has acknowledged ours. */
  get acked() {
    return this.#acked;
  }
  receive(chunk, isText) {
    for (const { ackId, payload } of this.#decoder.push(chunk)) {
      this.#acknowledge(ackId);
      if (this.#handshake) this.#finishHandshake(ackId, payload, this.#handshake.sizeLimit);
      if (payload.length === 0) continue;
      this.#countReceived(HEADER_LENGTH + payload.length);
      this.deliver(payload, isText);
    }
  }
  takeBatch(sizeLimit) {
    if (this.#handshake) return void 0;
    return this.#replay.shift() ?? this.#takeFrames(sizeLimit) ?? this.#takeDueAck();
  }
  batchWritten() {
  }
  takePureAck() {
    this.#noteAckWritten(this.#received);
    return { payload: encodeHeader(0, this.#received), isText: true, from: this.#cursor.position };
  }
  dropPartialFrame() {
    this.#decoder.reset();
  }
  /** Takes whatever the server has not acknowledged for lost, our own last ack included. */
  rewind() {
    this.#cursor = { index: 0, position: this.#acked };
    this.#replay = [];
    this.#ackIsDue = this.#received > 0;
  }
  /** Returns the pure ack that opens a resumed WebSocket. Nothing follows until it is answered. */
  startHandshake(sizeLimit) {
    this.dropPartialFrame();
    this.rewind();
    this.#handshake = { sizeLimit };
    return this.takePureAck();
  }
  end(error) {
    this.#ackTimer.stop();
    super.end(error);
  }
  #finishHandshake(ackId, payload, sizeLimit) {
    if (payload.length > 0 || ackId !== this.#acked) {
      throw Failure.fatal("the server resumed from a position that cannot be replayed");
    }
    this.#handshake = void 0;
    for (let batch; batch = this.#takeFrames(sizeLimit); ) this.#replay.push(batch);
    this.changed.notify();
  }
  #acknowledge(ackId) {
    if (ackId <= this.#acked) return;
    if (ackId > this.#furthestWritten) {
      throw Failure.fatal("the server acknowledged more than was sent");
    }
    let count = 0;
    for (const { payload } of this.outbox.messages) {
      const end = this.#acked + HEADER_LENGTH + payload.length;
      if (end > ackId) break;
      this.#acked = end;
      count += 1;
    }
    this.#cursor = {
      index: Math.max(this.#cursor.index - count, 0),
      position: Math.max(this.#cursor.position, this.#acked)
    };
    this.outbox.release(count);
    this.changed.notify();
  }
  #takeFrames(sizeLimit) {
    const cursor = this.#cursor;
    const from = cursor.position;
    const isText = this.outbox.messages[cursor.index]?.isText;
    if (isText === void 0) return void 0;
    const parts = [];
    for (; ; cursor.index++) {
      const next = this.outbox.messages[cursor.index];
      if (next?.isText !== isText) break;
      const end = cursor.position + HEADER_LENGTH + next.payload.length;
      if (parts.length > 0 && end - from > sizeLimit) break;
      next.ackId ??= this.#received;
      this.#noteAckWritten(next.ackId);
      parts.push(encodeHeader(next.payload.length, next.ackId), next.payload);
      cursor.position = end;
    }
    this.#furthestWritten = Math.max(this.#furthestWritten, cursor.position);
    return { payload: concat(parts), isText, from };
  }
  #takeDueAck() {
    return this.#ackIsDue ? this.takePureAck() : void 0;
  }
  #countReceived(length) {
    if (this.#received === this.#ackWritten)
      this.#ackTimer.start(ACK_DELAY, () => this.#demandAck());
    this.#received += length;
    if (this.#received - this.#ackWritten >= ACK_AFTER_BYTES) this.#demandAck();
  }
  #demandAck() {
    this.#ackIsDue = true;
    this.changed.notify();
  }
  #noteAckWritten(ackId) {
    if (ackId < this.#received) return;
    this.#ackWritten = ackId;
    this.#ackIsDue = false;
    this.#ackTimer.stop();
  }
};

// src/scope.ts
var Scope = class _Scope {
  #controller = new AbortController();
  #watchdog = new Timer();
  /** The scope ends no later than `parent` aborts. */
  constructor(parent) {
    if (!parent) return;
    const follow = () => this.end(parent.reason);
    if (parent.aborted) follow();
    parent.addEventListener("abort", follow);
    this.onEnd(() => parent.removeEventListener("abort", follow));
  }
  /** Runs `work` in a scope that ends with it, with `parent`, or after `timeout`. */
  static async run(parent, timeout, work) {
    const scope = new _Scope(parent);
    scope.endAfter(timeout);
    try {
      return await work(scope);
    } finally {
      scope.end();
    }
  }
  get signal() {
    return this.#controller.signal;
  }
  end(reason = Failure.transient("cancelled")) {
    this.#watchdog.stop();
    this.#controller.abort(reason);
  }
  /** Ends the scope in `timeout`, unless this is called again first. */
  endAfter(timeout) {
    if (this.signal.aborted) return;
    this.#watchdog.start(timeout, () => this.end(Failure.transient(`no answer in ${timeout} ms`)));
  }
  onEnd(action) {
    if (this.signal.aborted) action();
    else this.signal.addEventListener("abort", action, { once: true });
  }
  /** Settles like `promise`, but throws the scope's reason as soon as the scope ends. */
  async wait(promise) {
    let cancel;
    const cancelled = new Promise((_, reject) => {
      cancel = () => reject(this.signal.reason);
    });
    this.onEnd(cancel);
    try {
      return await Promise.race([cancelled, promise]);
    } finally {
      this.signal.removeEventListener("abort", cancel);
    }
  }
  async sleep(delay) {
    const timer = new Timer();
    try {
      await this.wait(new Promise((resolve) => timer.start(delay, resolve)));
    } finally {
      timer.stop();
    }
  }
};

// src/negotiate.ts
var MAX_REDIRECTS = 10;
var GOODBYE_TIMEOUT = 2e3;
async function negotiate(scope, start, ack) {
  let endpoint = start;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const reply = await requestReply(scope, endpoint, ack);
    if (typeof reply.error === "string") throw Failure.fatal(reply.error);
    if (typeof reply.url !== "string") return readConnection(reply, endpoint);
    const token = typeof reply.accessToken === "string" ? reply.accessToken : void 0;
    endpoint = endpoint.redirect(reply.url, token);
  }
  throw Failure.fatal(`more than ${MAX_REDIRECTS} redirects`);
}
async function sayGoodbye(endpoint) {
  const backoff = new Backoff(GOODBYE_TIMEOUT / 4);
  const insist = async (scope) => {
    for (let delay; (delay = backoff.nextDelay()) !== void 0; await scope.sleep(delay)) {
      const status = await endpoint.fetchStatus(scope, { method: "DELETE" }).catch(() => void 0);
      if (status !== void 0) return;
    }
  };
  await Scope.run(void 0, GOODBYE_TIMEOUT, insist).catch(() => void 0);
}
async function requestReply(scope, endpoint, ack) {
  const response = await endpoint.withPathSegment("negotiate").fetch(scope, {
    method: "POST",
    query: { negotiateVersion: 1, useAck: ack ? "true" : void 0 }
  });
  if (response.status !== 200) throw Failure.fromStatus(response.status);
  const body = await scope.wait(response.text());
  try {
    return Object(JSON.parse(body));
  } catch {
    throw Failure.fatal("the reply is not JSON");
  }
}
function readConnection(reply, endpoint) {
  const { connectionId: id, availableTransports: offers } = reply;
  const token = reply.negotiateVersion ? reply.connectionToken : id;
  if (typeof id !== "string" || typeof token !== "string" || !Array.isArray(offers)) {
    throw Failure.fatal("the reply does not describe a connection");
  }
  return {
    id,
    endpoint: endpoint.withQuery({ id: token, extended: "true" }),
    ack: reply.useAck === true || reply.useAck === "true",
    transports: offers.map((offer) => offer?.transport)
  };
}

// src/connection.ts
var CLOSED_MESSAGE = "The connection is closed";
var LiveConnection = class {
  constructor(id, transport, context, open, first) {
    this.id = id;
    this.transport = transport;
    this.closed = new Promise((resolve) => this.#resolveClosed = resolve);
    this.#context = context;
    this.#open = open;
    this.#backoff = new Backoff(context.settings.resumeTimeout);
    this.#scope = first.scope;
    this.#link = first.link;
    this.#setState("connected");
    void this.#runLinks();
  }
  id;
  transport;
  closed;
  #context;
  #open;
  #backoff;
  #closeDeadline = new Timer();
  #resolveClosed;
  #state = "connecting";
  /** `draining` from `close()` until the outbox is empty, then `leaving`. */
  #phase = "open";
  /** Covers the current link, or the wait for the next one. */
  #scope;
  #link;
  #requestedDelay;
  get state() {
    return this.#state;
  }
  get resumable() {
    return this.#context.stream instanceof AckStream;
  }
  async send(message) {
    const outgoing = toOutgoing(message);
    if (outgoing.payload.length === 0) throw new TypeError("A message cannot be empty");
    if (!outgoing.isText && this.transport === "ServerSentEvents") {
      throw new TypeError("ServerSentEvents carries text only");
    }
    if (this.#phase !== "open") throw new Error(CLOSED_MESSAGE);
    await this.#context.stream.send(outgoing);
  }
  close() {
    if (this.#phase === "open") {
      this.#phase = "draining";
      const { closeTimeout } = this.#context.settings;
      this.#closeDeadline.start(
        closeTimeout,
        () => this.#lose(`queued messages were not delivered in ${closeTimeout} ms`)
      );
      this.#drainAndLeave().catch((error) => this.#lose(Failure.from(error).message));
    }
    return this.closed;
  }
  reconnect(delay = 0) {
    if (!this.resumable) throw new Error("The connection is not resumable");
    if (!Number.isFinite(delay) || delay < 0) throw new TypeError("delay must be zero or more");
    if (this.#isOver()) return;
    this.#requestedDelay = delay;
    this.#link = void 0;
    this.#scope.end();
    this.#setState("reconnecting");
  }
  async #runLinks() {
    let delay = 0;
    while (delay !== void 0) {
      try {
        await this.#runLink(this.#scope, delay);
        return;
      } catch (error) {
        delay = this.#planResume(Failure.from(error));
      }
    }
  }
  async #runLink(scope, delay) {
    await scope.sleep(delay);
    if (!this.#link) {
      scope.endAfter(this.#context.settings.connectTimeout);
      this.#link = await scope.wait(this.#open(scope, this.#context, true));
    }
    const link = this.#link;
    this.#setState("connected");
    scope.signal.throwIfAborted();
    const running = link.run(() => this.#backoff.reset());
    const { code, reason } = await this.#backoff.pauseDuring(running);
    if (this.#isOver()) return;
    if (this.transport !== "WebSockets") void sayGoodbye(this.#context.endpoint);
    this.#end({ cause: "server", code, reason });
  }
  /** Returns the wait before the next link, or undefined if there will be none. */
  #planResume(failure) {
    if (this.#isOver()) return void 0;
    if (!failure.retryable || !this.resumable) {
      this.#lose(
        failure.status === 404 ? "the server no longer knows the connection" : failure.message
      );
      return void 0;
    }
    if (this.#requestedDelay !== void 0) this.#backoff.reset();
    if (failure instanceof BrokenReply) this.#backoff.hurry();
    const delay = this.#requestedDelay ?? this.#backoff.nextDelay();
    if (delay === void 0) {
      this.#lose(
        `could not resume in ${this.#context.settings.resumeTimeout} ms: ${failure.message}`
      );
      return void 0;
    }
    this.#requestedDelay = this.#link = void 0;
    this.#scope.end();
    this.#scope = new Scope();
    this.#setState("reconnecting");
    return delay;
  }
  async #drainAndLeave() {
    const { stream, endpoint } = this.#context;
    while (!stream.isDrained) await stream.changed.next();
    if (this.#isOver()) return;
    this.#phase = "leaving";
    if (!this.#link) this.#scope.end();
    const notice = await (this.#link?.close() ?? sayGoodbye(endpoint));
    this.#end(notice ? { cause: "server", ...notice } : { cause: "client" });
  }
  #isOver() {
    return this.#phase === "leaving" || this.#phase === "ended";
  }
  #lose(reason) {
    if (this.#phase !== "ended") void sayGoodbye(this.#context.endpoint);
    this.#end({ cause: "lost", reason });
  }
  #end(closure) {
    if (this.#phase === "ended") return;
    this.#phase = "ended";
    this.#closeDeadline.stop();
    this.#scope.end();
    this.#context.stream.end(new Error(CLOSED_MESSAGE));
    this.#resolveClosed(closure);
    this.#setState("closed");
  }
  #setState(state) {
    if (state === this.#state || this.#state === "closed") return;
    this.#state = state;
    this.#context.settings.onStateChange(state);
  }
};
function toOutgoing(message) {
  if (typeof message === "string") return { payload: encodeText(message), isText: true };
  if (message instanceof ArrayBuffer)
    return { payload: new Uint8Array(message.slice(0)), isText: false };
  if (!ArrayBuffer.isView(message)) throw new TypeError("A message must be a string or bytes");
  return {
    payload: new Uint8Array(message.buffer, message.byteOffset, message.byteLength).slice(),
    isText: false
  };
}

// src/endpoint.ts
var Endpoint = class _Endpoint {
  constructor(url, authority) {
    this.url = url;
    this.authority = authority;
  }
  url;
  authority;
  withQuery(query) {
    return new _Endpoint(addQuery(this.url, query), this.authority);
  }
  withPathSegment(segment) {
    const url = new URL(this.url);
    url.pathname += url.pathname.endsWith("/") ? segment : `/${segment}`;
    return new _Endpoint(url, this.authority);
  }
  /** The caller's own token is not passed on to another origin. */
  redirect(location2, grantedToken) {
    const url = parseHttpUrl(location2, this.url.href);
    if (!url) throw Failure.fatal("the server redirected to an invalid URL");
    const ownToken = url.origin === this.url.origin ? this.authority.accessToken : void 0;
    return new _Endpoint(url, { ...this.authority, accessToken: grantedToken ?? ownToken });
  }
  /** A browser cannot set headers on a WebSocket, so the token goes in the query. */
  async webSocketUrl(scope) {
    const url = addQuery(this.url, { access_token: await this.#accessToken(scope) });
    return url.href.replace(/^http/, "ws");
  }
  async fetch(scope, { method, query = {}, headers, body }) {
    const token = await this.#accessToken(scope);
    const response = fetch(addQuery(this.url, query), {
      method,
      headers: token ? { ...headers, Authorization: `Bearer ${token}` } : { ...headers },
      body: body ?? null,
      credentials: this.authority.credentials ?? "same-origin",
      cache: "no-store",
      // Lets a page say goodbye while it unloads.
      keepalive: method === "DELETE",
      signal: scope.signal
    });
    return scope.wait(response);
  }
  /** Reads the reply to its end, so that the socket can be used again. */
  async fetchStatus(scope, request) {
    const response = await this.fetch(scope, request);
    await scope.wait(response.arrayBuffer().catch(() => void 0));
    return response.status;
  }
  async #accessToken(scope) {
    const { accessToken } = this.authority;
    if (typeof accessToken !== "function") return accessToken || void 0;
    const ask = async () => {
      try {
        return await accessToken() || void 0;
      } catch (error) {
        throw Failure.transient("the accessToken function failed", error);
      }
    };
    return scope.wait(ask());
  }
};
function parseHttpUrl(location2, base) {
  try {
    const url = new URL(location2, base);
    url.hash = "";
    return /^https?:$/.test(url.protocol) ? url : void 0;
  } catch {
    return void 0;
  }
}
function addQuery(base, query) {
  const added = Object.entries(query).filter(([, value]) => value !== void 0);
  const isReplaced = (pair) => added.some(([key]) => key.toLowerCase() === pair.split("=")[0]?.toLowerCase());
  const kept = base.search.slice(1).split("&").filter((pair) => pair && !isReplaced(pair));
  const url = new URL(base);
  url.search = [
    ...kept,
    ...added.map(([key, value]) => `${key}=${encodeURIComponent(String(value))}`)
  ].join("&");
  return url;
}

// src/errors.ts
var ConnectError = class extends Error {
  name = "ConnectError";
  /** The HTTP status with which the server refused to negotiate, if it did. */
  status;
  constructor(message, options = {}) {
    super(message, "cause" in options ? { cause: options.cause } : {});
    this.status = options.status;
  }
};

// src/links/downlink.ts
async function requestDownlink(scope, context, accept) {
  const { endpoint, stream } = context;
  let query = {};
  if (stream instanceof AckStream) {
    stream.dropPartialFrame();
    query = { from: stream.received, acked: stream.acked };
  }
  const response = await endpoint.fetch(scope, {
    method: "GET",
    query,
    headers: { Accept: accept }
  });
  if (!response.ok) throw Failure.fromStatus(response.status);
  return response;
}
function hasMediaType(response, type) {
  return response.headers.get("Content-Type")?.toLowerCase().startsWith(type) ?? false;
}
async function* readChunks(scope, response, stallTimeout) {
  const reader = response.body?.getReader();
  while (reader) {
    const { done, value } = await scope.wait(
      reader.read().catch(() => Promise.reject(new BrokenReply()))
    );
    if (done) return;
    scope.endAfter(stallTimeout);
    yield value;
  }
}
function parseCloseNotice(json) {
  try {
    const { code, reason } = JSON.parse(json);
    if (typeof code === "number") return { code, reason: typeof reason === "string" ? reason : "" };
  } catch {
  }
  throw Failure.fatal("the server sent a malformed close notice");
}

// src/links/uplink.ts
var BATCH_SIZE = 64 * 1024;
var SLOWEST_UPLOAD = 8;
var LAST_WORDS_TIMEOUT = 3e3;
var EMPTY_BATCH = { payload: new Uint8Array(), isText: true };
var Uplink = class {
  constructor(scope, context) {
    this.scope = scope;
    this.context = context;
  }
  scope;
  context;
  #pingIsUnanswered = false;
  /** Sends until the scope ends, and ends the scope if sending becomes impossible. */
  start() {
    this.#sendAll().catch((error) => this.#giveUp(Failure.from(error))).catch((reason) => this.scope.end(reason));
  }
  answerPing() {
    this.#pingIsUnanswered = true;
    this.context.stream.changed.notify();
  }
  async #sendAll() {
    const { stream, settings } = this.context;
    const backoff = new Backoff(settings.resumeTimeout);
    let ackedAtLastFailure = 0;
    if (stream instanceof AckStream) stream.rewind();
    for (; ; ) {
      const batch = stream.takeBatch(BATCH_SIZE) ?? this.#pingAnswer();
      if (!batch) {
        await this.scope.wait(stream.changed.next());
        continue;
      }
      this.#pingIsUnanswered = false;
      try {
        await post(this.scope, this.context, batch);
        if (batch !== EMPTY_BATCH) stream.batchWritten();
        backoff.reset();
      } catch (error) {
        if (!(stream instanceof AckStream && Failure.from(error).retryable)) throw error;
        if (stream.acked > ackedAtLastFailure) backoff.reset();
        ackedAtLastFailure = stream.acked;
        const delay = backoff.nextDelay();
        if (delay === void 0) throw error;
        await this.scope.sleep(delay);
        stream.rewind();
        this.#pingIsUnanswered = true;
      }
    }
  }
  #pingAnswer() {
    const { stream } = this.context;
    if (!this.#pingIsUnanswered) return void 0;
    return stream instanceof AckStream ? stream.takePureAck() : EMPTY_BATCH;
  }
  /** A closing server refuses POSTs while its last messages and its reason are still on their way. */
  async #giveUp(failure) {
    const { stream } = this.context;
    for (let delivered; delivered !== stream.delivered; ) {
      delivered = stream.delivered;
      await this.scope.sleep(LAST_WORDS_TIMEOUT);
    }
    throw Failure.fatal(`sending failed: ${failure.message}`);
  }
};
async function post(parent, context, batch) {
  const { endpoint, stream, settings } = context;
  const timeout = stream instanceof AckStream ? settings.silenceTimeout + Math.round(batch.payload.length / SLOWEST_UPLOAD) : Infinity;
  const status = await Scope.run(
    parent.signal,
    timeout,
    (scope) => endpoint.fetchStatus(scope, {
      method: "POST",
      query: { from: batch.from },
      headers: {
        "Content-Type": batch.isText ? "text/plain;charset=UTF-8" : "application/octet-stream"
      },
      body: batch.payload
    })
  );
  if (status !== 200) throw Failure.fromStatus(status);
}

// src/links/long-polling.ts
var SERVER_POLL_TIMEOUT = 9e4;
var POLL_TYPES = "text/plain, application/octet-stream, application/json";
async function openLongPolling(scope, context, resuming) {
  const { endpoint, stream, settings } = context;
  let first;
  if (resuming && stream instanceof AckStream) await checkReachable(scope, context, stream);
  else first = await requestDownlink(scope, context, POLL_TYPES);
  async function run(onHeard) {
    const pollTimeout = settings.silenceTimeout + (stream instanceof AckStream ? 0 : SERVER_POLL_TIMEOUT);
    new Uplink(scope, context).start();
    for (let early = first; ; early = void 0) {
      scope.endAfter(pollTimeout);
      const response = early ?? await requestDownlink(scope, context, POLL_TYPES);
      if (hasMediaType(response, "application/json")) {
        return parseCloseNotice(await scope.wait(response.text()));
      }
      if (hasMediaType(response, "text/html")) throw Failure.transient("the reply is a web page");
      await readReply(scope, context, response, onHeard);
      onHeard();
    }
  }
  return { run, close: () => sayGoodbye(endpoint) };
}
async function checkReachable(scope, context, stream) {
  stream.rewind();
  try {
    await post(scope, context, stream.takePureAck());
  } catch (error) {
    if (Failure.from(error).retryable) throw error;
  }
}
async function readReply(scope, context, response, onHeard) {
  const { stream, settings } = context;
  const isText = hasMediaType(response, "text/plain");
  const parts = [];
  let length = 0;
  for await (const chunk of readChunks(scope, response, settings.silenceTimeout)) {
    if (stream instanceof AckStream) {
      stream.receive(chunk, isText);
      onHeard();
    } else {
      checkMessageSize(length += chunk.length, settings.maxMessageSize);
      parts.push(chunk);
    }
  }
  if (length > 0) stream.receive(concat(parts), isText);
}

// src/links/event-parser.ts
var LINE_OVERHEAD = HEADER_LENGTH + 1024;
var EventParser = class {
  constructor(maxMessageSize) {
    this.maxMessageSize = maxMessageSize;
  }
  maxMessageSize;
  #decoder = new TextDecoder();
  #line = "";
  #endedWithCarriageReturn = false;
  #name = "";
  #data;
  *push(chunk) {
    let text = this.#decoder.decode(chunk, { stream: true });
    if (text === "") return;
    if (this.#endedWithCarriageReturn && text.startsWith("\n")) text = text.slice(1);
    this.#endedWithCarriageReturn = text.endsWith("\r");
    const lines = text.split(/\r\n|\r|\n/);
    const unfinished = lines.pop() ?? "";
    for (const ending of lines) {
      const line = this.#line + ending;
      this.#line = "";
      if (line !== "") this.#readField(line);
      else yield* this.#finishEvent();
    }
    this.#line += unfinished;
    checkMessageSize(
      this.#line.length + (this.#data?.length ?? 0) - LINE_OVERHEAD,
      this.maxMessageSize
    );
  }
  #readField(line) {
    const colon = line.indexOf(":");
    const field = colon < 0 ? line : line.slice(0, colon);
    const value = colon < 0 ? "" : line.slice(colon + (line[colon + 1] === " " ? 2 : 1));
    if (field === "event") this.#name = value;
    if (field === "data") this.#data = this.#data === void 0 ? value : `${this.#data}
${value}`;
  }
  *#finishEvent() {
    const event = { name: this.#name, data: this.#data ?? "" };
    this.#name = "";
    this.#data = void 0;
    if (event.name !== "" || event.data !== "") yield event;
  }
};

// src/links/server-sent-events.ts
var EVENT_STREAM = "text/event-stream";
async function openEventStream(scope, context) {
  const { endpoint, stream, settings } = context;
  const response = await requestDownlink(scope, context, EVENT_STREAM);
  if (!hasMediaType(response, EVENT_STREAM))
    throw Failure.transient("the reply is not an event stream");
  const chunks = readChunks(scope, response, settings.silenceTimeout);
  const first = await chunks.next();
  if (first.done) throw Failure.transient("the event stream ended at once");
  async function run(onHeard) {
    const parser = new EventParser(settings.maxMessageSize);
    const uplink = new Uplink(scope, context);
    uplink.start();
    for (let chunk = first; !chunk.done; chunk = await chunks.next()) {
      for (const { name, data } of parser.push(chunk.value)) {
        if (name === "close") return parseCloseNotice(data);
        if (name === "ping") uplink.answerPing();
        if (name === "" || name === "message") stream.receive(encodeText(data), true);
        onHeard();
      }
    }
    throw Failure.transient("the event stream ended");
  }
  return { run, close: () => sayGoodbye(endpoint) };
}

// src/links/websocket.ts
var NORMAL_CLOSURE = 1e3;
var NO_CLOSE_CODE = 1005;
var NO_CLOSE_FRAME = 1006;
var WILL_RESUME = 4e3;
var CLOSE_FRAME_TIMEOUT = 2e3;
var BATCH_SIZE2 = 16 * 1024;
var SOCKET_BUFFER_LIMIT = 64 * 1024;
var SOCKET_BUFFER_CHECK_INTERVAL = 10;
async function openWebSocket(scope, context, resuming) {
  if (typeof WebSocket === "undefined") throw Failure.fatal("this runtime has no WebSocket");
  const link = new WebSocketLink(scope, context, await context.endpoint.webSocketUrl(scope));
  if (await scope.wait(link.opened)) {
    if (resuming) link.startHandshake();
    return link;
  }
  if (resuming) {
    const status = await context.endpoint.fetchStatus(scope, { method: "POST" });
    if (status !== 405 && status !== 200) throw Failure.fromStatus(status);
  }
  throw Failure.transient("the WebSocket did not open");
}
var WebSocketLink = class {
  constructor(scope, context, url) {
    this.scope = scope;
    this.context = context;
    const { changed } = context.stream;
    const socket = this.#socket = new WebSocket(url);
    socket.binaryType = "arraybuffer";
    socket.addEventListener("message", ({ data }) => {
      this.#arrived.push(data);
      changed.notify();
    });
    this.opened = new Promise((resolve) => {
      socket.addEventListener("open", () => resolve(true));
      socket.addEventListener("error", () => resolve(false));
      socket.addEventListener("close", () => resolve(false));
    });
    this.#closed = new Promise((resolve) => {
      socket.addEventListener("close", ({ code, reason }) => {
        resolve(this.#notice = { code, reason });
        changed.notify();
      });
    });
    scope.onEnd(() => {
      this.#bufferCheck.stop();
      socket.close(WILL_RESUME);
    });
  }
  scope;
  context;
  opened;
  #closed;
  #socket;
  #arrived = [];
  #bufferCheck = new Timer();
  #notice;
  startHandshake() {
    const { stream } = this.context;
    if (stream instanceof AckStream) this.#write(stream.startHandshake(BATCH_SIZE2));
  }
  async run(onHeard) {
    const { stream, settings } = this.context;
    const silenceTimeout = stream instanceof AckStream ? settings.silenceTimeout : Infinity;
    this.scope.endAfter(silenceTimeout);
    for (; ; ) {
      if (this.#arrived.length > 0) this.scope.endAfter(silenceTimeout);
      for (const data of this.#arrived.splice(0)) {
        if (typeof data === "string") stream.receive(encodeText(data), true);
        else stream.receive(new Uint8Array(data), false);
        onHeard();
      }
      if (this.#notice) break;
      this.#flush();
      await this.scope.wait(stream.changed.next());
    }
    if (this.#notice.code === NO_CLOSE_FRAME || this.#notice.code === WILL_RESUME) {
      throw Failure.transient("the WebSocket dropped");
    }
    return this.#notice;
  }
  async close() {
    this.#socket.close(NORMAL_CLOSURE);
    if (this.context.stream instanceof AckStream) {
      const patience = this.scope.sleep(CLOSE_FRAME_TIMEOUT).catch(() => void 0);
      const notice2 = await Promise.race([this.#closed, patience]);
      if (notice2?.code !== NORMAL_CLOSURE) await sayGoodbye(this.context.endpoint);
      return;
    }
    const notice = await this.#closed;
    if (notice.code === NO_CLOSE_FRAME) throw Failure.fatal("the WebSocket dropped while closing");
    if (notice.code !== NORMAL_CLOSURE && notice.code !== NO_CLOSE_CODE) return notice;
  }
  #flush() {
    const { stream } = this.context;
    while (this.#socket.readyState === WebSocket.OPEN) {
      if (this.#socket.bufferedAmount > SOCKET_BUFFER_LIMIT && !(stream instanceof AckStream)) {
        this.#bufferCheck.start(SOCKET_BUFFER_CHECK_INTERVAL, () => stream.changed.notify());
        return;
      }
      const batch = stream.takeBatch(BATCH_SIZE2);
      if (!batch) return;
      this.#write(batch);
      stream.batchWritten();
    }
  }
  #write({ payload, isText }) {
    this.#socket.send(isText ? decodeText(payload) : payload);
  }
};

// src/settings.ts
var ALL_TRANSPORTS = ["WebSockets", "ServerSentEvents", "LongPolling"];
var DEFAULT_LIMITS = {
  bufferLimit: 1024 * 1024,
  maxMessageSize: 16 * 1024 * 1024,
  connectTimeout: 1e4,
  silenceTimeout: 3e4,
  resumeTimeout: 6e4,
  closeTimeout: 3e4
};
function resolveSettings(options) {
  const transports = [...options.transports ?? ALL_TRANSPORTS];
  if (transports.length === 0 || !transports.every((name) => ALL_TRANSPORTS.includes(name))) {
    throw new TypeError(`transports must list one or more of ${ALL_TRANSPORTS.join(", ")}`);
  }
  const limits = { ...DEFAULT_LIMITS };
  for (const name of Object.keys(limits)) {
    limits[name] = options[name] ?? limits[name];
    if (typeof limits[name] !== "number" || !(limits[name] > 0)) {
      throw new TypeError(`${name} must be a positive number`);
    }
  }
  return {
    ...limits,
    transports,
    ack: options.ack ?? true,
    onMessage: isolate(options.onMessage),
    onStateChange: isolate(options.onStateChange)
  };
}
function isolate(listener) {
  return (value) => {
    try {
      listener?.(value);
    } catch (error) {
      if (typeof reportError === "function") reportError(error);
      else console.error(error);
    }
  };
}

// src/connect.ts
var OPENERS = {
  WebSockets: openWebSocket,
  ServerSentEvents: openEventStream,
  LongPolling: openLongPolling
};
async function connect(url, options = {}) {
  const settings = resolveSettings(options);
  const base = parseHttpUrl(url, typeof location === "undefined" ? void 0 : location.href);
  if (!base) throw new TypeError("url must be an http or https URL");
  const endpoint = new Endpoint(base, {
    accessToken: options.accessToken,
    credentials: options.credentials
  });
  settings.onStateChange("connecting");
  try {
    return await tryTransports(endpoint, settings, options.signal);
  } catch (error) {
    settings.onStateChange("closed");
    options.signal?.throwIfAborted();
    throw error;
  }
}
async function tryTransports(endpoint, settings, signal) {
  const causes = [];
  let negotiated;
  for (const transport of settings.transports) {
    negotiated ??= await negotiateOrExplain(endpoint, settings, signal, causes);
    if (!negotiated.transports.includes(transport)) {
      causes.push(`${transport}: not offered by the server`);
      continue;
    }
    try {
      return await attach(negotiated, transport, settings, signal);
    } catch (error) {
      causes.push(`${transport}: ${Failure.from(error).message}`);
      void sayGoodbye(negotiated.endpoint);
      negotiated = void 0;
    }
  }
  if (negotiated) void sayGoodbye(negotiated.endpoint);
  throw new ConnectError(`No transport could connect. ${causes.join("; ")}`);
}
async function negotiateOrExplain(endpoint, settings, signal, earlierCauses) {
  try {
    return await Scope.run(
      signal,
      settings.connectTimeout,
      (scope) => negotiate(scope, endpoint, settings.ack)
    );
  } catch (error) {
    const { message, status, cause } = Failure.from(error);
    const history = earlierCauses.length > 0 ? ` (after ${earlierCauses.join("; ")})` : "";
    throw new ConnectError(`Negotiation failed: ${message}${history}`, { status, cause });
  }
}
async function attach({ id, endpoint, ack }, transport, settings, signal) {
  signal?.throwIfAborted();
  const context = {
    endpoint,
    settings,
    stream: ack ? new AckStream(settings) : new PlainStream(settings)
  };
  const open = OPENERS[transport];
  const scope = new Scope();
  const cancel = () => scope.end();
  signal?.addEventListener("abort", cancel);
  try {
    scope.endAfter(settings.connectTimeout);
    const link = await open(scope, context, false);
    return new LiveConnection(id, transport, context, open, { scope, link });
  } catch (error) {
    scope.end();
    throw error;
  } finally {
    signal?.removeEventListener("abort", cancel);
  }
}
export {
  ConnectError,
  connect
};
