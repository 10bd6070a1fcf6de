// Numbers for people to read, and as people type them.

const PREFIXES = ["p", "n", "µ", "m", "", "k", "M", "G", "T"];
// Below these, a value is rounding noise. For powers it is a share of the rating.
const FLOORS = { Hz: 1e-7, rad: 1e-7, s: 1e-12, V: 1e-6 };
const POWER_FLOOR = 1e-7;
const TYPED = /^([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(\S*)$/;

export const minus = (text) => String(text).replace("-", "−");
export const percent = (share) => `${Math.round(share * 100)} %`;
export const plain = (value) => String(Number(value.toPrecision(6)));
export const shorten = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

// The factor and the letter.
export function prefixFor(size) {
  const power = size ? Math.min(Math.max(Math.floor(Math.log10(size) / 3), -4), 4) : 0;
  return [1000 ** power, PREFIXES[power + 4]];
}

export function si(value, unit, digits = 3, rating = 0) {
  if (!Number.isFinite(value)) return "–";
  if (unit === "pu") return `${value.toFixed(digits)} pu`;
  if (Math.abs(value) <= (FLOORS[unit] ?? rating * POWER_FLOOR)) return `0 ${unit}`;
  const [factor, prefix] = prefixFor(Math.abs(value.toPrecision(digits)));
  return `${minus((value / factor).toPrecision(digits))} ${prefix}${unit}`;
}

// Of "2.5 MW", or of a bare "2.5", which is multiplied by `factor`. NaN if it is neither.
export function parse(text, unit, factor = 1) {
  const [, digits, typed] = text.trim().replace("−", "-").match(TYPED) ?? [];
  if (!typed) return Number(digits) * factor;
  const symbol = typed.normalize("NFKC").replace(/ohms?$/i, "Ω").replace(/^[uμ]/, "µ").replace(/^K/, "k");
  const place = PREFIXES.findIndex((prefix) => prefix + unit === symbol);
  return place < 0 ? NaN : Number(digits) * 1000 ** (place - 4);
}

// An axis's labels share one prefix, and have as many decimals as tell them apart.
export function axisLabels(values, step, unit, prefixed = true) {
  const [factor, prefix] = prefixed ? prefixFor(Math.max(...values.map(Math.abs))) : [1, ""];
  let decimals = 0;
  const isWhole = (number) => Math.abs(number - Math.round(number)) < 1e-6 * number;
  while (decimals < 9 && !isWhole((step / factor) * 10 ** decimals)) decimals++;
  return values.map((value) => `${minus((value / factor).toFixed(decimals))} ${prefix}${unit}`);
}
