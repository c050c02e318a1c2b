"use strict";
// Small tools that the report and the operator's page share. Text goes through textContent or onto a canvas, and so stays text.
const byId = (id) => document.getElementById(id);
const rootStyle = getComputedStyle(document.documentElement);
const colours = new Map();
const INK = "#1c2530", FAINT = "#e6eaee", MUTED = "#5b6775";

function colour(name) {
  if (!colours.has(name)) colours.set(name, rootStyle.getPropertyValue(`--${name}`));
  return colours.get(name);
}

const percent = (share, digits = 0) => (share === null ? "–" : `${(100 * share).toFixed(digits)} %`);
const amount = (value, unit, digits = 0) => (value === null ? "–" : `${value.toFixed(digits)} ${unit}`);
const mix = (from, to, share) => from + (to - from) * share;
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

function clockText(time, showsHours = time >= 3600) {
  const [hours, minutes, seconds] = [time / 3600, (time / 60) % 60, time % 60].map(Math.floor);
  const two = (number) => String(number).padStart(2, "0");
  return showsHours ? `${hours}:${two(minutes)}:${two(seconds)}` : `${minutes}:${two(seconds)}`;
}

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

// Round times from 0 to `end`, as many as fit into `width` pixels.
function ticksUpTo(end, width) {
  const steps = [1, 5, 15, 30, 60, 120, 300, 600, 1800, 3600];
  const tick = steps.find((each) => end / each < width / 70) ?? roundStep(end / 18000) * 3600;
  return Array.from({ length: Math.floor(end / tick) + 1 }, (_, index) => index * tick);
}

// Giving a canvas a size makes its pixels anew, even if it is the size that it had.
function resize(canvas, width, height) {
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
}

// Clears the canvas. The pen works in CSS pixels.
function penFor(canvas, font = "11px") {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  resize(canvas, Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio));
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  Object.assign(pen, { font: `${font} system-ui, sans-serif`, lineJoin: "round" });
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

function dashed(pen, dashes, ...line) {
  pen.setLineDash(dashes);
  stroke(pen, ...line);
  pen.setLineDash([]);
}

function disc(pen, at, radius, fillStyle) {
  pen.beginPath();
  pen.arc(...at, radius, 0, 2 * Math.PI);
  pen.fillStyle = fillStyle;
  pen.fill();
}

function circle(pen, at, radius, strokeStyle, lineWidth) {
  pen.beginPath();
  pen.arc(...at, radius, 0, 2 * Math.PI);
  Object.assign(pen, { strokeStyle, lineWidth }).stroke();
}

function write(pen, text, x, y, textAlign, fillStyle = MUTED) {
  Object.assign(pen, { textAlign, fillStyle, strokeStyle: "white", lineWidth: 3 });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}
