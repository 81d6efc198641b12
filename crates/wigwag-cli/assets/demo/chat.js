import { Transcript } from "./transcript.js";
import { connect } from "./wigwag.js";

/**
 * @typedef {import("./wigwag.js").Connection} Connection
 * @typedef {import("./wigwag.js").State} State
 * @typedef {import("./wigwag.js").Transport} Transport
 * @typedef {{ type: "said", from: string, name: string, text: string }
 *   | { type: "present", count: number }
 *   | { type: "cutting", millis: number }
 *   | { type: "tick", number: number, of: number }
 *   | { type: "marked" }} ChatEvent
 */

const NAMES = ["Heron", "Otter", "Finch", "Lynx", "Marten", "Plover", "Stoat", "Wren"];
const TRANSPORT_LABELS = {
  WebSockets: "WebSocket",
  ServerSentEvents: "SSE",
  LongPolling: "Long polling",
};
const STATE_LABELS = {
  connecting: "Connecting",
  connected: "Connected",
  reconnecting: "Reconnecting",
  closed: "Disconnected",
};

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const nameField = /** @type {HTMLInputElement} */ (byId("name"));
const textField = /** @type {HTMLInputElement} */ (byId("text"));
const transcript = new Transcript(byId("scroller"), byId("messages"), byId("pending"));

/** One connection to the room. Picking another transport ends it and starts the next. */
class Visit {
  /** @type {Connection | undefined} */
  #connection;
  #left = new AbortController();
  #cutIsRequested = false;
  /** The server echoes a mark sent on resuming, so whatever precedes the echo is the backlog. */
  #marksInFlight = 0;
  #replayed = 0;
  /** @type {State} */
  #state = "connecting";

  /** @param {Transport | undefined} transport */
  async run(transport) {
    const { signal } = this.#left;
    try {
      this.#connection = await connect("/demo/chat", {
        transports: transport && [transport],
        signal,
        onMessage: (message) => signal.aborted || this.#handle(JSON.parse(String(message))),
        onStateChange: (state) => signal.aborted || this.#changeState(state),
      });
      this.#render();
      const closure = await this.#connection.closed;
      if (signal.aborted || closure.cause === "client") return;
      transcript.abandonPending();
      transcript.addNote(`The connection ended: ${closure.reason || "the server closed it"}.`);
    } catch (error) {
      if (!signal.aborted) transcript.addNote(/** @type {Error} */ (error).message);
    }
  }

  leave() {
    this.#left.abort();
    void this.#connection?.close();
    transcript.abandonPending();
  }

  /**
   * @param {string} name
   * @param {string} text
   */
  say(name, text) {
    transcript.addPending(name, text, this.#state === "connected" ? "" : "queued");
    this.#send({ type: "say", name, text });
  }

  /** The link stays up until the server confirms that it has started sending numbered messages. */
  requestCut() {
    if (!this.#canCut()) return;
    this.#cutIsRequested = true;
    this.#send({ type: "cut" });
    this.#render();
  }

  #canCut() {
    return this.#state === "connected" && !this.#cutIsRequested && !!this.#connection?.resumable;
  }

  /** @param {object} request */
  #send(request) {
    // It fails only if the connection has ended, which `run` reports.
    this.#connection?.send(JSON.stringify(request)).catch(() => {});
  }

  /** @param {ChatEvent} event */
  #handle(event) {
    switch (event.type) {
      case "said":
        return this.#show(event.name, event.text, event.from === this.#connection?.id);
      case "tick":
        return this.#show("Server", `Message ${event.number} of ${event.of}`, false);
      case "present":
        byId("presence").textContent = event.count === 1 ? "Only you here" : `${event.count} here`;
        return;
      case "cutting":
        this.#cutIsRequested = false;
        transcript.addNote(
          `Cut for ${event.millis / 1000} seconds. The server keeps sending, and so can you.`,
        );
        return this.#connection?.reconnect(event.millis);
      case "marked":
        if (--this.#marksInFlight > 0) return;
        transcript.addNote(`Resumed: ${this.#replayed} replayed, none lost.`);
        this.#replayed = 0;
    }
  }

  /**
   * @param {string} name
   * @param {string} text
   * @param {boolean} mine
   */
  #show(name, text, mine) {
    const replayed = this.#marksInFlight > 0;
    if (replayed) this.#replayed += 1;
    transcript.addMessage({ name, text, mine, replayed });
  }

  /** @param {State} state */
  #changeState(state) {
    if (this.#state === "reconnecting" && state === "connected") {
      this.#marksInFlight += 1;
      this.#send({ type: "mark" });
    }
    this.#state = state;
    this.#render();
  }

  #render() {
    const state = this.#state;
    const transport = state === "connected" && this.#connection?.transport;
    byId("state").dataset.state = state;
    byId("state-label").textContent = STATE_LABELS[state] + (transport ? " · " : "");
    byId("transport").textContent = transport ? TRANSPORT_LABELS[transport] : "";
    byId("cut").toggleAttribute("disabled", !this.#canCut());
    byId("cut").hidden = state === "closed";
    byId("retry").hidden = state !== "closed";
    byId("send").toggleAttribute("disabled", !this.#connection || state === "closed");
    if (state === "closed") byId("presence").textContent = "";
  }
}

/** @type {Visit | undefined} */
let visit;

function join() {
  const choice = /** @type {HTMLInputElement} */ (byId("transports").querySelector(":checked"));
  visit?.leave();
  visit = new Visit();
  void visit.run(/** @type {Transport | ""} */ (choice.value) || undefined);
}

nameField.value ||= NAMES[Math.floor(Math.random() * NAMES.length)];
byId("transports").addEventListener("change", join);
byId("retry").addEventListener("click", () => {
  join();
  textField.focus();
});
byId("cut").addEventListener("click", () => {
  visit?.requestCut();
  textField.focus();
});
byId("composer").addEventListener("submit", (event) => {
  event.preventDefault();
  // Half a surrogate pair, left by the length limit, would not be valid in the server's JSON.
  const [name, text] = [nameField, textField].map(({ value }) => value.trim().toWellFormed());
  if (text) visit?.say(name || "Anonymous", text);
  textField.value = "";
});
addEventListener("pagehide", () => visit?.leave());
addEventListener("pageshow", join);
