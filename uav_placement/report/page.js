"use strict";
// Whatever came from the record is shown through textContent or on a canvas, and so stays text.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const rootStyle = getComputedStyle(document.documentElement);
const colour = (name) => rootStyle.getPropertyValue(`--${name}`);
const end = Math.max(data.times.at(-1), 1);
const TROUBLED = ["lost", "overridden", "holding"];
const TRAIL_S = 180;
const INK = "#1c2530", FAINT = "#e6eaee", MUTED = "#5b6775";
let now = data.showcase;

const percent = (share, digits = 0) => (share === null ? "–" : `${(100 * share).toFixed(digits)} %`);
const amount = (value, unit, digits = 0) => (value === null ? "–" : `${value.toFixed(digits)} ${unit}`);
const mix = (from, to, share) => from + (to - from) * share;

function clock(time) {
  const [hours, minutes, seconds] = [time / 3600, (time / 60) % 60, time % 60].map(Math.floor);
  const two = (number) => String(number).padStart(2, "0");
  return end < 3600 ? `${minutes}:${two(seconds)}` : `${hours}:${two(minutes)}:${two(seconds)}`;
}

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

// The entries of `times` on both sides of `time`, and how far it is from the first to the second.
function locate(times, time) {
  const before = Math.max(times.findLastIndex((each) => each <= time), 0);
  const after = Math.min(before + 1, times.length - 1);
  return [before, after, after > before ? Math.max((time - times[before]) / (times[after] - times[before] || 1), 0) : 0];
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function penFor(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", lineJoin: "round" });
  return [pen, width, height];
}

// Each line is a list of points, in which null leaves a gap.
function stroke(pen, lines, strokeStyle, lineWidth = 1, fillStyle = null) {
  pen.beginPath();
  for (const line of lines) line.forEach((at, index) => at && (line[index - 1] ? pen.lineTo(...at) : pen.moveTo(...at)));
  Object.assign(pen, { strokeStyle, lineWidth, fillStyle });
  if (fillStyle) pen.fill("evenodd");
  pen.stroke();
}

function disc(pen, at, radius, fillStyle) {
  pen.beginPath();
  pen.arc(...at, radius, 0, 2 * Math.PI);
  pen.fillStyle = fillStyle;
  pen.fill();
}

function write(pen, text, x, y, textAlign, fillStyle = MUTED) {
  Object.assign(pen, { textAlign, fillStyle, strokeStyle: "white", lineWidth: 3 });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

// ---- The flight at one time

function vehiclesNow() {
  const [frame, next, share] = locate(data.times, now);
  return data.vehicles.map((vehicle) => {
    const [x, y, height] = ["x", "y", "height"].map((axis) => mix(vehicle[axis][frame], vehicle[axis][next], share));
    const [, phase, airborne] = vehicle.phases.findLast(([since]) => since <= now) ?? [0, "waiting", false];
    const { name, battery, footprint } = vehicle;
    return { name, x, y, height, phase, airborne, battery: battery[frame], footprint: footprint[frame] };
  });
}

function usersNow() {
  if (!data.users.length || data.coverage[locate(data.times, now)[0]] === null) return [];
  const [before, after, share] = locate(data.users.map((sample) => sample.time), now);
  const [first, second] = [data.users[before], data.users[after]];
  const rowsLater = new Map(second.id.map((id, row) => [id, row]));
  return first.id.map((id, row) => {
    const later = rowsLater.get(id);
    const [x, y] = ["x", "y"].map((axis) => mix(first[axis][row], second[axis][later] ?? first[axis][row], share));
    return { name: data.userNames[id], x, y, by: share > 0.5 && later !== undefined ? second.by[later] : first.by[row] };
  });
}

// ---- The map

const [low, high] = data.bounds;
const wholeView = () => ({ x: (low[0] + high[0]) / 2, y: (low[1] + high[1]) / 2, zoom: 1 });
let view = wholeView();
const map = byId("map");
const pixelsPerMetre = () => view.zoom * Math.min(map.clientWidth / (high[0] - low[0]), map.clientHeight / (high[1] - low[1]));

function projection() {
  const [scale, width, height] = [pixelsPerMetre(), map.clientWidth, map.clientHeight];
  return (x, y) => [width / 2 + (x - view.x) * scale, height / 2 - (y - view.y) * scale];
}

const picture = (src) => Object.assign(new Image(), { src, onload: () => show(now) });
const [groundPicture, shadowsPicture] = data.ground ? [data.ground.picture, data.ground.shadows].map(picture) : [];

// Shadows move with the fleet, so they are shown only at the moment that they were worked out for.
function drawGround(pen, place) {
  const [[left, top], [right, bottom]] = [place(low[0], high[1]), place(high[0], low[1])];
  const hasShadows = Math.abs(now - data.showcase) < 1;
  for (const image of hasShadows ? [groundPicture, shadowsPicture] : [groundPicture]) {
    if (image.complete) pen.drawImage(image, left, top, right - left, bottom - top);
  }
}

function drawMap(vehicles, users) {
  const [pen, width, height] = penFor(map);
  const [place, scale] = [projection(), pixelsPerMetre()];
  const rings = (shape) => shape.map((ring) => ring.map((corner) => place(...corner)));
  if (data.ground) {
    drawGround(pen, place);
    stroke(pen, rings(data.ground.closed), colour("no_room"), 1, `${colour("no_room")}50`);
  }
  stroke(pen, rings(data.area), colour("area"), 1.5, data.ground ? null : "#f8fafc");
  stroke(pen, rings(data.zones), colour("no_fly"), 1.5, `${colour("no_fly")}30`);
  for (const { x, y, footprint } of vehicles.filter((vehicle) => vehicle.footprint)) {
    disc(pen, place(x, y), footprint * scale, `${colour("uav")}12`);
    Object.assign(pen, { strokeStyle: `${colour("uav")}90`, lineWidth: 1 }).stroke();
  }
  const served = users.filter((user) => user.by >= 0);
  const links = served.map(({ x, y, by }) => [place(x, y), place(vehicles[by].x, vehicles[by].y)]);
  stroke(pen, links, `${colour("served")}28`);
  const size = users.length > 500 ? 2 : 3;
  // A halo sets a user off from a dark or busy ground.
  for (const { x, y } of data.ground ? users : []) disc(pen, place(x, y), size + 1, "white");
  for (const { x, y } of served) disc(pen, place(x, y), size, colour("served"));
  const crosses = users.filter((user) => user.by < 0).map(({ x, y }) => place(x, y));
  const cross = ([x, y]) => [[x - size, y - size], [x + size, y + size], null, [x - size, y + size], [x + size, y - size]];
  stroke(pen, crosses.map(cross), colour("unserved"), 1.8);
  drawFleet(pen, place, vehicles);
  const bar = roundStep(width / 12 / scale);
  stroke(pen, [[[2, height - 4], [2 + bar * scale, height - 4]]], INK, 2);
  write(pen, `${bar} m; north is up`, 8 + bar * scale, height - 2, "left");
}

function drawFleet(pen, place, vehicles) {
  const [[since], [frame]] = [locate(data.times, now - TRAIL_S), locate(data.times, now)];
  const trails = data.vehicles.map(({ x, y }, index) => [
    ...x.slice(since, frame + 1).map((east, step) => place(east, y[since + step])),
    place(vehicles[index].x, vehicles[index].y),
  ]);
  stroke(pen, trails, colour("path"), 1.5);
  const links = (data.backhaul[frame] ?? []).map(([x, y, ...other]) => [place(x, y), place(...other)]);
  stroke(pen, links, colour("backhaul"), 2);
  if (data.gateway) {
    pen.fillStyle = colour("backhaul");
    pen.fillRect(...place(...data.gateway).map((pixel) => pixel - 6), 12, 12);
  }
  for (const { x, y, name, phase, airborne } of vehicles) {
    const [left, top] = place(x, y);
    const fill = colour(TROUBLED.includes(phase) ? "troubled_uav" : airborne ? "uav" : "area");
    stroke(pen, [[[left, top - 8], [left + 8, top + 6], [left - 8, top + 6], [left, top - 8]]], "white", 1.5, fill);
    if (airborne) write(pen, name, left, top - 12, "center", INK);
  }
}

function point(event) {
  const place = projection();
  const gap = ({ x, y }) => Math.hypot(...place(x, y).map((pixel, axis) => pixel - [event.offsetX, event.offsetY][axis]));
  const user = usersNow().find((each) => gap(each) < 6);
  if (user) byId("pointed").textContent = `user ${user.name}: ${data.vehicles[user.by]?.name ?? "not served"}`;
}

map.onpointermove = (event) => {
  if (!event.buttons) return point(event);
  view.x -= event.movementX / pixelsPerMetre();
  view.y += event.movementY / pixelsPerMetre();
  show(now);
};
map.onwheel = (event) => {
  event.preventDefault();
  const before = pixelsPerMetre();
  view.zoom = Math.min(Math.max(view.zoom * (event.deltaY < 0 ? 1.25 : 0.8), 0.5), 200);
  const shrink = 1 / before - 1 / pixelsPerMetre();
  view.x += (event.offsetX - map.clientWidth / 2) * shrink;
  view.y -= (event.offsetY - map.clientHeight / 2) * shrink;
  show(now);
};
map.ondblclick = () => {
  view = wholeView();
  show(now);
};

// ---- The charts

const LEFT = 52, RIGHT = 18, TOP = 6, BOTTOM = 18;
const charts = [
  { title: "Coverage", lines: [data.coverage], colour: "served", top: 1, label: percent },
  { title: "Sum rate (Mbit/s)", lines: [data.rate], colour: "path", label: (rate) => amount(rate, "") },
  {
    title: "Batteries", lines: data.vehicles.map((vehicle) => vehicle.battery), colour: "uav", top: 1,
    label: percent, limit: [data.limits.reserve, "reserve"], prefix: "lowest ",
  },
  {
    title: "Closest approach", lines: [data.closest], colour: "backhaul",
    label: (metres) => amount(metres, "m"), limit: [data.limits.separation, "least allowed"],
  },
];

function timeTicks(width) {
  const tick = [1, 5, 15, 30, 60, 120, 300, 600, 1800, 3600].find((each) => end / each < width / 70) ?? roundStep(end / 18000) * 3600;
  return Array.from({ length: Math.floor(end / tick) + 1 }, (_, index) => index * tick);
}

function drawChart(chart) {
  const [pen, width, height] = penFor(chart.canvas);
  const most = chart.top ?? Math.max(...chart.lines[0], 1.5 * (chart.limit?.[0] ?? 0), 3);
  const step = roundStep(most / 3);
  const top = Math.ceil(most / step) * step;
  const x = (time) => mix(LEFT, width - RIGHT, time / end);
  const y = (value) => mix(height - BOTTOM, TOP, value / top);
  const across = (value) => [[[x(0), y(value)], [x(end), y(value)]]];
  pen.fillStyle = "#f1f3f6";
  pen.fillRect(x(data.dutyEnd), TOP, x(end) - x(data.dutyEnd), y(0) - TOP);
  for (let value = 0; value <= top; value += step) {
    stroke(pen, across(value), FAINT);
    write(pen, chart.label(value), LEFT - 6, y(value) + 4, "right");
  }
  for (const time of timeTicks(width)) write(pen, clock(time), x(time), height - 3, "center");
  const lines = chart.lines.map((line) => line.map((value, frame) => (value === null ? null : [x(data.times[frame]), y(value)])));
  stroke(pen, lines, colour(chart.colour), lines.length > 1 ? 1 : 1.8);
  if (chart.limit) {
    pen.setLineDash([4, 4]);
    stroke(pen, across(chart.limit[0]), colour("no_fly"));
    pen.setLineDash([]);
    write(pen, chart.limit[1], x(end / 2), y(chart.limit[0]) - 4, "center", colour("no_fly"));
  }
  if (chart === charts[0] && x(end) - x(data.dutyEnd) > 60) write(pen, "sent home", x(end) - 3, TOP + 12, "right");
  stroke(pen, [[[x(now), TOP], [x(now), y(0)]]], INK);
  const [frame] = locate(data.times, now);
  const values = chart.lines.map((line) => line[frame]).filter((value) => value !== null);
  chart.reading.textContent = values.length ? (chart.prefix ?? "") + chart.label(Math.min(...values)) : "–";
}

for (const chart of charts) {
  chart.reading = add(add(byId("charts"), "h2", chart.title), "span");
  chart.canvas = Object.assign(add(byId("charts"), "canvas"), { role: "img", ariaLabel: `${chart.title} over time` });
  chart.canvas.onpointerdown = chart.canvas.onpointermove = (event) => {
    if (event.buttons) show((end * (event.offsetX - LEFT)) / (chart.canvas.clientWidth - LEFT - RIGHT));
  };
}

// ---- Figures, tables and controls

function addFigures() {
  const { summary, limits, lowestBattery } = data;
  const closest = summary.min_separation_m;
  const warnings = data.events.filter(([, , , warning]) => warning).length;
  const figures = [
    ["Mean coverage", percent(summary.mean_coverage, 1), "from start until sent home"],
    ["Closest approach", amount(closest, "m", 1), `least allowed ${limits.separation} m`, (closest ?? Infinity) < limits.separation],
    ["Lowest battery", percent(lowestBattery), `reserve ${percent(limits.reserve)}`, (lowestBattery ?? 1) < limits.reserve],
    ["Energy", amount(summary.energy_wh, "Wh"), "whole fleet"],
    ["Distance", amount(summary.distance_m / 1000, "km", 1), "whole fleet"],
    ["Warnings", warnings, `among ${data.events.length} events`],
  ];
  for (const [name, value, remark, isBad] of figures) {
    const card = add(byId("figures"), "div", name, isBad ? "card bad" : "card");
    add(card, "strong", value);
    add(card, "small", remark);
  }
  byId("about").textContent = `${data.started} · ${data.vehicles.length} UAVs · ${clock(end)} of mission time`;
  byId("cut-short").hidden = data.complete;
}

function addLegend() {
  const entries = [
    ["●", "served", "served"], ["✖", "unserved", "not served"], ["▲", "uav", data.ground ? "UAV" : "UAV and footprint"],
    ["▲", "troubled_uav", "lost, held or taken over"], ["━", "path", "last 3 minutes"],
    ["■", "no_fly", "no-fly zone", data.zones.length], ["━", "backhaul", "backhaul", data.backhaul.length],
    ["■", "no_room", "no room to fly", data.ground?.closed.length ?? false],
    ["■", "building", "building", data.ground?.hasBuildings ?? false],
    ["━", "contour", "metres above sea level", data.ground?.hasTerrain ?? false],
  ];
  for (const [symbol, name, meaning] of entries.filter(([, , , isUsed = true]) => isUsed)) {
    const entry = add(byId("legend"), "li");
    add(entry, "span", `${symbol} `).style.color = colour(name);
    entry.append(meaning);
  }
  if (data.ground) addShadowLegend(add(byId("legend"), "li"));
}

function addShadowLegend(entry) {
  for (const [tint, meaning] of [[`${colour("uav")}60`, "in reach and "], [`${colour("shadow")}a0`, "radio shadow, "]]) {
    add(entry, "span", "■ ").style.color = tint;
    entry.append(meaning);
  }
  add(entry, "button", `shown at ${clock(data.showcase)} only`).onclick = () => show(data.showcase);
}

function addEvents() {
  for (const [time, uav, text, warning] of data.events) {
    const row = add(byId("events"), "tr", "", warning ? "warning" : "");
    add(add(row, "td"), "button", clock(time)).onclick = () => show(time);
    add(row, "td", uav || "fleet");
    add(row, "td", warning ? `⚠ ${text}` : text);
  }
  byId("only-warnings").onchange = ({ target }) => byId("events").classList.toggle("only-warnings", target.checked);
}

function show(time) {
  now = Math.min(Math.max(time, 0), end);
  byId("time").value = now;
  byId("clock").textContent = `${clock(now)} / ${clock(end)}`;
  const vehicles = vehiclesNow();
  drawMap(vehicles, usersNow());
  charts.forEach(drawChart);
  dispatchEvent(new Event("shown"));
  byId("vehicles").replaceChildren();
  for (const { name, phase, height, battery } of vehicles) {
    const row = add(byId("vehicles"), "tr", "", TROUBLED.includes(phase) ? "warning" : "");
    for (const text of [name, phase, amount(Math.max(height, 0), "m"), percent(battery)]) add(row, "td", text);
  }
}

let playing = null;
function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  byId("play").textContent = "Play";
}
function play(lastMs) {
  byId("play").textContent = "Pause";
  playing = requestAnimationFrame((ms) => {
    show(now + (byId("speed").value * (ms - (lastMs ?? ms))) / 1000);
    if (now < end) play(ms);
    else pause();
  });
}

byId("play").onclick = () => {
  if (playing) return pause();
  if (now >= end || now === data.showcase) now = 0;
  play();
};
Object.assign(byId("time"), { max: end, oninput: ({ target }) => show(Number(target.value)) });
if (end > 3600) byId("speed").value = "100";
onresize = () => show(now);
addFigures();
addLegend();
addEvents();
show(now);
