// The URL's query holds all that the console shows, so that a link shows the same.

export const FILTERS = ["text", "source", "kind", "name", "operation", "since", "until"];

/** @param {string} key */
export function setting(key) {
  return new URLSearchParams(location.search).get(key) ?? "";
}

/** @returns {import("./api.js").Filters} */
export function filters() {
  return Object.fromEntries(FILTERS.filter(setting).map((key) => [key, setting(key)]));
}

/** @param {Record<string, string>} changes An empty value removes its key. */
export function linkTo(changes) {
  const url = new URL(location.href);
  for (const [key, value] of Object.entries(changes)) {
    if (value) url.searchParams.set(key, value);
    else url.searchParams.delete(key);
  }
  return url.href;
}

/** @param {Record<string, string>} changes */
export function go(changes) {
  if (linkTo(changes) === location.href) return;
  history.pushState(null, "", linkTo(changes));
  dispatchEvent(new PopStateEvent("popstate"));
}

/**
 * Makes a link change the view without loading the page again.
 * @param {HTMLElement} link
 * @param {Record<string, string>} changes
 */
export function navigates(link, changes) {
  link.setAttribute("href", linkTo(changes));
  link.onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go(changes);
  };
  return link;
}
