// Amounts are strings, and stay strings: a JavaScript number would lose their digits.

export const byId = (id) => document.getElementById(id);

// Strings among the children become text nodes, so users' text is never read as markup.
export function element(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Leaves unchanged content alone, so that a selection or a screen reader is not disturbed.
export function fill(id, ...children) {
  const next = element("div", {}, ...children);
  if (byId(id).innerHTML !== next.innerHTML) byId(id).replaceChildren(...next.childNodes);
}

export const isZero = (amount) => !/[1-9]/.test(amount);
export const isNegative = (amount) => amount.startsWith("-");
export const size = (amount) => amount.replace("-", "");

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

export function durationText(seconds) {
  if (seconds < 120) return `${Math.max(0, Math.floor(seconds))} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return `${Math.floor(seconds / 3600)} h`;
}

export const timeText = (ms) => new Date(ms).toISOString().slice(0, 19).replace("T", " ") + " UTC";
