import type { ConnectOptions, Message, State, Transport } from "./api.js";

const ALL_TRANSPORTS: readonly Transport[] = ["WebSockets", "ServerSentEvents", "LongPolling"];

const DEFAULT_LIMITS = {
  bufferLimit: 1024 * 1024,
  maxMessageSize: 16 * 1024 * 1024,
  connectTimeout: 10_000,
  silenceTimeout: 30_000,
  resumeTimeout: 60_000,
  closeTimeout: 30_000,
};

type Limits = typeof DEFAULT_LIMITS;

/** Options, checked and with their defaults filled in. */
export interface Settings extends Readonly<Limits> {
  readonly transports: readonly Transport[];
  readonly ack: boolean;
  readonly onMessage: (message: Message) => void;
  readonly onStateChange: (state: State) => void;
}

export function resolveSettings(options: ConnectOptions): Settings {
  const transports = [...(options.transports ?? ALL_TRANSPORTS)];
  if (transports.length === 0 || !transports.every((name) => ALL_TRANSPORTS.includes(name))) {
    throw new TypeError(`transports must list one or more of ${ALL_TRANSPORTS.join(", ")}`);
  }
  const limits = { ...DEFAULT_LIMITS };
  for (const name of Object.keys(limits) as (keyof Limits)[]) {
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
    onStateChange: isolate(options.onStateChange),
  };
}

/** Reports what a listener throws, as the DOM does, so that it cannot unwind the client. */
function isolate<T>(listener: ((value: T) => void) | undefined): (value: T) => void {
  return (value) => {
    try {
      listener?.(value);
    } catch (error) {
      if (typeof reportError === "function") reportError(error);
      else console.error(error);
    }
  };
}
