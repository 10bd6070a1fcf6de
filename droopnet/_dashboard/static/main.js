// Joins the link to the panels. A panel is a function of a run that returns the function which draws it.

import { controls, enableControls } from "./controls.js";
import { byId } from "./dom.js";
import { eventList } from "./events.js";
import { header, showCondition } from "./header.js";
import { follow } from "./link.js";
import { network } from "./network.js";
import { phasors } from "./phasors.js";
import { plots } from "./plots.js";
import { Run } from "./run.js";
import { onViewChange } from "./stage.js";
import { table } from "./table.js";

let run = null;
let panels = [];
let ended = false;

function draw() {
  if (run?.now) for (const panel of panels) panel();
}

function choose(choices) {
  Object.assign(run, choices);
  draw();
}

function start(description) {
  const before = run;
  run = new Run(description);
  if (before?.id === run.id) for (const key of ["selected", "selectedBus", "selectedBreaker", "tab"]) run[key] = before[key];
  panels = [header, controls, table, eventList, network, phasors, plots].map((panel) => panel(run, choose));
}

function onFrame(frame) {
  if (frame.run) start(frame.run);
  if (frame.samples) run.take(frame);
  ended = Boolean(frame.ended);
  const live = !ended && !frame.problem && Boolean(run?.now) && !run.end;
  showCondition({ run, ended, problem: frame.problem });
  enableControls(live);
  document.querySelector("main").toggleAttribute("hidden", !run?.now);
  draw();
}

function onLost() {
  showCondition({ run, ended, serverGone: true });
  enableControls(false);
}

byId("span").onchange = draw;
onViewChange(draw);
follow(onFrame, onLost);
