// The totals of one period. They need no archive, and are kept up to date until they are final.

import { askForBreakdown, drawBreakdown } from "./breakdown.js";
import { choose, chosen } from "./choices.js";
import { amountText, byId, fill, prose, sumOf } from "./format.js";
import { get, LOOKUP_TIMEOUT_MS } from "./request.js";
import { figureCells, fillPolicies, fillRows, totalOf } from "./table.js";

const LATE = "Its events that came after it had closed are booked on the day that they came.";

let view = null;
// The latest question, with its report or its error once that has come.
let asked = null;

async function load(mine) {
  mine.isLoading = true;
  try {
    [mine.report, mine.error] = [await get(`api/report?${new URLSearchParams({ period: mine.period })}`, LOOKUP_TIMEOUT_MS), null];
  } catch (error) {
    mine.error = error;
  }
  mine.isLoading = false;
  draw();
}

function statusOf({ period, report, error }, applied) {
  const { state, currency, decimals } = view;
  if (!report) return error ? error.message + (error.status === 400 ? "" : " Still trying.") : `Reading ${period}.`;
  const shares = (report.other_apps ?? []).map(({ app_id: app, applied: rows }) => {
    const total = sumOf(rows.filter((row) => row.currency === currency).map((row) => row.settled_total));
    return `A take-over has split it: app ${app} booked another ${amountText(total, decimals)} ${currency}.`;
  });
  return [
    report.final ? `${report.period} is final. ${LATE}` : `${report.period} is not final, and may still change. ${state.when_final}`,
    applied.length ? "" : `Nothing was booked in ${currency}.`,
    ...shares,
    error ? `These figures may be out of date. ${error.message}` : "",
  ].filter(Boolean).join(" ");
}

function draw() {
  const { currency, decimals } = view;
  const { report } = asked;
  const applied = (report?.applied ?? []).filter((row) => row.currency === currency);
  fill("period-status", ...prose(statusOf(asked, applied)));
  byId("period-figures").hidden = !applied.length;
  fillPolicies("period-applied", `${report?.period}, in ${currency}`, applied, figureCells(decimals));
  fillRows("period-total", "", applied.length ? [totalOf(applied)] : [], () => [`Total in ${currency}`], figureCells(decimals));
  for (const format of ["csv", "journal"]) {
    byId(`period-${format}`).href = `api/report?${new URLSearchParams({ period: asked.period, format, bom: true })}`;
  }
  drawBreakdown(view, Boolean(applied.length));
}

function ask(period, by) {
  [byId("period").value, byId("by").value] = [period, by];
  byId("one-period").querySelector(".refusal").textContent = "";
  asked = { period, by };
  askForBreakdown(period, by, view.state.has_archive, draw);
  load(asked);
}

export function showPeriod(latest) {
  view = latest;
  const period = chosen("period") || view.state.today.slice(0, 7);
  if (period !== asked?.period || chosen("by") !== asked.by) ask(period, chosen("by"));
  else if (!(asked.isLoading || asked.report?.final || asked.error?.status === 400)) load(asked);
  draw();
}

byId("period-form").addEventListener("submit", (event) => {
  event.preventDefault();
  choose({ period: byId("period").value.trim(), by: byId("by").value.trim() });
  asked = null;
  showPeriod(view);
});
