// The drift of one currency: in all, and for each policy.

import { amountNode, amountText, byId, countText, element, fill, isNegative, isZero, listText, plural, size } from "./format.js";
import { fillPolicies } from "./table.js";

function showHeadline({ state, side, isShadow, currency, decimals }) {
  const { drift, count, compared } = side.currencies[currency];
  const names = new Set(side.applied.filter((row) => row.currency === currency).map((row) => row.policy));
  const gap = `${amountText(size(drift), decimals)} ${currency} ${isNegative(drift) ? "less" : "more"} than`;
  const outcome = isZero(drift) ? "just what" : gap;
  fill("drift-title", isShadow ? "Drift in the shadow, all time" : "Applied drift, all time");
  fill("drift", amountNode(drift, decimals, true));
  fill("drift-currency", currency);
  fill("meaning", count
    ? `Rounding under ${listText(names)} has settled ${outcome} the exact amounts add up to, over ${plural(count, "transaction")}.`
    : `Nothing has been settled in ${currency}. Only a compared policy leads to it.`);
  fill("left-out", state.rejections.some(({ code }) => code === "charged_mismatch")
    && "No figure here has the events that charged_tolerance rejected, so the policies may look more alike than they are.");
  byId("others").hidden = !compared.length;
  fill("alternatives", ...compared.map((row) => element("div", {},
    element("dt", {}, row.policy, element("span", { class: "quiet" }, row.count === count ? "" : ` on ${plural(row.count, "event")}`)),
    element("dd", {}, amountNode(row.drift, decimals, true)),
  )));

  const budgets = isShadow ? [] : state.budgets.filter((budget) => budget.currency === currency);
  const limit = budgets.length && `${amountText(budgets[0].budget, decimals)} ${currency} either way, for each policy`;
  const used = budgets.map((own) => `${own.policy} ${amountText(own.drift, decimals, true)}`).join(", ");
  const sentence = state.is_budget_monthly ? `Monthly budget: ${limit}. This month so far: ${used}.` : `Budget for all time: ${limit}.`;
  fill("budget", limit ? sentence : "");
  byId("drift").parentElement.classList.toggle("over", !state.is_budget_monthly && budgets.some((own) => own.exceeded));
}

function showPolicies({ side, isShadow, currency, decimals }) {
  const money = (amount, signed) => amountNode(amount, decimals, signed);
  const titles = { applied: "Applied: what was settled", compared: "Compared: what each policy would have given" };
  fill("policies-title", `Policies${isShadow ? " in the shadow" : ""}, all time, in ${currency}`);
  for (const [scope, title] of Object.entries(titles)) {
    fillPolicies(scope, title, side[scope].filter((row) => row.currency === currency), (row) => [
      money(row.drift, true),
      scope === "applied" ? "–" : money(row.difference, true),
      money(row.settled_total),
      money(row.unrounded_total),
      ...[row.count, row.ties, row.rounded_up, row.rounded_down].map(countText),
    ]);
  }
  byId("download").hidden = isShadow;
  byId("download").href = `api/daily.csv?currency=${currency}&bom=true`;
}

export function showDrift(view) {
  showHeadline(view);
  showPolicies(view);
}
