/** Why `connect` failed. Its message never holds a token. */
export class ConnectError extends Error {
  override readonly name: string = "ConnectError";
  /** The HTTP status with which the server refused to negotiate, if it did. */
  readonly status: number | undefined;

  constructor(message: string, options: { status?: number | undefined; cause?: unknown } = {}) {
    super(message, "cause" in options ? { cause: options.cause } : {});
    this.status = options.status;
  }
}
