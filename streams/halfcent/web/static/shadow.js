// A shadow run: how each policy stands against what the sender charged.

import { amountNode, byId, countText, element, fill } from "./format.js";
import { fillPolicies } from "./table.js";

const share = (row) => row.matched / row.checked;
const sum = (rows, name) => rows.reduce((total, row) => total + row[name], 0);

// Rounded down, so that 100% means every event.
function shareNode(row) {
  const text = `${Math.floor((1000 * row.matched) / row.checked) / 10}%`;
  const bar = element("progress", { max: row.checked, value: row.matched, "aria-hidden": true });
  return element("span", { class: row.matched === row.checked ? "share whole" : "share" }, bar, element("span", {}, text));
}

function meaning(applied, compared, currency) {
  const [checked, matched] = [sum(applied, "checked"), sum(applied, "matched")];
  if (!checked) return `Only compared policies have been checked in ${currency}.`;
  const events = `${countText(checked)} checked event${checked === 1 ? "" : "s"}`;
  const outcome = `${countText(matched)} of ${events} settled at just what you charged.`;
  // A policy that applies to only some of the events, such as cash, has not explained the rest.
  const fitting = [...new Set(compared.map((row) => row.policy))].filter((policy) => {
    const versions = compared.filter((row) => row.policy === policy);
    return sum(versions, "checked") === checked && sum(versions, "matched") === checked;
  });
  if (matched === checked || !fitting.length) return outcome;
  return `${outcome} All would have under ${new Intl.ListFormat("en-GB", { type: "disjunction" }).format(fitting)}.`;
}

export function showShadow(state, currency) {
  const [applied, compared] = [state.applied, state.compared].map((rows) => rows
    .filter((row) => row.currency === currency && row.checked)
    .sort((a, b) => share(b) - share(a) || b.checked - a.checked));
  const cells = (row) => [
    shareNode(row),
    ...[row.checked, row.matched, row.checked - row.matched].map(countText),
    amountNode(row.deviation, state.currencies[currency].decimals, true),
  ];
  byId("shadow").hidden = !applied.length && !compared.length;
  fill("shadow-meaning", meaning(applied, compared, currency));
  fillPolicies("shadow-applied", "Applied", applied, cells);
  fillPolicies("shadow-compared", "Compared, best match first", compared, cells);
}
