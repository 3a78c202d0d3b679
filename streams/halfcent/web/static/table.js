// A group of rows in a table, under a title if it has one.

import { amountNode, byId, countText, element, fill, sumOf } from "./format.js";

// Each cell carries its column's name, which a narrow page shows in place of the table's head.
export function fillRows(id, title, rows, nameOf, cellsOf) {
  const [, ...labels] = [...byId(id).parentElement.tHead.rows[0].cells].map((cell) => cell.textContent);
  const heading = element("tr", {}, element("th", { scope: "rowgroup", colspan: labels.length + 1 }, title));
  fill(id, ...(title && rows.length ? [heading] : []), ...rows.map((row) => element("tr", {},
    element("th", { scope: "row" }, ...nameOf(row)),
    ...cellsOf(row).map((content, column) => element("td", { "data-label": labels[column] }, content)),
  )));
}

export function fillPolicies(id, title, rows, cellsOf) {
  const version = (row) => element("span", { class: "version", title: "The version of the policy" }, row.policy_version);
  fillRows(id, title, rows, (row) => [`${row.policy} `, version(row)], cellsOf);
}

export const figureCells = (decimals) => (row) => [
  amountNode(row.drift, decimals, true),
  amountNode(row.settled_total, decimals),
  row.count === null ? "–" : countText(row.count),
];

export const totalOf = (rows) => ({
  drift: sumOf(rows.map((row) => row.drift)),
  settled_total: sumOf(rows.map((row) => row.settled_total)),
  count: rows.reduce((count, row) => count + row.count, 0),
});
