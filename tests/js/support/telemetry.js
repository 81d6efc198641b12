import assert from "node:assert/strict";

export const KEY = "11111111-2222-4333-8444-555555555555";

/**
 * An Application Insights item.
 * @param {string} type Such as `Event`.
 * @param {object} baseData
 * @param {object} [envelope]
 */
export function item(type, baseData, envelope = {}) {
  const data = { baseType: `${type}Data`, baseData };
  return { name: type, time: new Date().toISOString(), iKey: KEY, data, ...envelope };
}

/**
 * @param {string} url
 * @param {object[]} items
 */
export async function track(url, items, status = 200) {
  const response = await fetch(`${url}/v2/track`, { method: "POST", body: JSON.stringify(items) });
  assert.equal(response.status, status, await response.text());
}
