// Polls the worker, and keeps the page in step with it.

import { drawChart } from "./chart.js";
import {
  amountNode, amountText, byId, countText, durationText, element, fill, isNegative, isZero, size, timeText,
} from "./format.js";
import { showPeriod } from "./period.js";
import { get } from "./request.js";
import "./search.js";
import { showShadow } from "./shadow.js";
import { fillPolicies } from "./table.js";

const POLL_MS = 1000;

// The choices live in the address, so that they survive a reload and can be shared.
const choices = new URLSearchParams(location.hash.slice(1));
let latest = null;
let heardAt = null;
let round = 0;

function chooseCurrency(state) {
  const codes = Object.keys(state.currencies);
  fill("currency", ...codes.map((code) => element("option", {}, code)));
  if (codes.length && !codes.includes(choices.get("currency"))) {
    const count = (code) => state.currencies[code].count;
    choices.set("currency", codes.reduce((best, code) => (count(code) > count(best) ? code : best)));
  }
  byId("currency").value = choices.get("currency");
  return codes.length ? choices.get("currency") : null;
}

function showAlerts(state, isLost) {
  const alerts = [];
  if (isLost) {
    const since = heardAt ? ` These figures are from ${timeText(heardAt)}.` : "";
    alerts.push(["warn", `The connection to the worker is lost.${since} Still trying.`]);
  } else if (state.stale) {
    const age = state.age_seconds === null ? "" : " These figures are stale.";
    alerts.push(["warn", `The worker cannot read Kafka at ${state.broker}.${age}`]);
  } else if (state.problem) {
    alerts.push(["warn", `This worker is not ready: ${state.problem}.`]);
  }
  if (state?.expired) {
    alerts.push(["bad", `${countText(state.expired)} input offsets expired, or were compacted away, before they were read.`]);
  }
  for (const warning of state?.warnings ?? []) alerts.push(["bad", warning]);
  if (state?.window_cut_short.length) {
    const where = `partition${state.window_cut_short.length > 1 ? "s" : ""} ${state.window_cut_short.join(", ")}`;
    alerts.push(["warn", `The duplicate window is cut short in ${where}: it is full, and forgets ids before their time. `
      + "A repeat of one of those settles again. Raise duplicate_window_ids."]);
  }
  for (const { policy, currency, drift, budget } of (state?.budgets ?? []).filter((b) => b.exceeded)) {
    const { decimals } = state.currencies[currency];
    const figures = `${amountText(drift, decimals, true)} ${currency}, past its budget of ${amountText(budget, decimals)}`;
    alerts.push(["bad", `Over budget: ${policy} has drifted ${figures}.`]);
  }
  fill("alerts", ...alerts.map(([kind, text]) => element("div", { class: `alert ${kind}` }, text)));
  fill("connection", isLost ? "Connection lost" : state.stale ? "Stale" : "Live");
  byId("connection").className = isLost || state.stale ? "" : "live";
}

function showHeadline(state, currency) {
  const { drift, count, decimals } = state.currencies[currency];
  const names = new Set(state.applied.filter((row) => row.currency === currency).map((row) => row.policy));
  const traffic = `${countText(count)} transaction${count === 1 ? "" : "s"}`;
  const gap = `${amountText(size(drift), decimals)} ${currency} ${isNegative(drift) ? "less" : "more"} than`;
  const outcome = isZero(drift) ? "just what" : gap;
  fill("drift", amountNode(drift, decimals, true));
  fill("drift-currency", currency);
  fill("meaning", count
    ? `Rounding under ${new Intl.ListFormat("en-GB").format(names)} has settled ${outcome} the exact amounts add up to, over ${traffic}.`
    : `Nothing has been settled in ${currency}. Only a compared policy leads to it.`);
  const budgets = (state.budgets ?? []).filter((budget) => budget.currency === currency);
  fill("budget", budgets.length ? `Budget: ${amountText(budgets[0].budget, decimals)} ${currency} either way, for each policy.` : "");
  byId("drift").parentElement.classList.toggle("over", budgets.some((budget) => budget.exceeded));
}

