"use strict";
// The header, the notice across the screen, and the clock that drives the page.
function showNotice() {
  const notice = currentNotice();
  byId("veil").hidden = byId("notice").hidden = !notice;
  document.body.classList.toggle("calm", ["waiting", "ended"].includes(notice?.kind));
  setText(byId("notice-title"), notice?.title ?? "");
  setText(byId("notice-detail"), notice?.detail ?? "");
  const isBlind = notice && !["ended", "planner"].includes(notice.kind);
  setText(byId("no-alarm"), isBlind ? "Alarms are not known" : "✓ No alarms");
  const title = [newAlarms().length && "ALARM", notice?.title, flight.site?.title ?? "Fleet"].filter(Boolean).join(" · ");
  if (document.title !== title) document.title = title;
}

function tick() {
  poll();
  showNotice();
  keepSounding();
}

on("site", ({ title, real }) => {
  setText(byId("title"), title);
  setText(byId("backend"), real ? "REAL AIRCRAFT" : "SIMULATED");
  byId("backend").classList.toggle("real", real);
});
on("state", ({ time, vehicles }) => {
  setText(byId("clock"), clockText(time));
  setText(byId("flying"), `${vehicles.filter((vehicle) => vehicle.airborne).length} of ${vehicles.length}`);
  showNotice();
  keepSounding();
});
new Worker("ticker.js").onmessage = tick;
tick();
