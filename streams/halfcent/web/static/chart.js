// The chart of cumulative drift. Only its coordinates are floats; its legend shows the strings.

import { amountText, byId, element, fill, timeText } from "./format.js";

const DASHES = [[], [9, 5], [2, 4], [12, 4, 2, 4], [5, 5], [16, 8], [2, 9]];
const COLOURS = 5;
const HEIGHT = 260;

let plot = null;
let shape = "";
let shown = null;
// The time of the point that the arrow keys have come to.
let keyedTime = null;

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const label = (line) => (line.scope === "applied" ? "Applied" : line.policy);

// What was applied is a wide band, so a compared policy that agrees with it shows on top.
function styleOf(line, number) {
  if (line.scope === "applied") return { stroke: colour("--applied"), width: 7, dash: [] };
  const rank = number - (shown.lines[0].scope === "applied");
  return { stroke: colour(`--line-${rank % COLOURS}`), width: 2, dash: DASHES[rank % DASHES.length] };
}

function swatch({ stroke, width, dash }) {
  const canvas = element("canvas", { width: 34, height: 10, "aria-hidden": "true" });
  const pen = canvas.getContext("2d");
  Object.assign(pen, { strokeStyle: stroke, lineWidth: width });
  pen.setLineDash(dash);
  pen.moveTo(0, 5);
  pen.lineTo(34, 5);
  pen.stroke();
  return canvas;
}

function keyedPoint() {
  return shown.times.findLastIndex((time, at) => time <= keyedTime || !at);
}

function drawLegend() {
  const { times, lines, decimals } = shown;
  const pointed = plot?.cursor.idx < times.length ? plot.cursor.idx : null;
  const point = keyedTime === null ? pointed : keyedPoint();
  const items = lines.map((line, number) => {
    const value = point == null ? "" : ` ${amountText(line.drift[point], decimals, true)}`;
    return element("li", {}, swatch(styleOf(line, number)), label(line) + value);
  });
  if (point != null) items.push(element("li", { class: "quiet" }, timeText(times[point] * 1000)));
  byId("legend").replaceChildren(...items);
}

function timeLabels(_plot, ticks, _axis, _space, step) {
  const [from, to] = step >= 86400 ? [0, 10] : step >= 60 ? [11, 16] : [11, 19];
  return ticks.map((tick) => timeText(tick * 1000).slice(from, to));
}

const amountLabels = (_plot, ticks) =>
  ticks.map((tick) => tick.toLocaleString("en-US", { maximumSignificantDigits: 8 }).replace("-", "−"));

function options(lines, width) {
  const rule = { stroke: colour("--rule"), width: 1 };
  const axis = { stroke: colour("--quiet"), grid: rule, ticks: rule, font: "12px system-ui" };
  const labelWidth = (_plot, labels) => 22 + 7 * Math.max(2, ...(labels ?? []).map((text) => text.length));
  return {
    width,
    height: HEIGHT,
    padding: [10, 28, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
    scales: { y: { range: (_plot, low, high) => uPlot.rangeNum(Math.min(low, 0), Math.max(high, 0), 0.1, true) } },
    axes: [{ ...axis, values: timeLabels, space: 85, size: 32 }, { ...axis, values: amountLabels, size: labelWidth }],
    series: [{}, ...lines.map((line, number) => {
      const style = styleOf(line, number);
      return { ...style, dash: style.dash.map((length) => length * devicePixelRatio), points: { show: false } };
    })],
    hooks: { setCursor: [drawLegend] },
  };
}

// A chart of anything but `source` would mislead, so it goes.
export function clearChart(source, why) {
  if (shown?.source === source) return;
  plot?.destroy();
  [plot, shape, shown, keyedTime] = [null, "", null, null];
  fill("legend");
  fill("chart-status", why);
}

export function drawChart(source, history, decimals) {
  shown = { ...history, source, decimals };
  fill("chart-status");
  const width = byId("chart").clientWidth;
  const data = [history.times, ...history.lines.map((line) => line.drift.map(Number))];
  const wanted = [width, colour("--rule"), ...history.lines.map(label)].join();
  if (wanted === shape) {
    plot.setData(data);
  } else {
    plot?.destroy();
    plot = new uPlot(options(history.lines, width), data, byId("chart"));
    shape = wanted;
  }
  drawLegend();
}

function keyTo(point) {
  keyedTime = point === null ? null : shown.times[Math.max(0, Math.min(point, shown.times.length - 1))];
  plot.setCursor({ left: keyedTime === null ? -10 : plot.valToPos(keyedTime, "x"), top: 0 });
}

byId("chart").addEventListener("focus", ({ target }) => plot && target.matches(":focus-visible") && keyTo(Infinity));
byId("chart").addEventListener("blur", () => plot && keyTo(null));
byId("chart").addEventListener("pointermove", () => { keyedTime = null; });
byId("chart").addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
  if (!(plot && step)) return;
  event.preventDefault();
  keyTo((keyedTime === null ? shown.times.length : keyedPoint()) + step);
  fill("chart-value", [...byId("legend").children].map((item) => item.textContent).join(", "));
});
