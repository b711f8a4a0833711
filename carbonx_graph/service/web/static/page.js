// Loads one grid and fills the page. All that the server sends is set as text, never as markup.

import { drawChart } from "./chart.js";
import { HOUR, ago, clockTime, fullTime, number, weekdayTime } from "./format.js";

const HISTORY_HOURS = 7 * 24;
const REFRESH_MILLISECONDS = 5 * 60e3;
const STARTING_MILLISECONDS = 5e3;
const OLD_DATA_HOURS = 24;
const ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
const COUNTED = {
  lifecycle: "Figures count all greenhouse gases, from building the plants to burning their fuel.",
  direct: "Figures count only what the plants emit as they run.",
};

const byId = (id) => document.getElementById(id);
const write = (id, text) => (byId(id).textContent = text);
let series = [];
let shown = null;
let latestLoad = 0;
let retry;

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
  if (!reply.ok) throw Object.assign(new Error(body.error ?? body.message), { status: reply.status });
  return body;
}

function showOnly(part, problems = []) {
  for (const id of ["login", "starting", "empty", "dashboard"]) byId(id).hidden = id !== part;
  byId("chooser").hidden = part === "login" || !series.length;
  byId("problems").replaceChildren(...problems.map((text) => element("p", "problem", text)));
}

// The address holds the grid and the job, so that a bookmark keeps them.
const asked = () => new URLSearchParams(location.hash.slice(1));

function ask(changes) {
  const entries = Object.entries({ ...Object.fromEntries(asked()), ...changes });
  location.hash = new URLSearchParams(entries.filter(([, value]) => value));
}

function listGrids(health, zones) {
  const named = series.filter((one) => one.grid === asked().get("grid"));
  const isUpdated = (one) => health.forecasts.some(({ grid, factors }) => grid === one.grid && factors === one.factors);
  const chosen = named.find((one) => one.factors === asked().get("factors")) ?? named[0] ?? series.find(isUpdated) ?? series[0];
  const hasTwin = (one) => series.some((other) => other !== one && other.grid === one.grid);
  const name = (grid) => [...new Set([grid, zones[grid]?.zoneName ?? grid])].join(": ");
  const label = (one) => name(one.grid) + (hasTwin(one) ? ` (${one.factors})` : "");
  byId("grid").replaceChildren(...series.map((one, index) => new Option(label(one), index, false, one === chosen)));
  return chosen;
}

function showJob() {
  const job = Object.fromEntries([...asked()].filter(([name]) => ["duration", "after", "by", "split"].includes(name)));
  const duration = job.duration ?? "3";
  if (![...byId("duration").options].some((option) => option.value === duration)) byId("duration").add(new Option(duration));
  byId("duration").value = duration;
  // Setting a field that is being typed in would move its cursor.
  for (const id of ["after", "by"]) if (byId(id).value !== (job[id] ?? "")) byId(id).value = job[id] ?? "";
  byId("split").checked = job.split === "true";
  byId("clear").hidden = !job.after && !job.by;
  return { ...job, timezone: ZONE };
}

function showLatest({ history, now }) {
  const last = history.hours.at(-1);
  const age = (now - Date.parse(last.time)) / 1000;
  write("latest-value", number(last.value));
  write("latest-note", `The hour from ${fullTime(last.time)}${age < 2 * 3600 ? "" : `, ${ago(age)}`}. ${COUNTED[history.factors]}`);
  return age > OLD_DATA_HOURS * 3600 ? [`The data is out of date: its last value is from ${ago(age)}.`] : [];
}

// A refusal is worded for programs: it begins with a parameter, and its times are in this browser's zone.
function forTheForm(message) {
  return message
    .replace(/^\w+ \S+: (.)/, (_, first) => first.toUpperCase())
    .replace(/(\d{4}-\d\d-\d\d) (\d\d:\d\d) [\w+-]+/g, (_, date, time) => weekdayTime(`${date}T${time}`))
    .replace(", with its date if need be", "");
}

