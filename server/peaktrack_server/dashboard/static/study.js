// The page of one study.

import { settingText, verticalAxis, withUnit } from "./axes.js";
import { drawChart } from "./chart.js";
import { byId, choice, element, fill, pager, table } from "./elements.js";
import { ago, clock, count, duration, number, spread } from "./words.js";

export const USUAL_SPAN = "10000";
const SPANS = [["100", "Last 100"], ["1000", "1k"], ["10000", "10k"], ["0", "All"]];
const SYMBOLS = { at_most: "≤", at_least: "≥" };
const KIND_NAMES = {
  near: "trial",
  far: "exploring",
  observed: "observed",
  unusable: "no value, or over a limit",
  voided: "voided",
};

export function showStudy(view, query) {
  const { fields, dots: rows } = view.chart;
  const dots = rows.map((row) => Object.fromEntries(fields.map((field, i) => [field, row[i]])));
  const scale = spread(dots.map((dot) => dot.value));
  document.title = `${view.health.title} · ${view.name} · peaktrack`;
  showSummary(view, view.chart.before_change, scale);
  showCharts(view, dots, scale, query);
  showTables(view, scale);
}

function showSummary({ health, status, value, stderr, now }, before, scale) {
  byId("health").className = health.level;
  fill(byId("health"), element("strong", "", health.title), element("span", "", health.reason));
  const figure = (label, text, detail) =>
    element("div", "card", element("dt", "", label), element("dd", "", text), element("dd", "detail", detail));
  const noise = status.noise ? `noise ${number(status.noise, 0, 2)}` : "";
  const details = [
    value === null && "not measured",
    stderr && `± ${number(stderr, 0, 2)}`,
    before !== null && `${number(before, scale)} before the change`,
  ];
  fill(
    byId("figures"),
    figure("Best now", number(value, scale), details.filter(Boolean).join(" · ")),
    figure("Last result", ago(status.last_result_at, now), noise),
    figure("Changes", count(status.epoch), status.epoch ? `last ${ago(status.epoch_started_at, now)}` : ""),
    figure("Trials", count(status.trials), `in ${duration(now - status.created_at)}`),
  );
}

function showCharts(view, dots, scale, query) {
  const span = query.get("last") ?? USUAL_SPAN;
  const isTime = query.get("axis") !== "trial";
  fill(byId("spans"), ...SPANS.map(([last, label]) => choice(label, "last", last, last === span)));
  fill(byId("axes"), choice("Time", "axis", "time", isTime), choice("Trial", "axis", "trial", !isTime));
  const valueLimits = view.value_limit ? [["value", view.value_limit]] : [];
  const limits = [...valueLimits, ...Object.entries(view.constraints)].map(
    ([name, { kind, limit, risk }]) => `${name} ${SYMBOLS[kind]} ${limit}${risk ? ` (risk ${risk})` : ""}`,
  );
  const better = `${view.goal === "maximize" ? "higher" : "lower"} is better`;
  fill(byId("goal"), [better, ...limits, ...view.linear.map((limit) => limit.replaceAll(" <= ", " ≤ ")), `optimizer ${view.optimizer}`].join(" · "));

  const shared = {
    dots,
    leaders: view.chart.leaders,
    changes: firstOfEachEpoch(dots),
    isTime,
    xOf: isTime ? (dot) => dot.at * 1000 : (dot) => dot.id,
    describe: (dot) => [
      `Trial ${dot.id}, ${dot.purpose}, ${clock(dot.at, view.now)}`,
      dot.value === null ? dot.state : `value ${number(dot.value, scale, 6)}`,
      ...(dot.reason ? [dot.reason] : []),
      ...view.parameters.map((p, i) => `${p.name} ${settingText(p, dot.params[i], 6)}`),
      ...view.context.map((c, i) => `${c.name} ${settingText(c, dot.context[i], 6)}`),
    ],
  };
  const domain = valueDomain(view, dots);
  const valuePlot = { yOf: (dot) => dot.value, recommended: view.value, domain, showsNoValue: true };
  drawChart(byId("value-chart"), { ...shared, ...valuePlot, label: "The value of each trial" });
  showLegend(view.chart, dots, domain);

  pager(byId("parameter-pages"), view);
  const cards = view.parameters.map(parameterCard);
  byId("parameters").replaceChildren(...cards);
  view.parameters.forEach((parameter, index) => {
    const plot = verticalAxis(parameter, (dot) => dot.params[index], dots, view.chart.mean_angles[index]);
    drawChart(cards[index].lastChild, { ...shared, ...plot, label: `The setting of ${parameter.name}` });
  });
  showContext(view.context, shared);
}

