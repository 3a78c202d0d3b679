// What became of one id, as `halfcent trace` tells it.

import { choose, chosen } from "./choices.js";
import { byId, countText, element, fill, prose, timeText } from "./format.js";
import { get, LOOKUP_TIMEOUT_MS } from "./request.js";

let round = 0;
let searched = "";

// A record whose id could not be read is named by its place.
export const idLink = ({ id, source }) => (id
  ? element("a", { href: `#${new URLSearchParams({ id })}`, "data-id": id }, id)
  : `a record with no readable id, at ${source}`);

const relatedNode = (other) => element("span", {}, idLink(other), ` at ${other.settled_amount} ${other.settled_currency}`);

function recordNode([record, ...alike]) {
  const published = [
    record.source,
    record.published_at && timeText(record.published_at),
    alike.length && `and ${countText(alike.length)} more times up to ${alike.at(-1).source}`,
  ];
  const details = [
    ["account", record.account],
    ["time", record.time && timeText(record.time)],
    ["published", published.filter(Boolean).join(", ")],
    ["forwarded", record.forwarded_to],
    [record.event ? "event" : "dead letter", record.written_to],
    ["code", record.code],
    ...Object.entries(record.explanation ?? {}),
    ["charged", record.charged],
    ["deviation", record.deviation],
    ["booked on", record.booked_on],
    ["its charge", record.charge && relatedNode(record.charge)],
    ...(record.refunds ?? []).map((refund) => ["refunded by", relatedNode(refund)]),
    ["voided by", record.voided_by && relatedNode(record.voided_by)],
    ...(record.warnings ?? []).map((warning) => ["warning", `${warning.message} [${warning.code}]`]),
  ].filter(([, text]) => text);
  const times = alike.length ? ` × ${countText(alike.length + 1)}` : "";
  return element("li", {},
    element("strong", {}, record.outcome + times + (record.voided_by ? ", then voided" : "")), ": ", ...prose(record.why),
    element("dl", {}, ...details.flatMap(([label, text]) => [element("dt", {}, label), element("dd", {}, text)])),
  );
}

// Records that did not settle, and for the same reason, are shown as one.
function grouped(records) {
  const groups = new Map();
  for (const record of records) {
    const key = record.event ? record : JSON.stringify([record.outcome, record.account, record.why]);
    (groups.get(key) ?? groups.set(key, []).get(key)).push(record);
  }
  return [...groups.values()];
}

async function search(id) {
  const mine = ++round;
  choose({ id });
  searched = byId("search-id").value = id;
  fill("search-status", id && "Searching.");
  fill("found");
  if (!id) return;
  const answer = await get(`api/trace?${new URLSearchParams({ id })}`, LOOKUP_TIMEOUT_MS).catch((error) => error);
  if (mine !== round) return;
  if (answer instanceof Error) return fill("search-status", ...prose(`The search failed. ${answer.message}`));
  const { records, partial, searched_offsets: reach } = answer;
  fill("search-status", ...prose((records.length ? "" : "No record with this id was found. ") + (partial
    ? `In Kafka, only the latest ${countText(reach)} offsets of each partition were searched. \`halfcent trace\` searches all.`
    : "")));
  fill("found", ...grouped(records).map(recordNode));
}

async function goTo(id) {
  byId("search").focus();
  await search(id);
  byId("search").scrollIntoView();
}

byId("search-form").addEventListener("submit", (event) => {
  event.preventDefault();
  search(byId("search-id").value);
});
document.addEventListener("click", (event) => {
  if (!event.target.dataset.id || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  goTo(event.target.dataset.id);
});
addEventListener("hashchange", () => chosen("id") !== searched && (chosen("id") ? goTo : search)(chosen("id")));
if (chosen("id")) goTo(chosen("id"));
