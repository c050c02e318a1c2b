"use strict";
// The headline figures, and the tables of vehicles, priorities, gateways and packs.

/** Returns its body. @param {HTMLElement} card @param {string[]} words the titles of columns of words @param {string[]} numbers then those of numbers; "" is the moment */
function addTable(card, words, numbers = []) {
  const table = add(card, "table");
  const header = add(add(table, "thead"), "tr");
  for (const title of words) add(header, "th", title);
  for (const title of numbers) add(header, "th", title, title ? "number" : "number at");
  return add(table, "tbody");
}

/** @param {HTMLElement} body @param {string[]} words @param {string[]} numbers */
function addRow(body, words, numbers = []) {
  const row = add(body, "tr");
  for (const text of words) add(row, "td", text);
  for (const text of numbers) add(row, "td", text, "number");
  return row;
}

/** @param {number | null} served @param {number | null} people */
function peopleText(served, people) {
  const count = (/** @type {number} */ value) => value.toLocaleString("en", { maximumFractionDigits: (people ?? 0) < 100 ? 1 : 0 });
  return served === null || people === null ? "–" : `${count(served)} of ${count(people)}`;
}

/** @param {HTMLElement} section @param {Flight} flight */
function addFigures(section, { summary, limits, lowestBattery, coverages: [leading, ...others], clearances, events, incidents, priorities }) {
  const closest = summary.min_separation_m;
  const [alarms, warnings] = ["alarm", "warning"].map((wanted) => events.filter(([, , level]) => level === wanted).length);
  const kinds = Object.entries(INCIDENTS).flatMap(([kind, name]) => {
    const count = incidents.filter((each) => each.kind === kind).length;
    return count ? `${count} ${name.toLowerCase()}` : [];
  });
  /** @type {Record<string, string>} */
  const remarks = { true_coverage: "with the hidden radio", coverage_without_uavs: "coverage at mean signal" };
  const figures = [
    ...(kinds.length ? [["Vehicles in trouble", kinds[0], kinds.slice(1).join(", "), true]] : []),
    [capital(leading.name), percent(leading.mean, 1), "mean until sent home"],
    ...others.filter(({ column }) => column in remarks).map(({ column, name, mean }) => [capital(name), percent(mean, 1), remarks[column]]),
    ...priorities.slice(0, 1).map(({ priority, served, people }) => [`Priority ${priority}`, peopleText(served.mean, people.mean), "people served, on average"]),
    ["Alarms", alarms, `and ${warnings} warning${warnings === 1 ? "" : "s"}, in ${events.length} events`, alarms > 0],
    ["Closest between UAVs", amount(closest, "m", 1), `least allowed ${limits.separation} m`, (closest ?? Infinity) < limits.separation],
    ...clearances.map(([kind, least, inside]) => [`Nearest to ${kind}`, amount(least, "m"), inside ? `${Math.ceil(inside)} s inside, in all` : "never inside", inside > 0]),
    ["Lowest battery", percent(lowestBattery), `reserve ${percent(limits.reserve)}`, (lowestBattery ?? 1) < limits.reserve],
    ["Distance", amount(summary.distance_m / 1000, "km", 1), `and ${amount(summary.energy_wh, "Wh")} of energy`],
  ];
  for (const [name, value, remark, isBad] of figures) {
    const card = add(section, "div", "", isBad ? "card bad" : "card");
    add(card, "strong", `${isBad ? "⚠\ufe0e " : ""}${value}`);
    add(card, "span", String(name));
    add(card, "small", String(remark));
  }
  // The rows are as equal as they can be.
  const columns = (/** @type {number} */ most) => Math.ceil(figures.length / Math.ceil(figures.length / most));
  section.style.cssText = `--wide: ${columns(5)}; --narrow: ${columns(4)}`;
}

