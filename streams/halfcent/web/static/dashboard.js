// Polls the worker, and keeps the page in step with it.

import { clearChart, drawChart } from "./chart.js";
import { choose, chosen } from "./choices.js";
import { showDrift } from "./drift.js";
import { byId, element, fill } from "./format.js";
import { showPeriod } from "./period.js";
import { showProblems } from "./problems.js";
import { get } from "./request.js";
import { showFit } from "./shadow.js";
import { showStatus } from "./status.js";

const POLL_MS = 1000;

let state = null;
let heardAt = null;
let failure = null;
let round = 0;

// Gives what is to be shown: the live events or the shadow, in one currency. It sets the menus too.
function viewOf() {
  const byName = { live: state, shadow: state.shadow };
  const sides = Object.keys(byName).filter((name) => byName[name].applied.length);
  const name = sides.includes(chosen("side")) ? chosen("side") : sides[0] ?? "live";
  const side = byName[name];
  const codes = Object.keys(side.currencies);
  const busiest = codes.toSorted((a, b) => side.currencies[b].count - side.currencies[a].count)[0];
  const currency = [chosen("currency"), byId("currency").value].find((code) => codes.includes(code)) ?? busiest;
  fill("currency", ...codes.map((code) => element("option", {}, code)));
  byId("currency").value = currency;
  byId("side").value = name;
  byId("side-label").hidden = sides.length < 2;
  byId("range").value = chosen("range");
  byId("range").value ||= "hour";
  return { state, side, isShadow: name === "shadow", currency, decimals: state.decimals[currency] };
}

function showEmpty() {
  const where = `--broker ${state.broker} --topic ${state.topic}`;
  fill("first-step", state.is_playground
    ? "Publish a first transaction, and its drift appears here:"
    : `The worker is waiting for events on ${state.topic}. If some should have settled by now, this checks how they are read:`);
  fill("first-command", state.is_playground
    ? `echo '{"id": "tx-1", "amount": "3.545", "currency": "USD"}' |\n  halfcent publish - ${where}`
    : "halfcent doctor");
}

// Gives the address of the chart's data, if there is a chart.
function show() {
  showStatus(state, failure, heardAt);
  if (!state) return null;
  const view = viewOf();
  fill("topic", `${state.topic} at ${state.broker}`);
  for (const id of ["money", "policies", "currency-label"]) byId(id).hidden = !view.currency;
  byId("one-period").hidden = !view.currency || view.isShadow;
  byId("empty").hidden = Boolean(view.currency) || state.age_seconds === null;
  showEmpty();
  showProblems(state);
  showFit(view);
  if (!view.currency) return null;
  showDrift(view);
  if (!view.isShadow) showPeriod(view);
  return `api/history?currency=${view.currency}&range=${byId("range").value}&side=${byId("side").value}`;
}

// A newer round, begun by a change of choice, takes over from this one.
async function poll() {
  const mine = ++round;
  const answer = await get("api/dashboard").catch((error) => error);
  if (mine !== round) return;
  failure = answer instanceof Error ? answer : null;
  if (!failure) [state, heardAt] = [answer, Date.now()];
  const chart = show();
  const history = chart && !failure && await get(chart).catch(() => null);
  if (mine !== round) return;
  if (history) drawChart(chart, history, state.decimals[byId("currency").value]);
  else clearChart(chart, "The chart cannot be loaded until the worker answers.");
  setTimeout(() => mine === round && poll(), POLL_MS);
}

function showAnew() {
  if (state) clearChart(show(), "Reading.");
  poll();
}

for (const name of ["side", "currency", "range"]) {
  byId(name).addEventListener("change", () => {
    choose({ [name]: byId(name).value });
    showAnew();
  });
}
addEventListener("hashchange", showAnew);
poll();