function showWindow({ forecast, cleanest }, failure) {
  byId("window").hidden = !forecast;
  byId("window-time").hidden = !cleanest;
  byId("window-note").classList.toggle("refused", !cleanest);
  if (!cleanest) return write("window-note", forTheForm(failure));
  const [{ start, end }, ...later] = cleanest.parts;
  const stretch = (part) => `${weekdayTime(part.start)} – ${clockTime(part.end)}`;
  write("window-time", cleanest.start_now ? `Start now, until ${clockTime(end)}` : stretch({ start, end }));
  const rest = later.length ? `Then ${later.map(stretch).join(", ")}. ` : "";
  const range = `${number(cleanest.lower)} to ${number(cleanest.upper)}`;
  const soonest = asked().has("after") ? "as soon as allowed" : "now";
  const gain = cleanest.saving > 0 ? `That is ${number(cleanest.saving_percent)}% less than starting ${soonest}.` : `Waiting ${cleanest.start_now ? "" : "longer "}gains next to nothing.`;
  const searched = asked().has("by") ? "" : ` Looked as far as ${weekdayTime(cleanest.searched_until)}.`;
  write("window-note", `${rest}About ${number(cleanest.forecast)} grams per kWh (likely ${range}). ${gain}${searched}`);
}

function showRecord(record) {
  byId("record").hidden = !record;
  if (!record) return;
  const count = record.forecasts === 1 ? "1 forecast" : `${record.forecasts} forecasts`;
  write("mae", number(record.mae));
  write("record-note", `From ${count} in the last ${record.days} days. The true value was in the likely range ${number(record.coverage, 0)}% of the time; the aim is ${record.level}%.`);
}

function showProvenance({ forecast }) {
  if (!forecast) return write("provenance", "");
  write("band-label", `Likely range (${forecast.level}%)`);
  const caveat = forecast.hours.every((hour) => hour.calibrated) ? "" : " There is too little history yet to trust its range.";
  write("provenance", `Forecast made ${ago(forecast.age_seconds)} by the model “${forecast.model}”, from data up to ${fullTime(forecast.data_end)}.${caveat}`);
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
  write("flows-note", flows.length ? `In the hour from ${fullTime(newest)}.` : "");
  byId("neighbours").hidden = !flows.length;
}

function updateProblems(health, grid) {
  const failures = health.failures.filter((failure) => grid === undefined || failure.grid === grid);
  const steps = failures.map((failure) => `${failure.grid}: the step “${failure.step}” failed. ${failure.error}`);
  return health.updates?.error ? [health.updates.error, ...steps] : steps;
}

function redraw() {
  if (!shown || byId("dashboard").hidden) return;
  drawChart(byId("chart"), byId("readout"), shown);
  for (const key of document.querySelectorAll(".legend li")) key.hidden = !byId("chart").querySelector(`.${key.className}`);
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
    optional(get("v1/window", { ...query, ...showJob() })),
  ]);
}

async function load() {
  const turn = ++latestLoad;
  try {
    const [{ grids }, health, zones] = await Promise.all([get("v1/grids"), get("health"), get("v3/zones")]);
    if (turn !== latestLoad) return;
    series = grids;
    const isStarting = health.updates?.finished === null;
    clearTimeout(retry);
    if (isStarting) retry = setTimeout(load, STARTING_MILLISECONDS);
    if (!series.length) return showOnly(isStarting ? "starting" : "empty", updateProblems(health));
    const chosen = listGrids(health, zones);
    const [history, details, forecast, cleanest] = await loadGrid(chosen);
    if (turn !== latestLoad) return;
    shown = { history, forecast: forecast.reply, cleanest: cleanest.reply, now: Date.parse(details.now) };
    document.title = `${chosen.grid} · Carbon intensity`;
    byId("synthetic").hidden = !details.synthetic;
    write("credit", details.credit);
    showWindow(shown, cleanest.failure);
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
  ask({ grid, factors });
};
byId("job").onchange = () => ask({ split: "", ...Object.fromEntries(new FormData(byId("job"))) });
byId("job").onsubmit = (event) => event.preventDefault();
byId("clear").onclick = () => ask({ after: "", by: "" });
byId("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("token").value = "";
  load();
};
window.onhashchange = load;
window.onresize = redraw;
write("zone", `Times are in ${ZONE}.`);
setInterval(load, REFRESH_MILLISECONDS);
load();
