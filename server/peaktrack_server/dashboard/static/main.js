// Keeps the page that the address names up to date.

import { byId, fill } from "./elements.js";
import { showList } from "./list.js";
import { USUAL_SPAN, showStudy } from "./study.js";

const PAUSE_MS = 1000;
// However slow the server is, this page keeps it busy for only a small part of the time.
const PAUSE_PER_WAIT = 10;
const LONGEST_PAUSE_MS = 10_000;
const TIMEOUT_MS = 15_000;

const query = new URLSearchParams(location.search);
const name = query.get("study");
const page = byId(name === null ? "list" : "study");
let view, timer, pointer, latestRequest = 0;

function address() {
  const number = query.get("page") ?? 0;
  const [path, fields] = name === null
    ? ["api/studies", { find: query.get("find") ?? "", page: number }]
    : ["api/study", { name, last: query.get("last") ?? USUAL_SPAN, page: number }];
  // Not relative: fetch refuses an address with a password in it, as a kiosk's may have.
  return new URL(`${path}?${new URLSearchParams(fields)}`, location.origin + location.pathname);
}

async function load() {
  let response, text;
  try {
    response = await fetch(address(), { signal: AbortSignal.timeout(TIMEOUT_MS) });
    text = await response.text();
  } catch {
    return { error: "the server does not answer" };
  }
  const isJson = response.headers.get("Content-Type")?.startsWith("application/json");
  return isJson ? JSON.parse(text) : { error: text.trim().slice(0, 200) || response.statusText };
}

async function refresh() {
  clearTimeout(timer);
  if (document.hidden && view) return;
  const [request, started] = [++latestRequest, performance.now()];
  const answer = await load();
  if (request !== latestRequest) return;
  const pause = PAUSE_PER_WAIT * (performance.now() - started);
  timer = setTimeout(refresh, Math.min(Math.max(PAUSE_MS, pause), LONGEST_PAUSE_MS));
  showTrouble(answer);
  if (answer.error) return;
  view = answer;
  draw();
}

function draw() {
  page.hidden = false;
  (name === null ? showList : showStudy)(view, query);
  // The chart under the pointer has been replaced, and will never report that it was left.
  if (!isPointing()) byId("tooltip").hidden = true;
}

function isPointing() {
  return pointer && document.elementFromPoint(pointer.clientX, pointer.clientY)?.closest(".chart");
}

// Old figures must never pass for live ones.
function showTrouble({ error, damaged }) {
  byId("trouble").hidden = !error;
  page.classList.toggle("stale", Boolean(error));
  if (!error) return;
  const since = view ? ` Below is how things stood at ${new Date(view.now * 1000).toLocaleTimeString()}.` : "";
  const verdict = damaged ? "Damaged" : "Not live";
  fill(byId("trouble"), `${verdict}: ${error.replace(/\.$/, "")}.${since}`);
  document.title = `${verdict} · peaktrack`;
}

function choose(key, value) {
  query.set(key, value);
  const here = new URL(document.URL);
  here.search = query;
  history.replaceState(null, "", here);
  refresh();
}

fill(byId("name"), name ?? "Studies");
byId("find").value = query.get("find") ?? "";
byId("find").addEventListener("input", ({ target }) => {
  query.delete("page");
  choose("find", target.value);
});
page.addEventListener("click", ({ target }) => {
  if (target.dataset.key) choose(target.dataset.key, target.dataset.value);
});
addEventListener("pointermove", (event) => (pointer = event));
addEventListener("resize", () => view && draw());
document.addEventListener("visibilitychange", refresh);
refresh();
