// Requests to the server. Each resolves to the answer, or to { error } in words.

const TIMEOUT_MS = 15_000;

export const load = (path, fields) => request(`${path}?${new URLSearchParams(fields)}`);

export function call(method, message) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(message) };
  // Under the page's own "no-referrer", a browser may send "Origin: null", which is refused.
  return request(`peaktrack.v1.PeaktrackService/${method}`, { ...options, referrerPolicy: "same-origin" });
}

async function request(path, options = {}) {
  // Not relative: fetch refuses an address with a password in it, as a kiosk's may have.
  const address = new URL(path, location.origin + location.pathname);
  try {
    const response = await fetch(address, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
    const text = await response.text();
    const isJson = response.headers.get("Content-Type")?.startsWith("application/json");
    if (!isJson) return { error: text.trim().slice(0, 200) || `status ${response.status}` };
    const answer = JSON.parse(text);
    return response.ok ? answer : { error: answer.message || `status ${response.status}`, ...answer };
  } catch {
    return { error: "the server does not answer", isUnanswered: true };
  }
}
