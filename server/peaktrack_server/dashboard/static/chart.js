// One chart of trials: dots, a line through the leading ones, changes, and the recommendation.

import { byId, element } from "./elements.js";
import { number } from "./words.js";

const MARGIN = { top: 12, right: 12, bottom: 22 };
const KINDS = ["far", "observed", "near", "unusable", "voided"];
// With less room than this between changes, lines across the chart would hide the trials.
const PIXELS_PER_CHANGE_LINE = 20;
const TIME_FORMAT = d3.time.format.multi([
  [":%S.%L", (date) => date.getMilliseconds()],
  ["%H:%M:%S", (date) => date.getSeconds()],
  ["%H:%M", (date) => date.getMinutes() || date.getHours()],
  ["%b %-d", () => true],
]);

// `plot` has: dots, leaders, changes, xOf(dot), isTime, yOf(dot), recommended, log, label,
// describe(dot), and maybe a fixed domain. For choices it has steps, their labels. For an angle it
// has tickValue(tick), and longestStep, past which the line would go the long way round.
export function drawChart(container, plot) {
  const { dots, xOf, yOf } = plot;
  if (!dots.length) {
    container.replaceChildren(element("p", "empty", "No results yet."));
    return;
  }
  const { clientWidth: width, clientHeight: height } = container;
  const bottom = height - MARGIN.bottom;
  const { y, ticks, labels } = verticalScale(plot, bottom);
  const left = Math.max(40, 14 + 6.5 * d3.max(labels, (label) => label.length) || 0);
  const right = width - MARGIN.right;
  const [first, last] = d3.extent(dots, xOf);
  const x = (plot.isTime ? d3.time.scale() : d3.scale.linear())
    .domain(first < last ? [first, last] : [first - 1, last + 1])
    .range([left + 4, right - 4]);

  container.replaceChildren();
  const svg = d3.select(container).append("svg").attr({ width, height, role: "img" });
  svg.attr("aria-label", plot.label);
  const path = (className, d) => svg.append("path").attr({ class: className, d });

  const yAxis = d3.svg.axis().scale(y).orient("left").tickSize(left - right, 0).tickPadding(6);
  yAxis.tickValues(ticks).tickFormat((_, index) => labels[index]);
  svg.append("g").attr({ class: "axis y", transform: `translate(${left},0)` }).call(yAxis);
  const xAxis = d3.svg.axis().scale(x).orient("bottom").tickSize(4, 0);
  // d3 takes the number of ticks as a wish, and may give twice as many.
  const room = Math.max(2, (right - left) / 80);
  const offered = x.ticks(Math.max(2, room / 1.5));
  const xTicks = offered.filter((_, index) => index % Math.ceil(offered.length / room) === 0);
  xAxis.tickValues(xTicks.filter((tick) => Number.isInteger(+tick) && x(tick) < width - 24));
  xAxis.tickFormat(plot.isTime ? TIME_FORMAT : d3.format(",d"));
  svg.append("g").attr({ class: "axis x", transform: `translate(0,${bottom})` }).call(xAxis);

  const isCrowded = plot.changes.length * PIXELS_PER_CHANGE_LINE > right - left;
  for (const dot of plot.changes) {
    path("change", `M${x(xOf(dot))},2V${isCrowded ? MARGIN.top - 3 : bottom}`);
  }
  // A trial with no value lies on the floor, and one beyond the scale on its edge.
  const place = (dot) => [x(xOf(dot)), yOf(dot) === null ? bottom - 3 : y(yOf(dot))];
  const shown = dots.filter((dot) => yOf(dot) !== null || (plot.showsNoValue && dot.value === null));
  for (const kind of KINDS) {
    const marks = shown.filter((dot) => dot.kind === kind).map((dot) => `M${place(dot)}h0`);
    if (marks.length) path(`dots ${kind} ${dots.length < 150 ? "few" : ""}`, marks.join(""));
  }
  const level = (index) => (plot.leaders[index] === null ? null : yOf(dots[plot.leaders[index]]));
  const line = d3.svg.line().interpolate("step-after").defined((_, index) => level(index) !== null);
  line.x((dot) => x(xOf(dot))).y((_, index) => y(level(index)));
  path("leader", plot.longestStep ? brokenSteps(plot, level, x, y) : line(dots));
  if (plot.recommended !== null) {
    path("recommended", `M${left},${y(plot.recommended)}H${right}`);
    svg.append("circle").attr({ class: "now", cx: right, cy: y(plot.recommended), r: 4 });
  }
  followPointer(svg, shown, place, plot.describe);
}

