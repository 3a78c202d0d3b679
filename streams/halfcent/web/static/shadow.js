// How each policy stands against what the sender charged. The verdict is the worker's.

import { amountNode, byId, countText, element, fill, prose } from "./format.js";
import { fillRows } from "./table.js";

// Rounded down, so that 100% means every event.
function shareNode({ matched, checked }, fits) {
  const text = `${Math.floor((1000 * matched) / checked) / 10}%`;
  const bar = element("progress", { max: checked, value: matched, "aria-hidden": true });
  return element("span", { class: fits ? "share whole" : "share" }, bar, element("span", {}, text));
}

export function showFit({ side: { fit }, currency, decimals }) {
  byId("shadow").hidden = !fit;
  if (!fit) return;
  const cells = (row) => [
    shareNode(row, fit.fitting.includes(row.policy)),
    ...[row.checked, row.matched, row.checked - row.matched].map(countText),
    currency in row.deviations ? element("span", {}, amountNode(row.deviations[currency], decimals, true), ` ${currency}`) : "–",
  ];
  fill("shadow-meaning", ...prose(fit.verdict));
  byId("standings").hidden = !fit.applied.length;
  fillRows("shadow-applied", "Applied", fit.applied, (row) => [row.policy], cells);
  fillRows("shadow-compared", "Compared, best share first", fit.compared, (row) => [row.policy], cells);
}
