import { Failure } from "./failure.js";
import { Timer } from "./timing.js";

/** The lifetime of some sockets, requests and waits. Ending it cancels them all. */
export class Scope {
  readonly #controller = new AbortController();
  readonly #watchdog = new Timer();

  /** The scope ends no later than `parent` aborts. */
  constructor(parent?: AbortSignal) {
    if (!parent) return;
    const follow = (): void => this.end(parent.reason);
    if (parent.aborted) follow();
    parent.addEventListener("abort", follow);
    this.onEnd(() => parent.removeEventListener("abort", follow));
  }

  /** Runs `work` in a scope that ends with it, with `parent`, or after `timeout`. */
  static async run<T>(
    parent: AbortSignal | undefined,
    timeout: number,
    work: (scope: Scope) => Promise<T>,
  ): Promise<T> {
    const scope = new Scope(parent);
    scope.endAfter(timeout);
    try {
      return await work(scope);
    } finally {
      scope.end();
    }
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  end(reason: unknown = Failure.transient("cancelled")): void {
    this.#watchdog.stop();
    this.#controller.abort(reason);
  }

  /** Ends the scope in `timeout`, unless this is called again first. */
  endAfter(timeout: number): void {
    if (this.signal.aborted) return;
    this.#watchdog.start(timeout, () => this.end(Failure.transient(`no answer in ${timeout} ms`)));
  }

  onEnd(action: () => void): void {
    if (this.signal.aborted) action();
    else this.signal.addEventListener("abort", action, { once: true });
  }

  /** Settles like `promise`, but throws the scope's reason as soon as the scope ends. */
  async wait<T>(promise: Promise<T>): Promise<T> {
    let cancel!: () => void;
    const cancelled = new Promise<never>((_, reject) => {
      cancel = () => reject(this.signal.reason);
    });
    this.onEnd(cancel);
    try {
      return await Promise.race([cancelled, promise]);
    } finally {
      this.signal.removeEventListener("abort", cancel);
    }
  }

  async sleep(delay: number): Promise<void> {
    const timer = new Timer();
    try {
      await this.wait(new Promise<void>((resolve) => timer.start(delay, resolve)));
    } finally {
      timer.stop();
    }
  }
}
