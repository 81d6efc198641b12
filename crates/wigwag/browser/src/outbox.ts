import type { Bytes } from "./bytes.js";

/** Charged per message, so that many tiny messages cannot take unbounded memory. */
const MESSAGE_OVERHEAD = 64;

export interface Outgoing {
  readonly payload: Bytes;
  readonly isText: boolean;
}

interface Waiter<T> {
  readonly message: T;
  readonly resolve: () => void;
  readonly reject: (error: Error) => void;
}

/** Undelivered messages, bounded in bytes. Senders wait for room, first come, first served. */
export class Outbox<T extends Outgoing = Outgoing> {
  #messages: T[] = [];
  #waiters: Waiter<T>[] = [];
  #cost = 0;

  constructor(private readonly limit: number) {}

  /** Oldest first. It is empty only if no sender is waiting. */
  get messages(): readonly T[] {
    return this.#messages;
  }

  add(message: T): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#waiters.push({ message, resolve, reject });
      this.#admit();
    });
  }

  /** Forgets the oldest `count` messages. */
  release(count: number): void {
    for (const message of this.#messages.splice(0, count)) this.#cost -= costOf(message);
    this.#admit();
  }

  /** Forgets everything, and fails the senders that are waiting. */
  discard(error: Error): void {
    for (const waiter of this.#waiters.splice(0)) waiter.reject(error);
    this.release(this.#messages.length);
  }

  #admit(): void {
    let admitted = 0;
    for (const { message, resolve } of this.#waiters) {
      // A message larger than the whole buffer goes alone, or it would wait for ever.
      if (this.#cost > 0 && this.#cost + costOf(message) > this.limit) break;
      this.#messages.push(message);
      this.#cost += costOf(message);
      admitted += 1;
      resolve();
    }
    this.#waiters.splice(0, admitted);
  }
}

function costOf(message: Outgoing): number {
  return message.payload.length + MESSAGE_OVERHEAD;
}
