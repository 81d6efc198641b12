import { encodeText } from "../bytes.js";
import { Failure } from "../failure.js";
import { sayGoodbye } from "../negotiate.js";
import type { Scope } from "../scope.js";
import { hasMediaType, parseCloseNotice, readChunks, requestDownlink } from "./downlink.js";
import { EventParser } from "./event-parser.js";
import type { CloseNotice, Link, LinkContext } from "./link.js";
import { Uplink } from "./uplink.js";

const EVENT_STREAM = "text/event-stream";

/** Uses `fetch`, because `EventSource` can neither send a header nor show a status. */
export async function openEventStream(scope: Scope, context: LinkContext): Promise<Link> {
  const { endpoint, stream, settings } = context;
  const response = await requestDownlink(scope, context, EVENT_STREAM);
  if (!hasMediaType(response, EVENT_STREAM))
    throw Failure.transient("the reply is not an event stream");
  const chunks = readChunks(scope, response, settings.silenceTimeout);
  // A proxy that buffers the body may still pass the headers, so only a first chunk counts as open.
  const first = await chunks.next();
  if (first.done) throw Failure.transient("the event stream ended at once");

  async function run(onHeard: () => void): Promise<CloseNotice> {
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
