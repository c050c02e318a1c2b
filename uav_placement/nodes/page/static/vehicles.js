"use strict";
// A row for each vehicle. Rows are made once and never sorted, so that none moves under a finger.
const CHECKS = { go: "✓ Go", "no-go": "✗ No-go", ok: "✓ OK", note: "! Note", alarm: "✗ Alarm", unknown: "?" };
const rows = new Map();

function noteOf({ doing, note, live, linkAge }) {
  const standing = live || linkAge === null ? doing : `lost for ${ageText(linkAge)}`;
  return note ? `${standing}; ${note}` : standing;
}

// Rounded down, since the spare seconds are not there to be counted on.
function minutesText(seconds) {
  if (seconds === null) return "–";
  if (seconds <= 0) return "now";
  return seconds < 60 ? "<1 min" : `${Math.floor(seconds / 60)} min`;
}

function linkText({ live, linkAge }) {
  if (linkAge === null) return "never";
  return live ? amount(linkAge, "s", 1) : "LOST";
}

// Each is a text, and whether it is bad news.
function cellsOf(vehicle) {
  const isLow = vehicle.battery !== null && vehicle.battery <= flight.site?.reserve;
  return [
    [vehicle.name, false],
    [vehicle.flownBy, vehicle.outOfHand],
    [amount(vehicle.height, "m"), false],
    [(isLow ? "! " : "") + percent(vehicle.battery), isLow],
    [minutesText(vehicle.leavesIn), false],
    [linkText(vehicle), !vehicle.live],
    [CHECKS[vehicle.check], !["go", "ok"].includes(vehicle.check)],
    [noteOf(vehicle), false],
  ];
}

function addRow(vehicle) {
  const row = add(byId("vehicle-rows"), "button", "", "row");
  cellsOf(vehicle).forEach(() => add(row, "span"));
  row.lastChild.className = "note";
  row.onclick = () => tell("chosen", vehicle.name);
  rows.set(vehicle.name, row);
}

on("state", ({ vehicles }) => {
  if (String([...rows.keys()]) !== String(vehicles.map(({ name }) => name))) {
    rows.clear();
    byId("vehicle-rows").replaceChildren();
    vehicles.forEach(addRow);
    tell("chosen", null);
  }
  for (const vehicle of vehicles) {
    const row = rows.get(vehicle.name);
    row.classList.toggle("troubled", vehicle.troubled);
    cellsOf(vehicle).forEach(([text, isBad], column) => {
      setText(row.children[column], text);
      row.children[column].classList.toggle("bad", isBad);
    });
  }
});

on("chosen", (chosen) => {
  for (const [name, row] of rows) row.setAttribute("aria-pressed", name === chosen);
  rows.get(chosen)?.scrollIntoView({ block: "nearest" });
});
