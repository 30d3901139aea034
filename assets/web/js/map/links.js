// The links between places: as wide as they are strong, with an arrow if they go one way.

// Where along a link its weight may stand. First off the middle, where two diagonals would cross.
const ALONG = [0.385, 0.5, 0.615]

export const weighted = ({weights}) => weights[0] !== weights.at(-1)

function loop(x, y, radius, [awayX, awayY]) {
  const [reach, length] = [0.62 * radius, Math.hypot(awayX, awayY)]
  const [ux, uy] = length > 1e-3 ? [awayX / length, awayY / length] : [0, -1]
  const path = new Path2D()
  path.arc(x + ux * 1.3 * radius, y + uy * 1.3 * radius, reach, 0, 2 * Math.PI)
  return {path, spots: [0, 8, 16].map((out) => [x + ux * (1.3 * radius + reach + out), y + uy * (1.3 * radius + reach + out)])}
}

/** One that goes one way bends to its right, so that its opposite has room. */
function line([x0, y0], [x1, y1], radius, width, oneWay) {
  const bend = oneWay ? 0.12 : 0
  const [cx, cy] = [(x0 + x1) / 2 - bend * (y1 - y0), (y0 + y1) / 2 + bend * (x1 - x0)]
  const spots = ALONG.map((s) => [[x0, cx, x1], [y0, cy, y1]].map(([a, b, c]) => (1 - s) ** 2 * a + 2 * s * (1 - s) * b + s * s * c))
  const path = new Path2D()
  path.moveTo(x0, y0)
  const length = Math.hypot(x1 - cx, y1 - cy)
  if (!oneWay || !length) {
    path.lineTo(x1, y1)
    return {path, spots}
  }
  const [ux, uy, size] = [(x1 - cx) / length, (y1 - cy) / length, Math.min(6 + 1.8 * width, length / 2)]
  const back = (distance, aside = 0) => [x1 - ux * distance - uy * aside, y1 - uy * distance + ux * aside]
  path.quadraticCurveTo(cx, cy, ...back(radius + size))
  const head = new Path2D()
  for (const point of [back(radius), back(radius + size, size / 2), back(radius + size, -size / 2)]) head.lineTo(...point)
  return {path, head, spots}
}

/** The numbers of a place's links, or of all for -1. */
export const linksOf = ({links, weights}, place) =>
  [...weights.keys()].filter((k) => place < 0 || links[2 * k] === place || links[2 * k + 1] === place)

/** A link's `path` in pixels, its `head` if it has one, and the `spots` for its weight. */
export function course(shapes, {scale, left, top}, k, width = 1) {
  const {links, xs, ys} = shapes
  const [from, to, radius] = [links[2 * k], links[2 * k + 1], shapes.radius * scale]
  const point = (end) => [left + xs[end] * scale, top + ys[end] * scale]
  return from === to
    ? loop(...point(from), radius || 8, [xs[from] - shapes.width / 2, ys[from] - shapes.height / 2])
    : line(point(from), point(to), radius, width, shapes.one_way[k])
}

/** All of them faintly; or with a place, just its own. */
export function drawLinks(context, shapes, where, theme, place) {
  const [{weights}, own] = [shapes, linksOf(shapes, place)]
  const widest = shapes.kind === "network" ? Math.min(Math.max(shapes.radius * where.scale / 3, 1), 9) : 2
  const colour = place < 0 ? theme.muted : theme.text
  Object.assign(context, {strokeStyle: colour, fillStyle: colour, globalAlpha: place >= 0 ? 0.9 : Math.min(0.5, 11 / Math.sqrt(own.length))})
  for (const k of own) {
    context.lineWidth = weighted(shapes) ? Math.max(widest * weights[k] / weights.at(-1), 0.6) : Math.min(widest, 2)
    const {path, head} = course(shapes, where, k, context.lineWidth)
    context.stroke(path)
    if (head) context.fill(head)
  }
  context.globalAlpha = 1
}
