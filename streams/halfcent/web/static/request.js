// Asking the worker. A refusal becomes an error that holds the worker's own words.

const TIMEOUT_MS = 4000;
export const LOOKUP_TIMEOUT_MS = 120000;

export async function get(path, timeoutMs = TIMEOUT_MS) {
  // An address that was opened with a password in it cannot be fetched from as it is.
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(timeoutMs) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
