// The report on one day, month or year, and its breakdown.

import { amountNode, byId, countText, element, fill } from "./format.js";
import { get, LOOKUP_TIMEOUT_MS } from "./request.js";
import { fillPolicies, fillRows } from "./table.js";

const ROWS_SHOWN = 100;

let asked = null;
let report = null;
let shownCurrency = null;
let shownDecimals = 0;

async function load() {
  const mine = asked;
  try {
    const answer = await get(`api/report?${mine}`, LOOKUP_TIMEOUT_MS);
    if (mine !== asked) return;
    report = answer;
    draw();
  } catch (error) {
    if (mine !== asked) return;
    report = null;
    byId("period-figures").hidden = true;
    fill("period-status", error.message);
  }
}

function draw() {
  const inCurrency = (rows) => rows.filter((row) => row.currency === shownCurrency);
  const cells = (row) => [
    amountNode(row.drift, shownDecimals, true), amountNode(row.settled_total, shownDecimals), countText(row.count),
  ];
  const [applied, by] = [inCurrency(report.applied), inCurrency(report.by ?? [])];
  fill("period-status", [
    `${report.period} is ${report.final ? "final" : "not final, and may still change"}.`,
    applied.length ? "" : ` Nothing was booked in ${shownCurrency}.`,
    report.by_problem ? ` The breakdown is incomplete. ${report.by_problem}.` : "",
  ].join(""));
  byId("period-figures").hidden = !applied.length;
  fillPolicies("period-applied", "Applied", applied, cells);
  const cut = by.length > ROWS_SHOWN ? `: the first ${ROWS_SHOWN} of ${countText(by.length)}. The CSV has all` : "";
  const name = (row) => [row.value ?? element("span", { class: "quiet" }, "(none)")];
  fillRows("period-by", `By ${asked.get("by")}${cut}`, by.slice(0, ROWS_SHOWN), name, cells);
  byId("period-csv").href = `api/report?${asked}&format=csv`;
  byId("period-journal").href = `api/report?period=${report.period}&format=journal`;
}

function ask() {
  const fields = [...new FormData(byId("period-form"))].map(([name, text]) => [name, text.trim()]);
  asked = new URLSearchParams(fields.filter(([, text]) => text));
  report = null;
  fill("period-status", "Reading.");
  load();
}

// A breakdown reads the whole period from the archive, so only plain totals are kept up to date.
export function showPeriod(state, currency) {
  [shownCurrency, shownDecimals] = [currency, state.currencies[currency].decimals];
  byId("by-label").hidden = !state.has_archive;
  if (!asked) {
    byId("period").value = state.today.slice(0, 7);
    ask();
  } else if (report) {
    draw();
    if (!report.final && !report.by) load();
  }
}

byId("period-form").addEventListener("submit", (event) => {
  event.preventDefault();
  ask();
});
