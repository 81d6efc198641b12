import { AckStream } from "../ack-stream.js";
import type { Bytes } from "../bytes.js";
import { BrokenReply, Failure } from "../failure.js";
import type { Scope } from "../scope.js";
import type { CloseNotice, LinkContext } from "./link.js";

/** Sends the GET of a poll or an event stream, which states the client's positions. */
export async function requestDownlink(
  scope: Scope,
  context: LinkContext,
  accept: string,
): Promise<Response> {
  const { endpoint, stream } = context;
  let query = {};
  if (stream instanceof AckStream) {
    stream.dropPartialFrame();
    query = { from: stream.received, acked: stream.acked };
  }
  const response = await endpoint.fetch(scope, {
    method: "GET",
    query,
    headers: { Accept: accept },
  });
  if (!response.ok) throw Failure.fromStatus(response.status);
  return response;
}

export function hasMediaType(response: Response, type: string): boolean {
  return response.headers.get("Content-Type")?.toLowerCase().startsWith(type) ?? false;
}

/** Yields a body as it arrives, and ends the scope if it stalls after its first chunk. */
export async function* readChunks(
  scope: Scope,
  response: Response,
  stallTimeout: number,
): AsyncGenerator<Bytes> {
  const reader = response.body?.getReader();
  while (reader) {
    const { done, value } = await scope.wait(
      reader.read().catch(() => Promise.reject(new BrokenReply())),
    );
    if (done) return;
    scope.endAfter(stallTimeout);
    yield value;
  }
}

export function parseCloseNotice(json: string): CloseNotice {
  try {
    const { code, reason } = JSON.parse(json) as Record<string, unknown>;
    if (typeof code === "number") return { code, reason: typeof reason === "string" ? reason : "" };
  } catch {
    // Reported below, like any other wrong shape.
  }
  throw Failure.fatal("the server sent a malformed close notice");
}
