// The places of a layout (app/jobs/maps/frames.py) as shapes, in a picture whose longer side is 1, with y down.

const STEPS = 65535

function outlines({corners, ring_sizes: sizes, ring_counts: counts}, height) {
  let [corner, ring] = [0, 0]
  return Array.from(counts, (count) => {
    const [path, box] = [new Path2D(), [1, 1, 0, 0]]
    for (const size of sizes.subarray(ring, (ring += count))) {
      for (let k = 0; k < size; k++, corner += 2) {
        const [x, y] = [corners[corner] / STEPS, height - corners[corner + 1] / STEPS]
        path[k ? "lineTo" : "moveTo"](x, y)
        box.splice(0, 4, Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y))
      }
      path.closePath()
    }
    return {path, box}
  })
}

export function shapesOf(layout) {
  const {kind, count, grid, size: [width, height], radius} = layout
  const cell = grid && width / grid[0]
  const [xs, ys] = [new Float64Array(count), new Float64Array(count)]
  for (let place = 0; place < count; place++) {
    xs[place] = grid ? (place % grid[0] + 0.5) * cell : layout.centres[2 * place] / STEPS
    ys[place] = height - (grid ? (Math.floor(place / grid[0]) + 0.5) * cell : layout.centres[2 * place + 1] / STEPS)
  }
  const names = layout.names ?? Array.from(xs, (_, k) => `${k % grid[0] + 1},${Math.floor(k / grid[0]) + 1}`)
  const drawn = kind === "map" ? outlines(layout, height) : []
  const tester = document.createElement("canvas").getContext("2d")
  // Its test rounds to pixels, so it is made on a large picture.
  tester.setTransform(STEPS, 0, 0, STEPS, 0, 0)
  const paths = []

  function path(place) {
    if (kind === "map") return drawn[place].path
    if (!paths[place]) {
      const own = (paths[place] = new Path2D())
      if (grid) own.rect(xs[place] - cell / 2, ys[place] - cell / 2, cell, cell)
      else own.arc(xs[place], ys[place], radius, 0, 2 * Math.PI)
    }
    return paths[place]
  }

  /** The place with the lowest `cost` of its offset from a point, or -1 if all are infinite. */
  function best(x, y, cost) {
    let [found, least] = [-1, Infinity]
    for (let place = 0; place < count; place++) {
      const own = cost(xs[place] - x, ys[place] - y, place)
      if (own < least) [found, least] = [place, own]
    }
    return found
  }

  /** Whether a point is within a place. */
  function holds(place, x, y) {
    const box = drawn[place]?.box
    if (box && !(box[0] <= x && x <= box[2] && box[1] <= y && y <= box[3])) return false
    return tester.isPointInPath(path(place), x * STEPS, y * STEPS)
  }

  /** The place at a point, or -1. A disc or a speck of an island is hit from `slack` away. */
  function at(x, y, slack) {
    if (grid) {
      const [column, row] = [Math.floor(x / cell), Math.floor((height - y) / cell)]
      return column >= 0 && column < grid[0] && row >= 0 && row < grid[1] ? row * grid[0] + column : -1
    }
    const inside = drawn.findLastIndex((_, place) => holds(place, x, y))
    const near = (dx, dy) => (dx * dx + dy * dy <= (radius + slack) ** 2 ? dx * dx + dy * dy : Infinity)
    return inside >= 0 ? inside : best(x, y, near)
  }

  /** The next place in a direction, or the same one at the edge. */
  function beside(place, across, down) {
    const found = best(xs[place], ys[place], (dx, dy) => {
      const [ahead, aside] = [dx * across + dy * down, Math.abs(dx * down - dy * across)]
      return ahead > 1e-6 ? ahead + 2 * aside : Infinity
    })
    return found < 0 ? place : found
  }

  const within = (x, y, reach) => [...xs.keys()].filter((k) => (xs[k] - x) ** 2 + (ys[k] - y) ** 2 <= reach ** 2)
  const room = (place) => (grid ? cell : kind === "map" ? drawn[place].box[2] - drawn[place].box[0] : 2 * radius)
  const middle = best(width / 2, height / 2, (dx, dy) => dx * dx + dy * dy)
  return {...layout, width, height, xs, ys, names, path, holds, at, beside, within, room, middle}
}
