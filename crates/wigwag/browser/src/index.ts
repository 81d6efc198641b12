export { connect } from "./connect.js";
export { ConnectError } from "./errors.js";
export type { Closure, ConnectOptions, Connection, Message, State, Transport } from "./api.js";
