// The names of places and the weights of links. Each is written whole where it has room, or not at all.
// app/charts/map_labels.py does the same in figures.

import {written} from "./colours.js"
import {course, linksOf, weighted} from "./links.js"

export const INK = "#1c2533"
const [MOST_NAMES, MOST_WEIGHTS, LONGEST] = [400, 24, 24]
// With more places, there is seldom room between them, and looking for it takes long.
const FEW = 150
const LINE = 1.1

/** The lines of a label about a point, each with its middle and half of its width and height. */
const rowsAt = (context, size, lines, [x, y]) => lines.map((text, k) => ({
  text, x, y: y + (k - (lines.length - 1) / 2) * LINE * size, half: context.measureText(text).width / 2, tall: 0.4 * size,
}))

/** Whether `test` holds all over some rows, for points of the picture. */
const throughout = (rows, {scale, left, top}, test) => rows.every(({x, y, half, tall}) =>
  [-1, -0.5, 0, 0.5, 1].every((s) => [-1, 1].every((t) => test((x + s * (half + 1.5) - left) / scale, (y + t * tall - top) / scale))))

const apart = (rows, labels) => rows.every((a) => labels.every((label) => label.rows.every((b) =>
  Math.abs(a.x - b.x) > a.half + b.half + 3 || Math.abs(a.y - b.y) > a.tall + b.tall + 2)))

const onCanvas = (rows, {across, down}) => rows.every(({x, y, half, tall}) => x >= half && x + half <= across && y >= tall && y + tall <= down)

/** Whether rows lie on the canvas, and on no place. */
const clear = (rows, shapes, where) => onCanvas(rows, where) && throughout(rows, where, (x, y) => shapes.at(x, y, 0) < 0)

/** On one line, and on two at the space that makes it narrowest. */
function breaks(context, whole) {
  const letters = [...whole]
  const name = letters.length > LONGEST ? `${letters.slice(0, LONGEST - 1).join("")}…` : whole
  const widest = (lines) => Math.max(...lines.map((line) => context.measureText(line).width))
  const spaces = [...name.matchAll(/ /g)].map(({index}) => [name.slice(0, index), name.slice(index + 1)])
  return [[name], ...spaces.sort((a, b) => widest(a) - widest(b)).slice(0, 1)]
}

/** A name stands within its place, or else on empty ground just below or above it. */
function names(context, shapes, where, size, first) {
  const {scale, left, top, across, down} = where
  const network = shapes.kind === "network"
  const seen = [...shapes.xs.keys()].filter((place) => shapes.room(place) * scale > (network ? 13 : 34))
    .map((place) => [place, left + shapes.xs[place] * scale, top + shapes.ys[place] * scale])
    .filter(([, x, y]) => x > 0 && x < across && y > 0 && y < down)
  const labels = []
  for (const [place, x, y] of seen.length > MOST_NAMES ? [] : seen.sort(([a], [b]) => first.has(b) - first.has(a))) {
    const ways = breaks(context, shapes.names[place])
    const within = ways.map((lines) => rowsAt(context, size, lines, [x, y]))
      .find((rows) => onCanvas(rows, where) && throughout(rows, where, (u, v) => shapes.holds(place, u, v)))
    const beside = () => ways.flatMap((lines) => [1, -1].map((way) => {
      let edge = y
      while (edge > 0 && edge < down && shapes.holds(place, shapes.xs[place], (edge - top) / scale)) edge += way
      const rows = rowsAt(context, size, lines, [x, edge + way * (0.25 + 0.55 * lines.length) * size])
      const half = Math.max(...rows.map((row) => row.half)) + 1
      return rows.map((row) => ({...row, x: Math.min(Math.max(x, half), across - half)}))
    })).find((rows) => apart(rows, labels) && clear(rows, shapes, where))
    const rows = within ?? ((network || (!shapes.grid && shapes.count <= FEW)) && beside())
    if (rows) labels.push({rows, place: within ? place : -1})
  }
  return labels
}

/** Of all links if they are few, and else of the place that is pointed at. */
function weights(context, shapes, where, size, pointed, taken) {
  if (shapes.kind !== "network" || shapes.count > FEW || !weighted(shapes)) return []
  const own = linksOf(shapes, shapes.weights.length > MOST_WEIGHTS ? pointed : -1)
  const labels = []
  for (const k of own.length > MOST_WEIGHTS ? [] : own.reverse()) {
    const rows = course(shapes, where, k).spots.map((spot) => rowsAt(context, size, [written(shapes.weights[k])], spot))
      .find((rows) => apart(rows, [...taken, ...labels]) && clear(rows, shapes, where))
    if (rows) labels.push({rows, place: -1})
  }
  return labels
}

// The names stay where they are while the colours play.
const placed = new WeakMap()

/** `picked` places have the first claim to room. */
export function drawLabels(context, shapes, shades, where, theme, picked, pointed) {
  Object.assign(context, {font: `${theme.size}px ${theme.font}`, textAlign: "center", textBaseline: "middle"})
  const key = JSON.stringify([where, context.font, [...picked.keys()]])
  let held = placed.get(context)
  if (held?.key !== key || held.shapes !== shapes) placed.set(context, held = {key, shapes, labels: names(context, shapes, where, theme.size, picked)})
  for (const {rows, place} of [...held.labels, ...weights(context, shapes, where, theme.size, pointed, held.labels)]) {
    const shade = shades[place]
    context.fillStyle = shade ? (shade.light ? INK : "#fff") : theme.text
    Object.assign(context, {strokeStyle: shade?.css ?? theme.surface, lineWidth: shade ? 3 : 5})
    for (const {text, x, y} of rows) {
      context.strokeText(text, x, y)
      context.fillText(text, x, y)
    }
  }
}
