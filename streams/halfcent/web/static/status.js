// The first screen: whether all is well, what is not, and which policy applies.

import { amountText, byId, countText, durationText, element, fill, listText, plural, prose, timeText } from "./format.js";
import { idLink } from "./search.js";

// Rejections and warnings that are older than this no longer count as trouble.
const RECENT_MS = 24 * 3600 * 1000;

const newest = (notes) => notes.reduce((a, b) => (b.at_ms > a.at_ms ? b : a), { at_ms: 0 });

function jumpTo(id, text) {
  return element("button", { class: "link", "data-jump": id }, text);
}

function connectionAlerts(state, failure, heardAt) {
  const since = state?.age_seconds == null ? "" : ` These figures are from ${timeText(heardAt - 1000 * state.age_seconds)}.`;
  if (failure?.status === 401) return [["bad", failure.message + since]];
  if (failure) return [["warn", `The connection to the worker is lost.${since} Still trying.`]];
  if (state.stale) return [["warn", `The worker cannot read Kafka at ${state.broker}.${since} \`halfcent doctor\` says why.`]];
  return state.problem ? [["warn", `This worker is not ready: ${state.problem}.`]] : [];
}

function* appAlerts(state) {
  if (state.expired) {
    yield ["bad", `${countText(state.expired)} input offsets expired, or were compacted away, before they were read. `
      + "`halfcent audit` names them."];
  }
  for (const warning of state.warnings) yield ["bad", warning];
  for (const { policy, currency, drift, budget } of state.budgets.filter((own) => own.exceeded)) {
    const decimals = state.decimals[currency];
    const [when, kind] = state.is_budget_monthly ? [" this month", "monthly budget"] : ["", "budget"];
    yield ["bad", `Over budget: ${policy} has drifted ${amountText(drift, decimals, true)} ${currency}${when}, `
      + `past its ${kind} of ${amountText(budget, decimals)}. Choose a policy that drifts less, or raise drift_budgets.`];
  }
  if (state.differing_terms.length) {
    yield ["warn", `Partitions run under different terms (${state.differing_terms.join("; ")}), so equal events may `
      + "settle differently. Give every worker the same configuration."];
  }
  if (state.window_cut_short.length) {
    const where = `partition${state.window_cut_short.length > 1 ? "s" : ""} ${state.window_cut_short.join(", ")}`;
    yield ["warn", `The duplicate window is cut short in ${where}: it is full, and forgets ids before their time. `
      + "A repeat of one of those settles again. Raise duplicate_window_ids."];
  }
  const checked = (state.applied.length ? state : state.shadow).fit?.applied ?? [];
  const differing = checked.reduce((count, row) => count + row.checked - row.matched, 0);
  if (differing) {
    yield ["warn", `${plural(differing, state.applied.length ? "live event" : "shadow event")} settled at another amount than you charged. `, jumpTo("shadow", "See which policy fits")];
  }
  const [rejected, warned] = [state.rejections.flatMap((own) => own.latest), state.warning_kinds].map(newest);
  const latest = (note) => [`. The latest is `, idLink(note), `, ${durationText((state.now_ms - note.at_ms) / 1000)} ago. `];
  if (state.now_ms - rejected.at_ms < RECENT_MS) {
    yield ["warn", `${plural(state.counts.rejected, "event")} rejected so far`, ...latest(rejected), jumpTo("rejections", "See why")];
  }
  if (state.now_ms - warned.at_ms < RECENT_MS) {
    yield ["warn", `${plural(state.counts.warnings, "warning")} on settled events`, ...latest(warned), jumpTo("warned", "See which")];
  }
}

function showPolicyNow(state) {
  const { policy, description, by_rules: byRules } = state.policies_now;
  fill("policy-now", "The policy now is ", element("strong", {}, policy),
    description.startsWith(`${policy} `) ? `,${description.slice(policy.length)}.` : `: ${description}.`,
    byRules.length ? ` Rules choose ${listText(byRules, "disjunction")} for some events.` : "");
  const shadow = "settle to the shadow topic, and are in no period or journal.";
  const sentences = {
    none: "",
    later: `This is a shadow run: all events ${shadow} Set live_from to a day to go live.`,
    coming: `This is a shadow run until ${state.live_from}: events from before that day ${shadow}`,
    past: `Live since ${state.live_from}. Events from before that day ${shadow}`,
  };
  const dated = state.live_from > state.today ? "coming" : "past";
  fill("shadow-run", sentences[state.live_from === "later" ? "later" : state.live_from ? dated : "none"]);
}

function showTraffic(state, isCurrent) {
  const isKnown = state.age_seconds !== null;
  const counts = { warnings: 0, skipped: 0, ...state.counts, voids: state.voids, "shadow-count": state.shadow_count };
  for (const [id, count] of Object.entries(counts)) fill(id, isKnown ? countText(count) : "–");
  for (const id of ["warnings", "skipped", "voids", "shadow-count"]) byId(id).parentElement.hidden = !counts[id];
  fill("throughput", isCurrent ? countText(state.settled_per_second) : "–");
  fill("lag", isCurrent ? countText(state.lag) : "–");
  fill("window", state.window_span_seconds === null ? "–" : durationText(state.window_span_seconds));
}

// `state` is the last that was heard, if any. `failure` is why there is no newer one.
export function showStatus(state, failure, heardAt) {
  const isCurrent = !failure && !state.stale;
  const alerts = [...connectionAlerts(state, failure, heardAt), ...(state ? appAlerts(state) : [])];
  fill("alerts", ...alerts.map(([kind, first, ...rest]) => element("li", { class: `alert ${kind}` }, ...prose(first), ...rest)));
  const trouble = alerts.length === 1 ? "One thing needs a look" : `${alerts.length} things need a look`;
  fill("verdict", !isCurrent ? "It is not known whether all is well" : alerts.length ? trouble : "All is well");
  byId("verdict").className = alerts.length ? "" : "well";
  const lost = failure?.status === 401 ? "Token refused" : "Connection lost";
  fill("connection", failure ? lost : state.stale ? "Stale" : "Live updates");
  document.body.classList.toggle("stale", !isCurrent);
  if (state) {
    showPolicyNow(state);
    showTraffic(state, isCurrent);
  }
}

byId("alerts").addEventListener("click", ({ target }) => {
  const card = target.dataset.jump && byId(target.dataset.jump);
  card?.focus({ preventScroll: true });
  card?.scrollIntoView();
});