function showPolicies(state, currency) {
  const { decimals, count, compared } = state.currencies[currency];
  const money = (amount, signed) => amountNode(amount, decimals, signed);
  const titles = { applied: "Applied: what was settled", compared: "Compared: what each policy would have given" };
  for (const [scope, title] of Object.entries(titles)) {
    fillPolicies(scope, title, state[scope].filter((row) => row.currency === currency), (row) => [
      money(row.drift, true),
      scope === "applied" ? "–" : money(row.difference, true),
      money(row.settled_total),
      money(row.unrounded_total),
      ...[row.count, row.ties, row.rounded_up, row.rounded_down].map(countText),
    ]);
  }
  byId("others").hidden = !compared.length;
  fill("alternatives", ...compared.map((row) => element("div", {},
    element("dt", {}, row.policy, element("span", { class: "quiet" }, row.count === count ? "" : ` on ${countText(row.count)}`)),
    element("dd", {}, amountNode(row.drift, decimals, true)),
  )));
  byId("download").href = `api/daily.csv?currency=${currency}`;
}

function showTraffic(state) {
  for (const [name, count] of Object.entries(state.counts)) fill(name, countText(count));
  for (const name of ["skipped", "warnings"]) byId(name).parentElement.hidden = !(name in state.counts);
  fill("throughput", state.stale ? "–" : countText(state.settled_per_second));
  fill("lag", state.stale ? "–" : countText(state.lag));
  fill("window", state.window_span_seconds === null ? "–" : durationText(state.window_span_seconds));
  byId("rejections").hidden = !state.counts.rejected;
  fill("codes", ...state.rejected_by_code.map(([code, count]) =>
    element("li", {}, `${code} `, element("strong", {}, countText(count)))));
  fill("latest", ...state.latest_rejections.map((note) => element("li", {},
    element("strong", {}, note.code),
    element("span", { class: "quiet" }, ` ${note.source}, ${timeText(note.at_ms)}`),
    element("div", {}, note.message),
  )));
}

function showWarnings(state) {
  byId("warned").hidden = !state.warning_kinds.length;
  fill("warning-kinds", ...state.warning_kinds.map((kind) => element("li", {},
    element("strong", {}, `${kind.code} ${kind.path}`),
    element("span", { class: "quiet" },
      ` ${countText(kind.count)} event${kind.count === 1 ? "" : "s"}, the latest ${kind.source}, ${timeText(kind.at_ms)}`),
    element("div", {}, kind.message),
  )));
}

function show(state) {
  const currency = chooseCurrency(state);
  fill("topic", `${state.topic} at ${state.broker}`);
  byId("money").hidden = byId("currency-label").hidden = !currency;
  byId("empty").hidden = Boolean(currency) || state.age_seconds === null;
  fill("first-command", `echo '{"id": "tx-1", "amount": "3.545", "currency": "USD"}' |\n`
    + `  halfcent publish - --broker ${state.broker} --topic ${state.topic}`);
  showAlerts(state, false);
  showTraffic(state);
  showWarnings(state);
  if (currency) {
    showHeadline(state, currency);
    showShadow(state, currency);
    showPolicies(state, currency);
    showPeriod(state, currency);
  }
  return currency;
}

// A newer round, begun by a change of choice, takes over from this one.
async function poll() {
  const mine = ++round;
  try {
    const state = await get("api/dashboard");
    if (mine !== round) return;
    [latest, heardAt] = [state, Date.now()];
    const currency = show(state);
    if (currency) {
      const history = await get(`api/history?currency=${currency}&range=${byId("range").value}`);
      if (mine === round) drawChart(history, state.currencies[currency].decimals);
    }
  } catch {
    showAlerts(latest, true);
  }
  setTimeout(() => mine === round && poll(), POLL_MS);
}

byId("range").value = choices.get("range");
byId("range").value ||= "hour";
for (const name of ["currency", "range"]) {
  byId(name).addEventListener("change", () => {
    choices.set(name, byId(name).value);
    history.replaceState(null, "", `#${choices}`);
    if (latest) show(latest);
    poll();
  });
}
poll();