function showContext(context, shared) {
  const cards = context.map((c) => card(c, `context, ${rangeText(c)}`, settingText(c, c.now)));
  byId("context").hidden = !cards.length;
  byId("context").replaceChildren(...cards);
  context.forEach(({ name }, index) => {
    const yOf = (dot) => (dot.kind === "voided" ? null : dot.context[index]);
    let latest = null;
    const leaders = shared.dots.map((dot, i) => (latest = yOf(dot) === null ? latest : i));
    drawChart(cards[index].lastChild, { ...shared, yOf, leaders, recommended: null, label: `The context ${name}` });
  });
}

function firstOfEachEpoch(dots) {
  let epoch = dots[0]?.epoch;
  return dots.filter((dot) => dot.epoch > epoch && (epoch = dot.epoch));
}

// Far-off trials can be so bad that they would flatten the part that matters.
function valueDomain({ goal, value, chart }, dots) {
  const sign = goal === "maximize" ? 1 : -1;
  const scores = (some) =>
    some.filter((dot) => dot.value !== null).map((dot) => sign * dot.value).sort(d3.ascending);
  const all = scores(dots);
  const near = scores(dots.filter((dot) => dot.kind === "near"));
  const leading = scores(chart.leaders.filter((index) => index !== null).map((index) => dots[index]));
  if (near.length < 30 || !leading.length) return null;
  const known = value === null ? [] : [sign * value];
  const top = Math.max(all.at(-1), ...known);
  const usual = Math.min(d3.quantile(near, 0.1), d3.quantile(leading, 0.03), ...known);
  // Nor should a study that has settled be magnified until its last digits look like news.
  const floor = top - Math.max(2 * (top - usual), 0.1 * (top - d3.quantile(all, 0.1)));
  return floor > all[0] && floor < top ? d3.extent([sign * floor, sign * top]) : null;
}

function showLegend({ noisy, stride }, dots, isCropped) {
  const key = (className, text) => element("span", "", element("i", className), text);
  const kinds = Object.keys(KIND_NAMES).filter((kind) => dots.some((dot) => dot.kind === kind));
  const notes = [stride > 1 && `one trial in ${count(stride)} is drawn`, isCropped && "the worst lie on the edge"];
  byId("legend").hidden = !dots.length;
  fill(
    byId("legend"),
    key("leader", noisy ? "running median" : "best since the last change"),
    key("recommended", "recommended now"),
    key("change", "change"),
    ...kinds.map((kind) => key(`dots ${kind}`, KIND_NAMES[kind])),
    element("span", "note", notes.filter(Boolean).join("; ")),
  );
}

function parameterCard(parameter) {
  const { recommended, low, high, periodic, choices } = parameter;
  const about = choices ? `one of ${count(choices.length)}` : rangeText(parameter) + (periodic ? ", periodic" : "");
  const isAtBound = !periodic && low < high && (recommended === low || recommended === high);
  const badges = isAtBound ? [element("span", "badge warning", "at its bound")] : [];
  return card(parameter, about, ...badges, settingText(parameter, recommended));
}

function rangeText({ low, high, unit }) {
  return withUnit(`${number(low, high - low)} to ${number(high, high - low)}`, unit);
}

function card({ name, choices }, about, ...now) {
  const setting = element("span", choices ? "setting text" : "setting", ...now);
  const heading = element("h2", "", element("span", "name", name), element("small", "", about), setting);
  return element("div", "card", heading, element("div", "chart"));
}

function showTables(view, scale) {
  const { now, parameters, status } = view;
  const names = parameters.map(({ name }) => [name, "number"]);
  const setting = (params) => parameters.map((p, i) => settingText(p, params[i]));
  const shownOf = (shown, all) => (shown < all ? `${shown} of ${count(all)}` : count(all));

  const events = view.events.map((event) => [
    clock(event.at, now),
    element("span", `event event-${event.kind}`, event.kind),
    event.trial_id ? count(event.trial_id) : "",
    event.reason,
  ]);
  const eventColumns = [["Time", ""], ["Event", ""], ["Trial", "number"], ["Reason", "prose"]];
  fill(byId("events"), table(eventColumns, events, "No events."));

  const age = (epoch) =>
    epoch === status.epoch ? "this epoch" : `${status.epoch - epoch} change${status.epoch - epoch > 1 ? "s" : ""} ago`;
  const optima = view.archive.map((o) => [age(o.epoch), number(o.value, scale), ...setting(o.params)]);
  fill(byId("archive-count"), shownOf(optima.length, view.archived));
  fill(byId("archive"), table([["Measured", ""], ["Value", "number"], ...names], optima, "No optima yet."));

  const open = view.open.map((trial) => [
    count(trial.id),
    trial.purpose,
    trial.worker || "–",
    ago(trial.asked_at, now),
    ...setting(trial.params),
  ]);
  const openColumns = [["Trial", ""], ["Purpose", ""], ["Worker", ""], ["Asked", ""], ...names];
  fill(byId("open-count"), shownOf(open.length, status.open_trials));
  fill(byId("open"), table(openColumns, open, "No trial waits for a result."));
}
