import type { ConnectOptions } from "./api.js";
import type { Bytes } from "./bytes.js";
import { Failure } from "./failure.js";
import type { Scope } from "./scope.js";

export type Query = Readonly<Record<string, string | number | undefined>>;
type Authority = Pick<ConnectOptions, "accessToken" | "credentials">;

interface Request {
  readonly method: "GET" | "POST" | "DELETE";
  readonly query?: Query;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: Bytes;
}

/** A URL on the server, and the credentials that go with it. */
export class Endpoint {
  constructor(
    private readonly url: URL,
    private readonly authority: Authority,
  ) {}

  withQuery(query: Query): Endpoint {
    return new Endpoint(addQuery(this.url, query), this.authority);
  }

  withPathSegment(segment: string): Endpoint {
    const url = new URL(this.url);
    url.pathname += url.pathname.endsWith("/") ? segment : `/${segment}`;
    return new Endpoint(url, this.authority);
  }

  /** The caller's own token is not passed on to another origin. */
  redirect(location: string, grantedToken: string | undefined): Endpoint {
    const url = parseHttpUrl(location, this.url.href);
    if (!url) throw Failure.fatal("the server redirected to an invalid URL");
    const ownToken = url.origin === this.url.origin ? this.authority.accessToken : undefined;
    return new Endpoint(url, { ...this.authority, accessToken: grantedToken ?? ownToken });
  }

  /** A browser cannot set headers on a WebSocket, so the token goes in the query. */
  async webSocketUrl(scope: Scope): Promise<string> {
    const url = addQuery(this.url, { access_token: await this.#accessToken(scope) });
    return url.href.replace(/^http/, "ws");
  }

  async fetch(scope: Scope, { method, query = {}, headers, body }: Request): Promise<Response> {
    const token = await this.#accessToken(scope);
    const response = fetch(addQuery(this.url, query), {
      method,
      headers: token ? { ...headers, Authorization: `Bearer ${token}` } : { ...headers },
      body: body ?? null,
      credentials: this.authority.credentials ?? "same-origin",
      cache: "no-store",
      // Lets a page say goodbye while it unloads.
      keepalive: method === "DELETE",
      signal: scope.signal,
    });
    return scope.wait(response);
  }

  /** Reads the reply to its end, so that the socket can be used again. */
  async fetchStatus(scope: Scope, request: Request): Promise<number> {
    const response = await this.fetch(scope, request);
    await scope.wait(response.arrayBuffer().catch(() => undefined));
    return response.status;
  }

  async #accessToken(scope: Scope): Promise<string | undefined> {
    const { accessToken } = this.authority;
    if (typeof accessToken !== "function") return accessToken || undefined;
    const ask = async (): Promise<string | undefined> => {
      try {
        return (await accessToken()) || undefined;
      } catch (error) {
        throw Failure.transient("the accessToken function failed", error);
      }
    };
    return scope.wait(ask());
  }
}

export function parseHttpUrl(location: string | URL, base: string | undefined): URL | undefined {
  try {
    const url = new URL(location, base);
    url.hash = "";
    return /^https?:$/.test(url.protocol) ? url : undefined;
  } catch {
    return undefined;
  }
}

/** Leaves other pairs exactly as they were written, since the URL may be signed. */
function addQuery(base: URL, query: Query): URL {
  const added = Object.entries(query).filter(([, value]) => value !== undefined);
  const isReplaced = (pair: string): boolean =>
    added.some(([key]) => key.toLowerCase() === pair.split("=")[0]?.toLowerCase());
  const kept = base.search
    .slice(1)
    .split("&")
    .filter((pair) => pair && !isReplaced(pair));

  const url = new URL(base);
  url.search = [
    ...kept,
    ...added.map(([key, value]) => `${key}=${encodeURIComponent(String(value))}`),
  ].join("&");
  return url;
}