// Where an angle leaves the chart at one edge, its line begins anew at the other.
function brokenSteps({ dots, xOf, longestStep }, level, x, y) {
  const parts = dots.map((dot, index) => {
    const [before, now] = [index ? level(index - 1) : null, level(index)];
    if (now === null) return "";
    const jump = `M${x(xOf(dot))},${y(now)}`;
    if (before === null) return jump;
    return `H${x(xOf(dot))}${Math.abs(now - before) > longestStep ? jump : `V${y(now)}`}`;
  });
  return parts.join("") || null;
}

function verticalScale({ dots, yOf, recommended, log, domain, steps, tickValue }, bottom) {
  let [low, high] = domain ?? d3.extent([...dots.map(yOf), recommended]);
  if (low === undefined) [low, high] = [0, 1];
  const isLog = log && high > 10 * low && low > 0;
  if (!isLog) {
    const finest = Math.abs(high) * (low < high ? 1e-12 : 0.05);
    const room = Math.max((high - low) * 0.06, finest) || 1;
    [low, high] = [low - room, high + room];
  }
  const y = (isLog ? d3.scale.log() : d3.scale.linear()).domain([low, high]);
  y.range([bottom - 3, MARGIN.top]).clamp(true);
  if (steps) {
    const ticks = d3.range(0, steps.length, Math.ceil(steps.length / (bottom / 14)));
    return { y, ticks, labels: ticks.map((tick) => steps[tick]) };
  }
  const wanted = Math.max(3, Math.round(bottom / 50));
  let ticks = y.ticks(wanted);
  if (ticks.length < 2) ticks = y.ticks(2 * wanted);
  if (isLog) {
    const decades = ticks.filter((tick) => Math.abs(Math.log10(tick) - Math.round(Math.log10(tick))) < 1e-9);
    ticks = decades.filter((_, index) => index % Math.ceil(decades.length / wanted) === 0);
  }
  // Sums of steps leave dust such as 1e-17 where zero is meant.
  const clean = (tick) => (!isLog && Math.abs(tick) < (high - low) * 1e-9 ? 0 : tick);
  const label = (tick) => number(clean(tickValue?.(tick) ?? tick), isLog ? 0 : high - low);
  return { y, ticks, labels: ticks.map(label) };
}

function followPointer(svg, dots, place, describe) {
  const tooltip = byId("tooltip");
  const ring = svg.append("circle").attr({ class: "pointed", r: 0 });
  svg.on("pointermove.tip", () => {
    const [x, y] = d3.mouse(svg.node());
    const distance = (dot) => Math.hypot(place(dot)[0] - x, place(dot)[1] - y);
    const nearest = dots.reduce((one, other) => (distance(other) < distance(one) ? other : one), dots[0]);
    if (!nearest) return;
    ring.attr({ cx: place(nearest)[0], cy: place(nearest)[1], r: 5 });
    tooltip.replaceChildren(...describe(nearest).map((line) => element("div", "", line)));
    tooltip.hidden = false;
    const { clientX, clientY } = d3.event;
    tooltip.style.left = `${Math.max(0, Math.min(clientX + 14, innerWidth - tooltip.offsetWidth - 8))}px`;
    tooltip.style.top = `${Math.max(0, Math.min(clientY + 14, innerHeight - tooltip.offsetHeight - 8))}px`;
  });
  svg.on("pointerleave.tip", () => {
    ring.attr("r", 0);
    tooltip.hidden = true;
  });
}

export function sparkline(values) {
  const holder = element("span", "sparkline");
  const x = d3.scale.linear().domain([0, values.length - 1]).range([1, 119]);
  const [low, high] = d3.extent(values);
  const y = d3.scale.linear().domain([low, high]).range(low < high ? [26, 2] : [14, 14]);
  const svg = d3.select(holder).append("svg").attr({ width: 120, height: 28, "aria-hidden": true });
  svg.append("path").attr("d", d3.svg.line().x((_, index) => x(index)).y(y)(values));
  return holder;
}
