// The server answers `/console/wigwag.js` with the client's bundle. This gives the page its types.
export * from "../../../wigwag/browser/src/index.js";
