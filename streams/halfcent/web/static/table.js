// A group of rows in a table, under a title.

import { byId, element, fill } from "./format.js";

// Each cell carries its column's name, which a narrow page shows in place of the table's head.
export function fillRows(id, title, rows, nameOf, cellsOf) {
  const [, ...labels] = [...byId(id).parentElement.tHead.rows[0].cells].map((cell) => cell.textContent);
  const heading = element("tr", {}, element("th", { scope: "rowgroup", colspan: labels.length + 1 }, title));
  fill(id, ...(rows.length ? [heading] : []), ...rows.map((row) => element("tr", {},
    element("th", { scope: "row" }, ...nameOf(row)),
    ...cellsOf(row).map((content, column) => element("td", { "data-label": labels[column] }, content)),
  )));
}

export function fillPolicies(id, title, rows, cellsOf) {
  const nameOf = (row) => [`${row.policy} `, element("span", { class: "version" }, row.policy_version)];
  fillRows(id, title, rows, nameOf, cellsOf);
}
