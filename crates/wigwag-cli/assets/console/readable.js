// What a record's data means. It is as its client sent it, so any field may be of any type.

import { exact } from "./api.js";
import { plural } from "./dom.js";

/** @typedef {import("./api.js").TelemetryRecord} TelemetryRecord */

const SEVERITIES = ["Verbose", "Information", "Warning", "Error", "Critical"];

/** @param {unknown} value */
export function toText(value) {
  if (value === undefined || value === null) return "";
  return typeof value === "string" ? value : JSON.stringify(value);
}

/**
 * @param {unknown} value
 * @returns {any[]}
 */
export function toList(value) {
  return Array.isArray(value) ? value : [];
}

/**
 * @param {unknown} value
 * @returns {[string, unknown][]}
 */
export function toEntries(value) {
  return value && typeof value === "object" && !exact.isRawJSON?.(value)
    ? Object.entries(value)
    : [];
}

/** @param {number} millis */
export function formatMillis(millis) {
  const [value, unit] = Math.abs(millis) < 1000 ? [millis, "ms"] : [millis / 1000, "s"];
  return `${value.toLocaleString(undefined, { maximumFractionDigits: value < 10 ? 2 : 0 })} ${unit}`;
}

/** @param {unknown} value As Application Insights writes it: `[d.]hh:mm:ss[.fraction]`. */
export function duration(value) {
  const parts = /^(?:(\d+)\.)?(\d+):(\d+):(\d+(?:\.\d+)?)$/.exec(toText(value));
  if (!parts) return toText(value);
  const [days, hours, minutes, seconds] = parts.slice(1).map((part) => Number(part ?? 0));
  return formatMillis((((days * 24 + hours) * 60 + minutes) * 60 + seconds) * 1000);
}

/** @param {unknown} level */
export function severity(level) {
  return (typeof level === "number" && SEVERITIES[level]) || toText(level);
}

/** @param {any} exception */
export function stack(exception) {
  const frames = toList(exception?.parsedStack).map((frame) => {
    const place = [frame?.fileName, frame?.line].filter(Boolean).map(toText).join(":");
    return `at ${toText(frame?.method)}${place && ` (${place})`}`;
  });
  return frames.join("\n") || toText(exception?.stack);
}

/**
 * The few words that a row has room for beside the name, and their colour.
 * @param {TelemetryRecord} record
 */
export function outcome({ source, kind, data }) {
  const item = source === "appinsights" ? (data?.data?.baseData ?? {}) : {};
  const level = severity(item.severityLevel);
  /** @type {unknown[]} */
  let parts = [item.responseCode ?? item.resultCode, duration(item.duration), level];
  if (kind === "exception") parts = [toList(item.exceptions)[0]?.message];
  else if (kind === "metric") parts = [toList(item.metrics)[0]?.value];
  else if (source === "collector")
    parts = [data?.payload ?? plural(toList(data?.fields).length, "field")];
  else if (source === "endless") parts = [data?.count && `× ${toText(data.count)}`, data?.payload];

  let tone = level === "Warning" ? "warn" : "muted";
  if (toText(item.success).toLowerCase() === "false" || ["Error", "Critical"].includes(level))
    tone = "bad";
  return { text: parts.map(toText).filter(Boolean).join(" · "), tone };
}
