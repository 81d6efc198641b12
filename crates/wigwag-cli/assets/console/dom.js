// Every node of the console is made here, from text and never from markup.

/** @typedef {Node | string | null | undefined | false} Child */

/**
 * @param {string} tag
 * @param {Record<string, string>} attributes
 * @param {Child[]} children
 */
export function element(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter((child) => typeof child === "string" || child instanceof Node));
  return node;
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @param {string} label
 * @param {() => unknown} action
 */
export function button(label, action) {
  const node = element("button", { type: "button" }, label);
  node.addEventListener("click", action);
  return node;
}

/**
 * @param {string[]} headings
 * @param {Child[][]} rows
 */
export function table(headings, rows) {
  const head = element("tr", {}, ...headings.map((text) => element("th", { scope: "col" }, text)));
  const body = rows.map((row) => element("tr", {}, ...row.map((cell) => element("td", {}, cell))));
  return element("table", {}, element("thead", {}, head), element("tbody", {}, ...body));
}

/** @param {string} source */
export function sourceLabel(source) {
  return element("span", { class: "source", "data-source": source }, source);
}

/** @type {Intl.DateTimeFormatOptions} */
const CLOCK = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
const today = new Intl.DateTimeFormat(undefined, { ...CLOCK, fractionalSecondDigits: 3 });
const thisYear = new Intl.DateTimeFormat(undefined, { ...CLOCK, month: "short", day: "numeric" });
const anyYear = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

/**
 * A local time, as exact as its age calls for.
 * @param {string} time
 */
export function timeLabel(time) {
  const [date, now] = [new Date(time), new Date()];
  let format = date.getFullYear() === now.getFullYear() ? thisYear : anyYear;
  if (date.toDateString() === now.toDateString()) format = today;
  return element("time", { datetime: time, title: time }, format.format(date));
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function plural(count, noun) {
  return `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * Shows a failure in the banner. A request that was cancelled is none.
 * @param {unknown} error
 */
export function report(error) {
  if (!(error instanceof Error) || error.name === "AbortError") return;
  const isNetwork = error instanceof TypeError;
  byId("problem").textContent = isNetwork
    ? `Cannot reach the server: ${error.message}`
    : error.message;
}
