"use strict";
// Metres east and north of the origin as latitude and longitude on WGS 84, as model/site/origin.py has it.
function toDegrees([latitude, longitude, altitude], [east, north]) {
  const [RADIUS, FLATTENING, MEAN_RADIUS, RADIAN] = [6378137, 1 / 298.257223563, 6371000, Math.PI / 180];
  const squaredEccentricity = FLATTENING * (2 - FLATTENING);
  const normalAt = (angle) => RADIUS / Math.sqrt(1 - squaredEccentricity * Math.sin(angle) ** 2);
  const [sin, cos, normal] = [Math.sin(latitude * RADIAN), Math.cos(latitude * RADIAN), normalAt(latitude * RADIAN)];
  const up = altitude - (east ** 2 + north ** 2) / (2 * MEAN_RADIUS);
  // From the Earth's centre, with the first axis under the origin's meridian.
  const outward = (normal + up) * cos - north * sin;
  const polar = (normal * (1 - squaredEccentricity) + up) * sin + north * cos;
  let angle = latitude * RADIAN;
  for (let round = 0; round < 4; round++) {
    angle = Math.atan2(polar + squaredEccentricity * normalAt(angle) * Math.sin(angle), Math.hypot(outward, east));
  }
  return [angle / RADIAN, ((longitude + Math.atan2(east, outward) / RADIAN + 540) % 360) - 180];
}

// A mission with no origin is nowhere on the globe.
function placeText(point) {
  const origin = flight.site?.origin;
  if (origin) return toDegrees(origin, point).map((degrees) => `${degrees.toFixed(5)}°`).join(", ");
  return `x ${point[0].toFixed(0)} m, y ${point[1].toFixed(0)} m`;
}
