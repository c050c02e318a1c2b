"use strict";
// A flight's data, from page.py, and the flight at one of its frames.

/**
 * @typedef {(number | null)[]} Series a value for each frame
 * @typedef {{mean: number, values: Series}} Figure its mean is over the time on duty
 * @typedef {[time: number, uav: string, level: string, text: string]} FlightEvent
 * @typedef {[time: number, pack: number, place: string, uav: string, charger: string, charge: number]} PackMove
 * @typedef {{from_s: number, until_s: number | null, uav: string, kind: keyof typeof INCIDENTS, text: string, unnoticed_s: number | null,
 *   landing: [number, string] | null}} Incident
 * @typedef {Figure & {name: string, advice: string, colour: string, now: Series}} LossCause its values are those of the steps
 * @typedef {{added_s: number, removed_s: number | null} & (MapZone | (MapPlace & {people: number}))} Mark
 *
 * @typedef {object} Flight
 * @property {number} start mission time 0, in seconds since 1970
 * @property {boolean} complete
 * @property {{min_separation_m: number | null, energy_wh: number, distance_m: number}} summary
 * @property {number | null} lowestBattery
 * @property {{separation: number, reserve: number}} limits
 * @property {[kind: string, least: number, inside: number][]} clearances
 * @property {number} dutyEnd
 * @property {number} showcase the time that is shown first, and the only one with radio shadows
 * @property {number[]} times of the frames
 * @property {(Figure & {column: string, name: string})[]} coverages the leading one first
 * @property {Series} rate
 * @property {Series} closest
 * @property {Series} closestSince
 * @property {{name: string, x: number[], y: number[], height: Series, battery: Series, footprint: number[], phases: [number, string, boolean][]}[]} vehicles
 * @property {MapPoint[][][]} backhaul
 * @property {FlightUsers} users
 * @property {Mark[]} marks
 * @property {{name: string, step: number, times: number[], at: MapPoint[], velocity: number[][], height: Series, threat: number[]}[]} traffic
 * @property {{priority: number, people: Figure, served: Figure}[]} priorities
 * @property {(Figure & {name: string, capacity: number | null})[]} gateways
 * @property {PackMove[]} packs
 * @property {{missing: string} | {basis: string, edges: number[], total: Figure, causes: LossCause[]}} losses
 * @property {Incident[]} incidents
 * @property {{time_s: number, before: number, lowest: number, from_s: number, until_s: number | null, causes: string[], event: FlightEvent | null, incident: Incident | null}[]} dips
 * @property {{alarm_s: number, time_s: number | null, near_collision: boolean | null, text: string}[]} encounters
 * @property {FlightEvent[]} events
 *
 * @typedef {object} FlightUsers from replay_users.py
 * @property {{time: number, ids: string[], x: number[], y: number[], high: number[]}[]} samples
 * @property {number[]} sampleOf for each frame; -1 if nobody is there
 * @property {Record<number, {chance: number[], by: number[]} | undefined>} services by the frame that each was found for
 * @property {number[]} serviceOf for each frame, the one whose service it has
 * @property {number[]} bandEdges
 *
 * @typedef {ReturnType<Replay["momentAt"]>} Moment
 */

const INCIDENTS = { fall: "Fallen", grounded: "Grounded", "lost link": "Link lost", takeover: "Taken over" };

/** How many of the rising `times` are not after `time`. @param {number[]} times @param {number} time */
function countUpTo(times, time) {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] <= time) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** @param {string} text */
const capital = (text) => text[0].toUpperCase() + text.slice(1);

/** Every part of the page follows it, and reads only the moment that it is given. So no two parts can disagree. */
class Replay {
  static #TRAIL_S = 180;
  static #MOVED_M = 50;
  static #LONGEST_STEP_S = 20; // of a trail, which would otherwise cut corners
  frame = 0;
  chartsFrom = 0;
  /** Brings a place into view. @type {(point: MapPoint) => void} */
  reveal = () => {};
  /** @type {((moment: Moment) => void)[]} */
  #followers = [];

  /** @param {Flight} flight @param {MapSite} site */
  constructor(flight, site) {
    this.flight = flight;
    this.site = site;
    this.end = Math.max(flight.times[flight.times.length - 1], 1);
    this.chartsSpan = this.end;
  }

  /** @param {(moment: Moment) => void} follower */
  follow(follower) {
    this.#followers.push(follower);
  }

  /** @param {number} time */
  clock(time) {
    return clockText(time, this.end >= 3600);
  }

  /** The first that is not before `time`, so that an event has happened in its frame. @param {number} time */
  frameAt(time) {
    return Math.min(countUpTo(this.flight.times, time - 1e-6), this.flight.times.length - 1);
  }

