// A period by account, party, tax or a metadata field. It reads the archive, so only when asked.

import { byId, compareSizes, countText, element, fill, prose, timeText } from "./format.js";
import { get, LOOKUP_TIMEOUT_MS } from "./request.js";
import { figureCells, fillRows, totalOf } from "./table.js";

const ROWS_SHOWN = 100;
const NO_ARCHIVE = "A breakdown needs the archive. Set archive_url for the workers, and run `halfcent archive`.";
const NONE_MEANS = {
  party: "“(none)” holds the events with no split, and all the drift.",
  tax: "“(none)” holds all that is not tax: invoices' net amounts, other events, and the drift.",
};
const OUTSIDE_TOTAL = [
  [/ withheld/, "Withheld tax is paid to the tax office by the customer, so it is no part of the total."],
  [/ before conversion to /, "Tax before conversion is in the invoice's own currency, and is no part of the total."],
];

// The latest question, with its report or its refusal once that has come.
let asked = null;
let drawn = null;

export async function askForBreakdown(period, by, hasArchive, onAnswer) {
  const mine = asked = by ? { by, query: new URLSearchParams({ period, by }), refusal: !hasArchive && NO_ARCHIVE } : null;
  byId("filter").value = "";
  if (!mine || mine.refusal) return;
  try {
    mine.report = await get(`api/report?${mine.query}`, LOOKUP_TIMEOUT_MS);
    mine.report.by.sort((a, b) => compareSizes(b.settled_total, a.settled_total));
    mine.at = Date.now();
  } catch (error) {
    mine.refusal = `There is no breakdown. ${error.message}${error.status === 400 ? "" : " Press Show to try again."}`;
  }
  onAnswer();
}

function statusOf({ by, report, refusal, at }) {
  if (!report) return refusal || "Reading the archive.";
  const hasNoValues = report.by.length && report.by.every((row) => row.value === null);
  return [
    report.final || report.closed ? "" : `The breakdown is not final: it has what was archived by ${timeText(at)}. Press Show to update it.`,
    report.closed ? "The period is closed, but its breakdown is incomplete." : "",
    report.by_problem ? `${report.by_problem}.` : "",
    hasNoValues ? `No event of ${report.period} has a value for '${by}'; check its spelling.` : "",
  ].filter(Boolean).join(" ");
}

function drawRows() {
  const { asked: { by, report, query }, currency, decimals } = drawn;
  const reasonsOf = (row) => OUTSIDE_TOTAL.filter(([words]) => by === "tax" && words.test(row.value));
  const inTotal = (some) => some.filter((row) => !reasonsOf(row).length);
  const nameOf = (row) => (row.value === null ? "(none)" : row.value || "(blank)");
  const rows = report.by.filter((row) => row.currency === currency);
  const wanted = byId("filter").value.trim().toLowerCase();
  const shown = new Set(rows.filter((row) => nameOf(row).toLowerCase().includes(wanted)).slice(0, ROWS_SHOWN));
  const rest = inTotal(rows.filter((row) => !shown.has(row)));
  const sums = [[`The rest: ${countText(rest.length)} more`, rest], [`Total in ${currency}`, inTotal(rows)]]
    .filter(([, own]) => own.length)
    // An event counts under each of its parties and taxes, so those counts cannot be added up.
    .map(([name, own]) => ({ name, ...totalOf(own), ...(by in NONE_MEANS && { count: null }) }));

  fill("by-title", `${report.period} by ${by}, in ${currency}, largest first`);
  const label = (row) => [element("span", row.value ? {} : { class: "quiet" }, nameOf(row))];
  fillRows("period-by", "", [...shown], label, figureCells(decimals));
  fillRows("by-total", "", sums, (row) => [row.name], figureCells(decimals));
  const notes = new Set([...shown].flatMap((row) => (row.value === null
    ? [NONE_MEANS[by] ?? `“(none)” holds the events that have no ${by}.`]
    : reasonsOf(row).map(([, note]) => note))));
  fill("by-notes", [...notes].join(" "));
  byId("by-csv").href = `api/report?${query}&format=csv&bom=true`;
}

export function drawBreakdown({ currency, decimals }, hasEvents) {
  fill("by-status", ...(asked && hasEvents ? prose(statusOf(asked)) : []));
  byId("breakdown").hidden = !(hasEvents && asked?.report?.by.some((row) => row.currency === currency));
  if (asked?.report && (drawn?.asked !== asked || drawn.currency !== currency)) {
    drawn = { asked, currency, decimals };
    drawRows();
  }
}

byId("filter").addEventListener("input", drawRows);
