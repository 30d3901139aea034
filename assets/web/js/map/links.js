// The links between places: as wide as they are strong, with an arrow if they go one way.

import {written} from "./colours.js"

// Up to so many links have their weights written on them.
const MOST_LABELS = 24

export const weighted = ({weights}) => weights[0] !== weights.at(-1)

function loop(x, y, radius, [awayX, awayY]) {
  const [reach, length] = [0.62 * radius, Math.hypot(awayX, awayY)]
  const [ux, uy] = length > 1e-3 ? [awayX / length, awayY / length] : [0, -1]
  const path = new Path2D()
  path.arc(x + ux * 1.3 * radius, y + uy * 1.3 * radius, reach, 0, 2 * Math.PI)
  return {path, label: [x + ux * (1.3 * radius + reach), y + uy * (1.3 * radius + reach)]}
}

/** One that goes one way bends to its right, so that its opposite has room. */
function line([x0, y0], [x1, y1], radius, width, oneWay) {
  const bend = oneWay ? 0.12 : 0
  const [cx, cy] = [(x0 + x1) / 2 - bend * (y1 - y0), (y0 + y1) / 2 + bend * (x1 - x0)]
  // Off the middle, where two diagonals would cross.
  const label = [[x0, cx, x1], [y0, cy, y1]].map(([a, b, c]) => 0.38 * a + 0.473 * b + 0.147 * c)
  const path = new Path2D()
  path.moveTo(x0, y0)
  const length = Math.hypot(x1 - cx, y1 - cy)
  if (!oneWay || !length) {
    path.lineTo(x1, y1)
    return {path, label}
  }
  const [ux, uy, size] = [(x1 - cx) / length, (y1 - cy) / length, Math.min(6 + 1.8 * width, length / 2)]
  const back = (distance, aside = 0) => [x1 - ux * distance - uy * aside, y1 - uy * distance + ux * aside]
  path.quadraticCurveTo(cx, cy, ...back(radius + size))
  const head = new Path2D()
  for (const point of [back(radius), back(radius + size, size / 2), back(radius + size, -size / 2)]) head.lineTo(...point)
  return {path, head, label}
}

/** All of them faintly; or with a place, just its own. */
export function drawLinks(context, shapes, {scale, left, top}, theme, place) {
  const {links, weights, one_way: oneWay, xs, ys} = shapes
  const own = [...weights.keys()].filter((k) => place < 0 || links[2 * k] === place || links[2 * k + 1] === place)
  const radius = shapes.radius * scale
  const widest = shapes.kind === "network" ? Math.min(Math.max(radius / 3, 1), 9) : 2
  const point = (end) => [left + xs[end] * scale, top + ys[end] * scale]
  const colour = place < 0 ? theme.muted : theme.text
  Object.assign(context, {strokeStyle: colour, fillStyle: colour, globalAlpha: place >= 0 ? 0.9 : Math.min(0.5, 11 / Math.sqrt(own.length))})
  const labels = own.map((k) => {
    const [from, to] = [links[2 * k], links[2 * k + 1]]
    context.lineWidth = weighted(shapes) ? Math.max(widest * weights[k] / weights.at(-1), 0.6) : Math.min(widest, 2)
    const {path, head, label} = from === to
      ? loop(...point(from), radius || 8, [xs[from] - shapes.width / 2, ys[from] - shapes.height / 2])
      : line(point(from), point(to), radius, context.lineWidth, oneWay[k])
    context.stroke(path)
    if (head) context.fill(head)
    return label
  })
  context.globalAlpha = 1
  if (own.length > MOST_LABELS || !weighted(shapes) || shapes.kind !== "network" || shapes.count > 150) return
  Object.assign(context, {font: `${0.95 * theme.size}px ${theme.font}`, textAlign: "center", textBaseline: "middle"})
  Object.assign(context, {fillStyle: theme.text, strokeStyle: theme.surface, lineWidth: 5})
  own.forEach((k, index) => {
    context.strokeText(written(weights[k]), ...labels[index])
    context.fillText(written(weights[k]), ...labels[index])
  })
}