  /** @param {number} time @param {string} chosen a vehicle to point out */
  show(time, chosen = "") {
    this.frame = this.frameAt(time);
    const moment = this.momentAt(this.frame, chosen);
    // The charts turn a page when the moment has left them. A drag to their edge does not.
    if (Math.abs((moment.time - this.chartsFrom) / this.chartsSpan - 0.5) > 0.53) {
      this.chartsFrom = clamp(moment.time - this.chartsSpan / 2, 0, this.end - this.chartsSpan);
    }
    for (const follower of this.#followers) follower(moment);
    for (const vehicle of moment.vehicles) if (vehicle.chosen) this.reveal(vehicle.at);
  }

  /** @param {Incident} incident */
  nameOf({ uav, kind, from_s }) {
    return `${uav}: ${INCIDENTS[kind]} at ${this.clock(from_s)}`;
  }

  /** Where it began, in words. @param {Incident} incident */
  placeOf({ uav, from_s }) {
    const frame = this.frameAt(from_s);
    const { x, y } = this.flight.vehicles.filter(({ name }) => name === uav)[0];
    return positions.text(this.site.origin, [x[frame], y[frame]]);
  }

  /** @param {number} frame */
  momentAt(frame, chosen = "") {
    const time = this.flight.times[frame];
    const marks = this.flight.marks.filter((mark) => mark.added_s <= time && time < (mark.removed_s ?? Infinity));
    const vehicles = this.#vehicles(frame, chosen);
    return {
      frame, time, vehicles,
      ...this.#users(frame, vehicles),
      volumes: marks.flatMap((mark) => ("polygons" in mark ? [mark] : [])),
      spots: marks.flatMap((mark) => ("at" in mark ? [mark] : [])),
      aircraft: this.#aircraft(time),
    };
  }

  /** @param {number} frame @param {string} chosen */
  #vehicles(frame, chosen) {
    const { times, vehicles, incidents } = this.flight;
    const time = times[frame];
    let since = frame;
    while (time - times[since - 1] <= Replay.#TRAIL_S && times[since] - times[since - 1] <= Replay.#LONGEST_STEP_S) since--;
    const standing = incidents.filter(({ from_s, until_s }) => from_s <= time && time < (until_s ?? Infinity));
    return vehicles.map(({ name, x, y, height, battery, footprint, phases }) => {
      const [, phase, airborne] = phases.findLast(([from]) => from <= time) ?? [0, "waiting", false];
      const own = standing.filter(({ uav }) => uav === name);
      const incident = own.find(({ kind }) => kind === "fall") ?? own.at(-1);
      const fallen = incident?.kind === "fall";
      const [troubled, held] = [Boolean(incident), phase === "holding"];
      const state = incident ? `${INCIDENTS[incident.kind]} at ${this.clock(incident.from_s)}` : capital(phase);
      return {
        name, airborne, fallen, troubled, held, incident, state,
        at: [x[frame], y[frame]],
        chosen: name === chosen,
        note: troubled || held ? state : "",
        // What a wreck reports means nothing.
        height: fallen ? null : height[frame],
        battery: fallen ? null : battery[frame],
        footprint: footprint[frame],
        trail: x.slice(since, frame + 1).map((east, step) => [east, y[since + step]]),
      };
    });
  }

  /** @param {number} frame @param {MapPlace[]} vehicles */
  #users(frame, vehicles) {
    const { samples, sampleOf, services, serviceOf } = this.flight.users;
    if (sampleOf[frame] < 0) return { users: [], usersTime: null };
    const [{ time, ids, x, y, high }, then] = [samples[sampleOf[frame]], serviceOf[frame]];
    const [service, urgent] = [services[then], new Set(high)];
    // Another may have taken over from a vehicle that has moved since.
    const stayed = this.flight.vehicles.map(({ x, y }, index) => (Math.hypot(x[frame] - x[then], y[frame] - y[then]) < Replay.#MOVED_M ? vehicles[index] : null));
    const cells = [...stayed, ...this.site.towers];
    const users = ids.map((name, row) => ({
      name, at: [x[row], y[row]], isUrgent: urgent.has(row),
      chance: service ? service.chance[row] / 100 : null,
      by: (service && cells[service.by[row]]) ?? null,
    }));
    return { users, usersTime: time };
  }

  /** @param {number} time @returns {MapAircraft[]} */
  #aircraft(time) {
    return this.flight.traffic.flatMap(({ name, step, times, at, velocity, height, threat }) => {
      const row = countUpTo(times, time) - 1;
      if (row < 0 || time - times[row] > 5 * step) return [];
      const gap = times[row + 1] - times[row];
      const place = gap <= 5 * step ? at[row].map((metres, axis) => mix(metres, at[row + 1][axis], (time - times[row]) / gap)) : at[row];
      const trail = [...at.slice(countUpTo(times, time - Replay.#TRAIL_S), row + 1), place];
      return { name, at: place, velocity: velocity[row], height: height[row], threat: Boolean(threat[row]), trail };
    }).sort((one, other) => Number(other.threat) - Number(one.threat));
  }
}
