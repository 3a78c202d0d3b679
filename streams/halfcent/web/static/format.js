// Amounts are strings, and stay strings: a JavaScript number would lose their digits.

export const byId = (id) => document.getElementById(id);

// Strings among the children become text nodes, so users' text is never read as markup.
export function element(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Changes only the nodes that differ, so that a selection, the focus or a click is not disturbed.
function update(node, next) {
  const [own, wanted] = [[...node.childNodes], [...next.childNodes]];
  wanted.forEach((child, at) => {
    if (!own[at]) node.append(child);
    else if (own[at].cloneNode().isEqualNode(child.cloneNode())) update(own[at], child);
    else own[at].replaceWith(child);
  });
  for (const spare of own.slice(wanted.length)) spare.remove();
}

export const fill = (id, ...children) => update(byId(id), element("div", {}, ...children.filter(Boolean)));

// The worker writes commands between backticks.
export const prose = (text) => text.split(/`([^`]+)`/).map((part, at) => (at % 2 ? element("code", {}, part) : part));

export const isZero = (amount) => !/[1-9]/.test(amount);
export const isNegative = (amount) => amount.startsWith("-");
export const size = (amount) => amount.replace("-", "");

// Whole numbers of any size are exact, so amounts are added and compared in their smallest unit.
const decimalsOf = (amount) => (amount.split(".")[1] ?? "").length;
const unitsOf = (amount, decimals) => BigInt(amount.replace(".", "") + "0".repeat(decimals - decimalsOf(amount)));

export function sumOf(amounts) {
  const decimals = amounts.reduce((most, amount) => Math.max(most, decimalsOf(amount)), 1);
  const units = amounts.reduce((sum, amount) => sum + unitsOf(amount, decimals), 0n);
  const digits = size(String(units)).padStart(decimals + 1, "0");
  return `${units < 0n ? "-" : ""}${digits.slice(0, -decimals)}.${digits.slice(-decimals)}`;
}

export function compareSizes(a, b) {
  const decimals = Math.max(decimalsOf(a), decimalsOf(b));
  return Number(unitsOf(size(a), decimals) - unitsOf(size(b), decimals));
}

// Trailing zeros go, down to the currency's own decimals. No other digit does.
export function amountText(amount, decimals, signed = false) {
  const [whole, fraction = ""] = size(amount).split(".");
  const digits = fraction.replace(/0+$/, "").padEnd(decimals, "0");
  const sign = isNegative(amount) ? "−" : signed && !isZero(amount) ? "+" : "";
  return sign + whole.replace(/\B(?=(\d{3})+$)/g, ",") + (digits && "." + digits);
}

// The digits beyond the minor unit are set smaller, so that the figure reads at a glance.
export function amountNode(amount, decimals, signed = false) {
  const text = amountText(amount, decimals, signed);
  const point = text.indexOf(".");
  const cut = point < 0 ? text.length : point + (decimals && decimals + 1);
  return element("span", {}, text.slice(0, cut), element("span", { class: "tail" }, text.slice(cut)));
}

export const countText = (count) => Math.round(count).toLocaleString("en-US");
export const plural = (count, noun) => `${countText(count)} ${noun}${count === 1 ? "" : "s"}`;
export const listText = (names, type = "conjunction") => new Intl.ListFormat("en-GB", { type }).format(names);

export function durationText(seconds) {
  if (seconds < 120) return `${Math.max(0, Math.floor(seconds))} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return `${Math.floor(seconds / 3600)} h`;
}

export const timeText = (time) => new Date(time).toISOString().slice(0, 19).replace("T", " ") + " UTC";