/** @param {HTMLElement} card @param {Replay} replay */
function addVehicles(card, replay) {
  const table = addTable(card, ["Name", "State"], ["Above ground", "Battery"]);
  const rows = replay.flight.vehicles.map(({ name }) => {
    const row = addRow(table, [name, ""], ["", ""]);
    if (replay.site.tethers.some((tether) => tether.name === name)) add(row.cells[0], "small", "tethered");
    return { row, state: add(row.cells[1], "span"), place: add(row.cells[1], "small") };
  });
  replay.follow(({ vehicles }) => vehicles.forEach(({ state, incident, troubled, height, battery }, index) => {
    const { row, ...cells } = rows[index];
    row.classList.toggle("troubled", troubled);
    setText(cells.state, state);
    const hasMovedOn = incident?.kind === "lost link" || incident?.kind === "takeover";
    setText(cells.place, incident ? `${hasMovedOn ? "then at " : ""}${replay.placeOf(incident)}` : "");
    setText(row.cells[2], amount(height && Math.max(height, 0), "m"));
    setText(row.cells[3], percent(battery));
  }));
}

/** @param {HTMLElement} card @param {Replay} replay */
function addPriorities(card, replay) {
  const { priorities, coverages } = replay.flight;
  card.hidden = !priorities.length;
  if (coverages[0].column === "expected_coverage") add(card, "p", "These are the people who can be expected to have service.", "remark");
  const table = addTable(card, ["Priority"], ["Mean", "Share", ""]);
  for (const { priority, people, served } of priorities) {
    const { cells } = addRow(table, [String(priority)], [peopleText(served.mean, people.mean), percent(people.mean ? served.mean / people.mean : null), ""]);
    replay.follow(({ frame }) => setText(cells[3], peopleText(served.values[frame], people.values[frame])));
  }
  for (const { priority, people, served } of priorities.slice(0, 3)) {
    const values = people.values.map((count, frame) => (count ? Number(served.values[frame]) / count : null));
    addChart(card, replay, { title: `Priority ${priority}`, lines: [{ values, tint: "served", width: 2 }], top: 1, label: percent, reading: ({ frame }) => percent(values[frame]) });
  }
}

/** @param {HTMLElement} card @param {Replay} replay */
function addGateways(card, replay) {
  card.hidden = !replay.flight.gateways.length;
  const table = addTable(card, ["Name"], ["Capacity", "Mean load", ""]);
  for (const { name, capacity, mean, values } of replay.flight.gateways) {
    const { cells } = addRow(table, [name], [capacity === null ? "no limit" : String(capacity), amount(mean, "", 1), ""]);
    replay.follow(({ frame }) => setText(cells[3], amount(values[frame], "", 1)));
  }
}

/** Each pack's place at the moment, and its history as a line whose thickness tells the place. @param {HTMLElement} card @param {Replay} replay */
function addPacks(card, replay) {
  const { packs } = replay.flight;
  card.hidden = !packs.length;
  const strokes = {
    flying: { name: "flying", tint: "uav", width: 12 },
    charger: { name: "on a charger", tint: "path", width: 6 },
    vehicle: { name: "in a landed vehicle", tint: "ink", width: 2 },
  };
  addChartKey(card, Object.values(strokes));
  add(/** @type {HTMLElement} */ (card.lastChild), "span", "gap: on the shelf");
  const table = addTable(card, ["Pack", "Flights", "Place and charge", "History"]);
  for (const number of [...new Set(packs.map(([, pack]) => pack))].sort((one, other) => one - other)) {
    const moves = packs.filter(([, pack]) => pack === number);
    const flights = moves.filter(([, , place], index) => place === "flying" && moves[index - 1]?.[2] !== "flying").length;
    const { cells } = addRow(table, [String(number), String(flights), "", ""]);
    const plot = new Plot(cells[3], replay, `Where pack ${number} was`);
    for (const [wanted, stroke] of Object.entries(strokes)) {
      plot.addPath(moves.map(([from, , place], index) => (place === wanted ? `M${plot.x(from)} 50H${plot.x(moves[index + 1]?.[0] ?? replay.end)}` : "")).join(""), stroke);
    }
    replay.follow(({ time, vehicles }) => {
      const [, , place, uav, charger, charge] = moves.findLast(([from]) => from <= time) ?? moves[0];
      const carrier = vehicles.find(({ name }) => name === uav);
      const elsewhere = place === "charger" ? `charger ${charger}, from ${percent(charge)}` : `shelf, ${percent(charge)}`;
      setText(cells[2], carrier ? `${uav}, ${carrier.fallen ? "fallen" : percent(carrier.battery)}` : elsewhere);
    });
  }
  const axis = new Plot(addRow(table, ["", "", "", ""]).cells[3], replay, "Mission time");
  axis.box.classList.add("axis");
  axis.addTimes(3.5);
}
