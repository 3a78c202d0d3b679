// What became of one id, as `halfcent trace` tells it.

import { byId, element, fill } from "./format.js";
import { get, LOOKUP_TIMEOUT_MS } from "./request.js";

let round = 0;

const relatedText = (other) => `${other.id} at ${other.settled_amount} ${other.settled_currency}`;

function recordNode(record) {
  const details = [
    ["account", record.account],
    ["published", record.source],
    ["forwarded", record.forwarded_to],
    [record.event ? "event" : "dead letter", record.written_to],
    ["code", record.code],
    ...Object.entries(record.explanation ?? {}),
    ["its charge", record.charge && relatedText(record.charge)],
    ...(record.refunds ?? []).map((refund) => ["refunded by", relatedText(refund)]),
    ...(record.warnings ?? []).map((warning) => ["warning", `${warning.message} [${warning.code}]`]),
  ].filter(([, text]) => text);
  return element("li", {},
    element("strong", {}, record.outcome), `: ${record.why}`,
    element("dl", {}, ...details.flatMap(([label, text]) => [element("dt", {}, label), element("dd", {}, text)])),
  );
}

async function search(id) {
  try {
    const { records, partial } = await get(`api/trace?${new URLSearchParams({ id })}`, LOOKUP_TIMEOUT_MS);
    const status = (records.length ? "" : "No record with this id was found. ")
      + (partial ? "Only the latest records in Kafka were searched. The command “halfcent trace” searches all." : "");
    return { status, records };
  } catch (error) {
    return { status: error.message, records: [] };
  }
}

byId("search-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const mine = ++round;
  fill("search-status", "Searching.");
  fill("found");
  const { status, records } = await search(byId("search-id").value);
  if (mine !== round) return;
  fill("search-status", status);
  fill("found", ...records.map(recordNode));
});
