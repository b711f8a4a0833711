// The chart of history and forecast, drawn at the size that it has on the screen.

import { HOUR, day, fullTime, number } from "./format.js";

const MARGIN = { left: 38, right: 6, top: 18, bottom: 24 };
const NARROW_PIXELS = 600;
const NARROW_HISTORY_HOURS = 72;
const DAY_LABEL_PIXELS = 56;

function add(svg, tag, attributes, text = "") {
  const shape = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
  return svg.appendChild(shape);
}

function roundStep(range) {
  const magnitude = 10 ** Math.floor(Math.log10(range / 5));
  return magnitude * [1, 2, 5, 10].find((factor) => range / (factor * magnitude) <= 6);
}

function scales(svg, hours) {
  const right = svg.clientWidth - MARGIN.right;
  const bottom = svg.clientHeight - MARGIN.bottom;
  const [start, end] = [hours[0].at, hours.at(-1).at + HOUR];
  const values = hours.flatMap((hour) => ("value" in hour ? [hour.value] : [hour.lower, hour.upper]));
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const step = roundStep(Math.max(most - least, 1));
  const low = Math.floor(least / step) * step;
  const high = Math.max(Math.ceil(most / step) * step, low + step);
  return {
    start, end, low, high, step, right, bottom,
    x: (time) => MARGIN.left + ((time - start) / (end - start)) * (right - MARGIN.left),
    y: (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top),
  };
}

function drawAxes(svg, { start, end, low, high, step, right, bottom, x, y }) {
  for (let value = low; value < high + step / 2; value += step) {
    add(svg, "line", { class: "rule", x1: MARGIN.left, x2: right, y1: y(value), y2: y(value) });
    add(svg, "text", { x: MARGIN.left - 6, y: y(value) + 4, "text-anchor": "end" }, number(value, 1));
  }
  const days = Math.ceil(DAY_LABEL_PIXELS / (x(start + 24 * HOUR) - x(start)));
  const midnight = new Date(start);
  for (midnight.setHours(24, 0, 0, 0); midnight < end; midnight.setDate(midnight.getDate() + days)) {
    add(svg, "line", { class: "rule", x1: x(midnight), x2: x(midnight), y1: MARGIN.top, y2: bottom + 4 });
    if (x(midnight) < right - 14) {
      add(svg, "text", { x: x(midnight), y: bottom + 18, "text-anchor": "middle" }, day(midnight));
    }
  }
}

// A value stands in the middle of its hour, and a line breaks where an hour is missing.
function trace(hours, field, { x, y }) {
  const joined = (index) => index > 0 && Math.abs(hours[index].at - hours[index - 1].at) === HOUR;
  const place = (hour) => `${x(hour.at + HOUR / 2).toFixed(1)},${y(hour[field]).toFixed(1)}`;
  return hours.map((hour, index) => (joined(index) ? `L${place(hour)}` : `M${place(hour)}h0`)).join("");
}

function describe(hour) {
  const range = hour.lower === null ? "" : ` (${number(hour.lower)} to ${number(hour.upper)})`;
  const kind = "forecast" in hour ? "forecast" : hour.imputed ? "estimated" : "reported";
  return `${fullTime(hour.at)}: ${number(hour.value ?? hour.forecast)} ${kind}${range}`;
}

function followPointer(svg, readout, hours, { x, bottom }) {
  const cursor = add(svg, "line", { class: "cursor", y1: MARGIN.top, y2: bottom, visibility: "hidden" });
  const places = hours.map((hour) => x(hour.at + HOUR / 2));
  let shown = hours.findLastIndex((hour) => "value" in hour);
  const show = (index) => {
    shown = Math.max(0, Math.min(hours.length - 1, index));
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, places[shown]);
    cursor.setAttribute("visibility", "visible");
    readout.textContent = describe(hours[shown]);
  };
  svg.onpointermove = svg.onpointerdown = (event) => {
    const distances = places.map((place) => Math.abs(event.clientX - svg.getBoundingClientRect().left - place));
    show(distances.indexOf(Math.min(...distances)));
  };
  svg.onkeydown = (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (move) show(shown + move);
  };
  readout.textContent = describe(hours[shown]);
}

export function drawChart(svg, readout, { history, forecast, cleanest, now }) {
  const timed = (hours) => hours.map((hour) => ({ ...hour, at: Date.parse(hour.time) }));
  const past = timed(history.hours).slice(svg.clientWidth < NARROW_PIXELS ? -NARROW_HISTORY_HOURS : 0);
  const ahead = timed(forecast?.hours ?? []);
  const hours = [...past, ...ahead].sort((first, second) => first.at - second.at);
  const scale = scales(svg, hours);
  const { x, y, bottom } = scale;
  svg.replaceChildren();
  drawAxes(svg, scale);
  for (const part of cleanest?.parts ?? []) {
    const [left, right] = [x(Date.parse(part.start)), x(Date.parse(part.end))];
    add(svg, "rect", { class: "window", x: left, width: Math.max(right - left, 2), y: MARGIN.top, height: bottom - MARGIN.top });
  }
  if (ahead.length) {
    const back = trace([...ahead].reverse(), "lower", scale).replace("M", "L");
    add(svg, "path", { class: "band", d: `${trace(ahead, "upper", scale)}${back}Z` });
    add(svg, "path", { class: "forecast", d: trace(ahead, "forecast", scale) });
  }
  const besideGap = (_, index) => past.slice(Math.max(0, index - 1), index + 2).some((hour) => hour.imputed);
  add(svg, "path", { class: "bridge", d: trace(past.filter(besideGap), "value", scale) });
  add(svg, "path", { class: "observed", d: trace(past.filter((hour) => !hour.imputed), "value", scale) });
  for (const hour of past.filter((one) => one.imputed)) {
    add(svg, "circle", { class: "imputed", cx: x(hour.at + HOUR / 2), cy: y(hour.value), r: 2.4 });
  }
  if (scale.start <= now && now <= scale.end) {
    add(svg, "line", { class: "now", x1: x(now), x2: x(now), y1: MARGIN.top - 3, y2: bottom });
    add(svg, "text", { x: x(now), y: MARGIN.top - 7, "text-anchor": "middle" }, "now");
  }
  followPointer(svg, readout, hours, scale);
}
