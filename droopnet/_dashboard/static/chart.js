// A plot against time: its axes, lines, bands and event marks.

import { begin, line, polygon, write } from "./canvas.js";
import { axisLabels } from "./format.js";
import { colour, font } from "./theme.js";

// Margins and the least distances between ticks, px.
const [LEFT, RIGHT, MARGIN, LABEL_ROOM, AXIS_ROOM] = [80, 18, 5, 20, 24];
const [TIME_TICKS_APART, VALUE_TICKS_APART] = [70, 18];

// Round values within [low, high], at most about `most` of them.
export function ticks(low, high, most) {
  const rough = (high - low) / Math.max(most, 1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * (1 - 1e-9));
  const first = Math.ceil(low / step);
  return { step, at: Array.from({ length: Math.floor(high / step) - first + 1 }, (_, count) => (first + count) * step) };
}

// It spans at least `least`, so that rounding noise stays flat.
function valueRange(lines, least) {
  let [low, high] = [Infinity, -Infinity];
  for (const { values } of lines) {
    for (const value of values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) low = high = 0;
  const [middle, half] = [(low + high) / 2, Math.max(high - low, least, Math.abs(high) * 1e-4) * 0.56];
  return [middle - half, middle + half];
}

// The unbroken stretches of a line. Where samples crowd, a pixel keeps its first, lowest, highest and last.
export function stretches(xs, values) {
  const all = [[]];
  for (let first = 0, last = 0; first < xs.length; first = ++last) {
    if (!Number.isFinite(values[first])) {
      if (all.at(-1).length) all.push([]);
      continue;
    }
    let [lowest, highest] = [first, first];
    while (Math.floor(xs[last + 1]) === Math.floor(xs[first]) && Number.isFinite(values[last + 1])) {
      last++;
      if (values[last] < values[lowest]) lowest = last;
      if (values[last] > values[highest]) highest = last;
    }
    if (first === last) all.at(-1).push(first);
    else all.at(-1).push(...new Set([first, Math.min(lowest, highest), Math.max(lowest, highest), last]));
  }
  return all.filter((stretch) => stretch.length);
}

// Where events crowd, a pixel gets one line, and a label gives way to those before it.
function markEvents(pen, events, toX, { top, bottom, right }, labelled) {
  let [lastLine, lastLabelEnd] = [-Infinity, -Infinity];
  pen.setLineDash([3, 3]);
  for (const { t, label, state } of events) {
    const x = Math.round(toX(t)) + 0.5;
    if (x < LEFT || x > right + 1 || x - lastLine < 3) continue;
    lastLine = x;
    const shade = colour[state] ?? colour.dim;
    line(pen, [[x, top], [x, bottom]], `${shade}aa`);
    if (!labelled) continue;
    pen.font = font(11, 600);
    const width = pen.measureText(label).width;
    const start = Math.min(Math.max(x - width / 2, lastLabelEnd + 8), right + RIGHT - width - 4);
    if (start > x || start < lastLabelEnd + 8) continue;
    write(pen, label, [start, top - 9], shade, { weight: 600, align: "left" });
    lastLabelEnd = start + width;
  }
  pen.setLineDash([]);
}

// How far along the time axis the pixel `x` is, from 0 to 1 within the plot.
export const shareAt = (x, width) => (x - LEFT) / (width - LEFT - RIGHT);

// A line has `values`, a `stroke` and a `thickness`; a band has `low`, `high` and a `fill`.
// Of stacked plots, the first names the events and the last has the time axis.
export function drawChart(canvas, width, height, { times, lines, bands, events, unit, least, isFirst, isLast }) {
  const pen = begin(canvas, width, height);
  const box = { top: isFirst ? LABEL_ROOM : MARGIN, bottom: height - (isLast ? AXIS_ROOM : MARGIN), right: width - RIGHT };
  if (!times.length || box.bottom <= box.top || box.right <= LEFT) return;
  const [start, end] = [times[0], times.at(-1) > times[0] ? times.at(-1) : times[0] + 1];
  const [low, high] = valueRange(lines, least);
  const toX = (t) => LEFT + ((t - start) / (end - start)) * (box.right - LEFT);
  const toY = (value) => box.bottom - ((value - low) / (high - low)) * (box.bottom - box.top);

  const across = ticks(start, end, (box.right - LEFT) / TIME_TICKS_APART);
  axisLabels(across.at, across.step, "s", false).forEach((text, place) => {
    const x = Math.round(toX(across.at[place])) + 0.5;
    line(pen, [[x, box.top], [x, box.bottom]], colour.rule);
    if (isLast) write(pen, text, [x, box.bottom + 12], colour.dim);
  });
  // With room for five steps, at least two ticks fall within any range.
  const up = [(box.bottom - box.top) / VALUE_TICKS_APART, 5].map((most) => ticks(low, high, most)).find(({ at }) => at.length > 1);
  axisLabels(up.at, up.step, unit, unit !== "pu").forEach((text, place) => {
    const y = Math.round(toY(up.at[place])) + 0.5;
    line(pen, [[LEFT, y], [box.right, y]], colour.rule);
    write(pen, text, [LEFT - 6, y], colour.dim, { align: "right" });
  });

  const xs = times.map(toX);
  const points = (stretch, values) => stretch.map((index) => [xs[index], toY(values[index])]);
  for (const band of bands) {
    const lower = stretches(xs, band.low);
    stretches(xs, band.high).forEach((upper, place) => {
      polygon(pen, [...points(upper, band.high), ...points(lower[place], band.low).reverse()], band.fill);
    });
  }
  pen.lineJoin = "bevel";
  for (const { values, stroke, thickness } of lines) {
    for (const stretch of stretches(xs, values)) line(pen, points(stretch, values), stroke, thickness);
  }
  markEvents(pen, events, toX, box, isFirst);
}
