// Places names beside their points, where they cover no point and no other name.

const HALF_HEIGHT = 7;
// Below, above, right, left, and the corners.
const DIRECTIONS = [[0, 1], [0, -1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];

// A box is its centre and half its sides.
const overlap = (a, b) => Math.abs(a.x - b.x) < a.across + b.across && Math.abs(a.y - b.y) < a.down + b.down;

function crosses({ x, y, across, down }, [[x1, y1], [x2, y2]]) {
  const around = { x: (x1 + x2) / 2, y: (y1 + y2) / 2, across: Math.abs(x2 - x1) / 2, down: Math.abs(y2 - y1) / 2 };
  const away = Math.abs((x2 - x1) * (y - y1) - (y2 - y1) * (x - x1));
  return overlap({ x, y, across, down }, around) && away < across * Math.abs(y2 - y1) + down * Math.abs(x2 - x1);
}

export const squareAt = ([x, y], half) => ({ x, y, across: half, down: half });

// `labels` come in the order of their claims, each with its point `at`, that point's `radius`, its `width` and
// `rows`. Returns each one's centre. One that finds no room gets null, unless it is `needed`.
export function placeLabels(labels, obstacles, wires, width, height) {
  const taken = [...obstacles];
  return labels.map(({ at: [x, y], radius, width: length, rows, needed }) => {
    const [across, down] = [length / 2 + 2, HALF_HEIGHT * rows];
    const spots = DIRECTIONS.map(([right, below]) => {
      const gap = radius * (right && below ? 0.85 : 1) + 2;
      const centre = Math.min(Math.max(x + right * (gap + across), across), width - across);
      return { x: centre, y: y + below * (gap + down), across, down };
    }).filter((spot) => spot.y >= down && spot.y <= height - down);
    const free = spots.filter((spot) => !taken.some((box) => overlap(spot, box)));
    const spot = free.find((each) => !wires.some((wire) => crosses(each, wire))) ?? free[0] ?? (needed && spots[0]);
    if (!spot) return null;
    taken.push(spot);
    return [spot.x, spot.y];
  });
}
