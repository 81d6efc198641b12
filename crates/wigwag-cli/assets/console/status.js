// The tables of rejections and connections.

import { byId, element, sourceLabel, table, timeLabel } from "./dom.js";
import { TRANSPORT_NAMES } from "./feed.js";

/**
 * @typedef {{ time: string, source: string, client: string | null, status: number, cause: string,
 *   uploads: number, items: number }} Rejection
 * @typedef {{ endpoint: string, transport: import("./wigwag.js").Transport, open: number,
 *   queuedBytes: number, resumes: number, slowCloses: number }} Connections
 * @typedef {{ sources: string[], key: string | null, rejections: Rejection[],
 *   connections: Connections[] }} Status
 */

/** @param {Status} status */
export function showStatus({ rejections, connections }) {
  byId("rejection-count").textContent = rejections.length > 0 ? `${rejections.length}` : "";
  const none = element("p", { class: "muted" }, "Nothing has been rejected.");
  update("rejection-table", rejections.length > 0 ? rejectionTable(rejections) : none);
  update("connection-table", connectionTable(connections));
}

/**
 * Leaves what has not changed, so that text can be selected and copied.
 * @param {string} id
 * @param {HTMLElement} content
 */
function update(id, content) {
  if (!content.isEqualNode(byId(id).firstChild)) byId(id).replaceChildren(content);
}

/** @param {Rejection[]} rejections */
function rejectionTable(rejections) {
  const rows = rejections.map(({ time, source, cause, status, client, uploads, items }) => [
    timeLabel(time),
    sourceLabel(source),
    cause,
    element("span", { class: "bad" }, `${status}`),
    client,
    uploads.toLocaleString(),
    items.toLocaleString(),
  ]);
  return table(["Latest", "Source", "Cause", "Status", "Client", "Uploads", "Items"], rows);
}

/** @param {Connections[]} connections */
function connectionTable(connections) {
  /** @type {(value: number, text?: string, tone?: string) => HTMLElement} */
  const figure = (value, text = value.toLocaleString(), tone = "") =>
    value > 0 ? element("b", { class: tone }, text) : element("span", { class: "muted" }, text);
  const used = connections.filter((row) => row.open + row.resumes + row.slowCloses > 0);
  const idle = new Set(connections.map((row) => row.endpoint));
  for (const { endpoint } of used) idle.delete(endpoint);
  const sorted = used.toSorted((one, other) => one.endpoint.localeCompare(other.endpoint));
  const rows = sorted.map(({ endpoint, transport, open, queuedBytes, resumes, slowCloses }) => [
    element("code", {}, endpoint),
    TRANSPORT_NAMES[transport],
    figure(open),
    figure(queuedBytes, bytes(queuedBytes)),
    figure(resumes),
    figure(slowCloses, undefined, "bad"),
  ]);
  for (const endpoint of [...idle].sort()) {
    const none = element("span", { class: "muted" }, "None");
    rows.push([
      element("code", {}, endpoint),
      none,
      figure(0),
      figure(0, bytes(0)),
      figure(0),
      figure(0),
    ]);
  }
  return table(["Endpoint", "Transport", "Open", "Queued", "Resumes", "Closed as too slow"], rows);
}

/** @param {number} count */
function bytes(count) {
  if (count < 1024) return `${count} B`;
  return count < 2 ** 20
    ? `${(count / 1024).toFixed(1)} KiB`
    : `${(count / 2 ** 20).toFixed(1)} MiB`;
}
