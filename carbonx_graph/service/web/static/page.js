// Loads one grid and fills the page. All that the server sends is set as text, never as markup.

import { drawChart } from "./chart.js";
import { HOUR, ago, clockTime, fullTime, number, weekdayTime } from "./format.js";

const HISTORY_HOURS = 7 * 24;
const REFRESH_MILLISECONDS = 5 * 60e3;
const OLD_DATA_HOURS = 24;

const byId = (id) => document.getElementById(id);
const write = (id, text) => (byId(id).textContent = text);
let series = [];
let shown = null;
let latestLoad = 0;

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

async function get(path, query = {}) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const reply = await fetch(`${path}?${new URLSearchParams(query)}`, { headers });
  const body = await reply.json();
  if (!reply.ok) throw Object.assign(new Error(body.error), { status: reply.status });
  return body;
}

function showOnly(part, problems = []) {
  for (const id of ["login", "empty", "dashboard"]) byId(id).hidden = id !== part;
  byId("chooser").hidden = part === "login" || !series.length;
  byId("problems").replaceChildren(...problems.map((text) => element("p", "problem", text)));
}

function listGrids() {
  const asked = new URLSearchParams(location.hash.slice(1));
  const named = series.filter((one) => one.grid === asked.get("grid"));
  const chosen = named.find((one) => one.factors === asked.get("factors")) ?? named[0] ?? series[0];
  const label = (one) => `${one.grid} (${one.factors})`;
  byId("grid").replaceChildren(...series.map((one, index) => new Option(label(one), index, false, one === chosen)));
  return chosen;
}

function showLatest({ history, now }) {
  const last = history.hours.at(-1);
  const age = (now - Date.parse(last.time)) / 1000;
  write("latest-value", number(last.value));
  write("latest-note", `The hour from ${fullTime(last.time)}${age < 2 * 3600 ? "" : `, ${ago(age)}`}.`);
  return age > OLD_DATA_HOURS * 3600 ? [`The data is stale: its last value is from ${ago(age)}.`] : [];
}

function showWindow({ cleanest }, failure) {
  write("window-time", cleanest ? `${weekdayTime(cleanest.start)} – ${clockTime(cleanest.end)}` : "–");
  if (!cleanest) return write("window-note", failure);
  const saving = cleanest.saving > 0 ? `${number(cleanest.saving_percent)}% less than at the next hour` : "no gain in waiting";
  write("window-note", `About ${number(cleanest.forecast)} gCO₂eq/kWh, ${saving}.`);
}

function showRecord(record) {
  write("mape", record ? `${number(record.mape, 1)}%` : "–");
  write("coverage", record ? `${number(record.coverage, 1)}%` : "–");
  if (!record) return write("record-note", "No issued forecast has met an observed hour yet.");
  const count = record.forecasts === 1 ? "1 forecast" : `${record.forecasts} forecasts`;
  write("record-note", `${count} in ${record.days} days, with ${record.level}% intervals.`);
}

function showProvenance({ forecast }) {
  write("band-label", forecast ? `${forecast.level}% interval` : "Interval");
  if (!forecast) return write("provenance", "");
  const caveat = forecast.hours.every((hour) => hour.calibrated) ? "" : " Some of its intervals are not calibrated.";
  const period = `${fullTime(forecast.origin)} to ${fullTime(forecast.end)}`;
  write("provenance", `Forecast for ${period}, issued ${ago(forecast.age_seconds)} by the model ${forecast.model}.${caveat}`);
}

function showFlows(flows) {
  const largest = Math.max(1, ...flows.map((flow) => Math.abs(flow.mw)));
  const newest = Math.max(...flows.map((flow) => Date.parse(flow.time)));
  const rows = flows.map(({ grid, time, mw, value }) => {
    const bar = element("div", mw > 0 ? "bar import" : "bar export");
    bar.style.width = `${(50 * Math.abs(mw)) / largest}%`;
    const amount = mw === 0 ? "No flow" : `${number(Math.abs(mw))} MW ${mw > 0 ? "in" : "out"}`;
    const intensity = mw > 0 && value !== null ? `, at ${number(value)} g/kWh` : "";
    const earlier = Date.parse(time) < newest ? ` (${weekdayTime(time)})` : "";
    return element("li", "", element("span", "", grid), element("div", "track", bar), element("span", "amount", amount + intensity + earlier));
  });
  byId("flows").replaceChildren(...rows);
  write("flows-note", flows.length ? `Net power in the hour from ${fullTime(newest)}.` : "No flows are stored for this grid's last day.");
}

function updateProblems(health, grid) {
  const failures = health.failures.filter((failure) => grid === undefined || failure.grid === grid);
  const steps = failures.map((failure) => `${failure.grid}: the step “${failure.step}” failed. ${failure.error}`);
  return health.updates?.error ? [health.updates.error, ...steps] : steps;
}

function redraw() {
  if (shown && !byId("dashboard").hidden) drawChart(byId("chart"), byId("readout"), shown);
}

async function loadGrid({ grid, factors, end }) {
  const query = { grid, factors };
  const start = new Date(Date.parse(end) - HISTORY_HOURS * HOUR).toISOString();
  // A grid without a forecast still has a history to show.
  const optional = (request) => request.then((reply) => ({ reply }), (error) => ({ failure: error.message }));
  return Promise.all([
    get("v1/history", { ...query, start, end }),
    get("page/details", query),
    optional(get("v1/forecast", query)),
    optional(get("v1/window", { ...query, duration: byId("duration").value })),
  ]);
}

async function load() {
  const turn = ++latestLoad;
  try {
    const [{ grids }, health] = await Promise.all([get("v1/grids"), get("health")]);
    if (turn !== latestLoad) return;
    series = grids;
    if (!series.length) return showOnly("empty", updateProblems(health));
    const chosen = listGrids();
    const [history, details, forecast, cleanest] = await loadGrid(chosen);
    if (turn !== latestLoad) return;
    shown = { history, forecast: forecast.reply, cleanest: cleanest.reply, now: Date.parse(details.now) };
    document.title = `${chosen.grid} · Carbon intensity`;
    byId("synthetic").hidden = !details.synthetic;
    showWindow(shown, forecast.failure ? "There is no forecast to search." : cleanest.failure);
    showRecord(details.record);
    showProvenance(shown);
    showFlows(details.flows);
    showOnly("dashboard", [...showLatest(shown), forecast.failure, ...updateProblems(health, chosen.grid)].filter(Boolean));
    redraw();
  } catch (error) {
    if (turn !== latestLoad) return;
    if (error.status === 401) showOnly("login", sessionStorage.getItem("token") ? ["That token is wrong."] : []);
    else showOnly(null, [`The data could not be loaded. ${error.message}`]);
  }
}

byId("grid").onchange = (event) => {
  const { grid, factors } = series[event.target.value];
  location.hash = new URLSearchParams({ grid, factors });
};
byId("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("token").value = "";
  load();
};
byId("duration").onchange = window.onhashchange = load;
window.onresize = redraw;
write("zone", `Times are in ${Intl.DateTimeFormat().resolvedOptions().timeZone}.`);
setInterval(load, REFRESH_MILLISECONDS);
load();
