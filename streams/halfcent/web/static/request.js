// Asking the worker. Every failure becomes an error with words for the user.

import { element, timeText } from "./format.js";

const TIMEOUT_MS = 4000;
export const LOOKUP_TIMEOUT_MS = 120000;

const TOKEN_REFUSED = "The worker no longer accepts this page's token. "
  + "Reload the page, and give the new web_token as the password.";

// `status` is 0 where nothing answered.
const failure = (message, status) => Object.assign(new Error(message), { status });

async function ask(path, timeoutMs, read) {
  // An address that was opened with a password in it cannot be fetched from as it is.
  const url = new URL(path, location.origin + location.pathname);
  let response, refusal;
  try {
    response = await fetch(url, { signal: AbortSignal.timeout(timeoutMs), headers: { "X-Requested-With": "fetch" } });
    if (response.ok) return await read(response);
    refusal = (await response.text()).trim();
  } catch (error) {
    throw failure(error.name === "TimeoutError" ? "The worker did not answer in time." : "The worker cannot be reached.", 0);
  }
  const { status } = response;
  const hasWords = [400, 429, 503].includes(status) && response.headers.get("Content-Type")?.startsWith("text/plain");
  if (hasWords) throw failure(refusal.replace(/^(by|period): (.)/, (_, __, first) => first.toUpperCase()).replace(/([^.?])$/, "$1."), status);
  throw failure(status === 401 ? TOKEN_REFUSED : `The worker could not answer (HTTP ${status}); see its log.`, status);
}

export const get = (path, timeoutMs = TIMEOUT_MS) => ask(path, timeoutMs, (response) => response.json());

// A browser shows nothing of a download that is refused, so the page fetches the file itself.
async function download(event) {
  event.preventDefault();
  const note = event.target.closest(".card").querySelector(".refusal");
  note.textContent = "";
  try {
    const [, name, file] = await ask(event.target.getAttribute("href"), LOOKUP_TIMEOUT_MS, async (response) =>
      [...response.headers.get("Content-Disposition").match(/filename="(.*)"/), await response.blob()]);
    const href = URL.createObjectURL(file);
    element("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), LOOKUP_TIMEOUT_MS);
  } catch (error) {
    note.textContent = `Nothing was downloaded at ${timeText(Date.now())}. ${error.message}`;
  }
}

for (const link of document.querySelectorAll("a[download]")) link.addEventListener("click", download);
