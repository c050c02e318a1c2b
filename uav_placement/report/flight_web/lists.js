"use strict";
// The lists of what happened. Choosing an entry moves the replay.

/** @typedef {{time: number, lead: string, text: string, detail?: string, level?: string, uav?: string}} Choice */

/** @type {Record<string, string>} */
const LEVEL_WORDS = { alarm: "ALARM", warning: "Warning", info: "" };

/** A list is one stop for the Tab key, and the arrow keys move in it. @param {HTMLElement} card @param {Replay} replay @param {Choice[]} choices */
function addChoices(card, replay, choices) {
  const list = add(card, "ul", "", choices.length > 200 ? "choices long" : "choices");
  const buttons = choices.map(({ time, lead, text, detail, level = "", uav }) => {
    const button = Object.assign(add(add(list, "li", "", level), "button"), { type: "button", tabIndex: -1, onclick: () => replay.show(time, uav) });
    add(button, "time", replay.clock(time));
    const words = add(button, "span");
    add(words, "b", lead);
    words.append(` ${text}`);
    if (detail) add(words, "small", detail);
    return button;
  });
  const shown = () => buttons.filter((button) => !button.matches(".only-warnings .info *"));
  const stopAt = (/** @type {EventTarget | null | undefined} */ stop) => {
    for (const button of buttons) if (button.tabIndex === 0 || button === stop) button.tabIndex = button === stop ? 0 : -1;
  };
  list.addEventListener("focusin", ({ target }) => target !== list && stopAt(target));
  list.onkeydown = (event) => {
    const all = shown();
    const at = all.findIndex((button) => button === event.target);
    const next = { ArrowUp: at - 1, ArrowDown: at + 1, PageUp: at - 7, PageDown: at + 7, Home: 0, End: Infinity }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    all[clamp(next, 0, all.length - 1)].focus();
  };
  card.onchange = () => stopAt(shown()[0]);
  stopAt(shown()[0]);
}

/** @param {number} seconds */
function spanText(seconds) {
  if (seconds < 120) return amount(seconds, "s");
  return seconds < 7200 ? amount(seconds / 60, "min") : amount(seconds / 3600, "h", 1);
}

/** Falls come first. @param {HTMLElement} card @param {Replay} replay */
function addIncidents(card, replay) {
  const incidents = replay.flight.incidents.toSorted((one, other) => Number(other.kind === "fall") - Number(one.kind === "fall"));
  card.hidden = !incidents.length;
  addChoices(card, replay, incidents.map((incident) => {
    const { from_s, until_s, uav, kind, text, unnoticed_s, landing } = incident;
    const span = `${unnoticed_s === null ? "at least " : ""}${spanText((until_s ?? 0) - from_s + (unnoticed_s ?? 0))}`;
    const length = until_s === null ? "to the end of the record" : `for ${span}${unnoticed_s ? `, from ${spanText(unnoticed_s)} before the alarm` : ""}`;
    const landed = landing ? ` At ${replay.clock(landing[0])}, the simulator shows that ${landing[1]}.` : "";
    return {
      time: from_s, uav, level: "alarm", lead: `${uav}: ${INCIDENTS[kind]}`, text: `at ${replay.placeOf(incident)}`,
      detail: text ? `${capital(text)}. Out of service ${length}.` : `${capital(length)}.${landed}`,
    };
  }));
  if (incidents.length > 12) add(card, "p", `These are 12 of ${incidents.length}. The list of alarms at the end has them all.`, "remark on-paper");
}

/** @param {HTMLElement} card @param {Replay} replay */
function addDips(card, replay) {
  const { dips } = replay.flight;
  const none = "While the fleet was on duty, the coverage never fell by 3 points within 5 minutes.";
  add(card, "p", dips.length ? "Each time is that of the lowest point. A dip lasts until half of it is won back." : none, "remark");
  addChoices(card, replay, dips.map(({ time_s, before, lowest, from_s, until_s, causes, event, incident }, rank) => {
    const [time, uav, level, text] = event ?? [];
    const length = until_s === null ? "and it did not recover" : `for ${spanText(until_s - from_s)}`;
    const fall = `From ${percent(before)} to ${percent(lowest)},`;
    if (incident) {
      const detail = causes.length ? `The table of lost coverage counts it as: ${causes.join("; ")}.` : "";
      return { time: time_s, uav: incident.uav, lead: `${rank + 1}. ${replay.nameOf(incident)}.`, text: `${fall} ${length}.`, detail };
    }
    return {
      time: time_s, uav, lead: `${rank + 1}. ${fall}`,
      text: `${length}. ${causes.join("; ") || "The record gives no cause"}.`,
      detail: text && `${LEVEL_WORDS[level ?? ""]} at ${replay.clock(time ?? 0)}, ${uav || "fleet"}: ${text}`,
    };
  }));
}

/** @param {HTMLElement} card @param {Replay} replay */
function addEncounters(card, replay) {
  card.hidden = !replay.flight.encounters.length;
  addChoices(card, replay, replay.flight.encounters.flatMap(({ alarm_s, time_s, text, near_collision }) => [
    { time: alarm_s, lead: "", text: "The alarm began." },
    { time: time_s ?? alarm_s, lead: "", text, level: near_collision ? "alarm" : "" },
  ]));
}

/** @param {HTMLElement} card @param {Replay} replay */
function addEvents(card, replay) {
  const { events } = replay.flight;
  const filter = /** @type {HTMLInputElement} */ (byId("only-warnings"));
  filter.checked = events.length > 200 && events.some(([, , level]) => level !== "info");
  filter.onchange = () => card.classList.toggle("only-warnings", filter.checked);
  card.classList.toggle("only-warnings", filter.checked);
  addChoices(card, replay, events.map(([time, uav, level, text]) => ({ time, uav, level, text, lead: `${LEVEL_WORDS[level]} ${uav || "fleet"}:` })));
}

/** Alarms first. One that came again has one row, with all its times. @param {HTMLElement} card @param {Replay} replay */
function addPrintedEvents(card, replay) {
  const { events } = replay.flight;
  /** @type {Map<string, string[]>} */
  const times = new Map();
  for (const wanted of ["alarm", "warning"]) {
    for (const [time, uav, level, text] of events) {
      const key = JSON.stringify([level, uav || "fleet", text]);
      if (level === wanted) times.set(key, [...(times.get(key) ?? []), replay.clock(time)]);
    }
  }
  const routine = events.filter(([, , level]) => level === "info").length;
  add(card, "p", `${times.size ? "" : "There were none. "}The ${routine} routine events are on the screen, and in events.csv.`, "remark");
  if (!times.size) return;
  const table = addTable(card, ["Time", "Level", "Who", "What"]);
  for (const [key, [first, ...later]] of times) {
    const [level, uav, text] = JSON.parse(key);
    const row = Object.assign(addRow(table, [first, LEVEL_WORDS[level], uav, text]), { className: level });
    if (later.length) add(row.cells[3], "small", `Again at ${later.join(", ")}`);
  }
}
