// Draws one map on a canvas.

import {INK, drawLabels} from "./labels.js"
import {drawLinks} from "./links.js"

const MARGIN = 4

/** How the picture lies on a canvas: a point (x, y) is at (left + x * scale, top + y * scale). */
export function placement(canvas, {width, height}, view) {
  const [across, down] = [canvas.clientWidth, canvas.clientHeight]
  const scale = Math.min((across - 2 * MARGIN) / width, (down - 2 * MARGIN) / height) * view.zoom
  return {across, down, scale, left: across / 2 - view.x * scale, top: down / 2 - view.y * scale}
}

function hatching(context, theme, scale) {
  const tile = Object.assign(document.createElement("canvas"), {width: 6, height: 6})
  const pen = Object.assign(tile.getContext("2d"), {fillStyle: theme.raised, strokeStyle: theme.muted})
  pen.fillRect(0, 0, 6, 6)
  pen.stroke(new Path2D("M-1 7L7 -1M-1 1L1 -1M5 7L7 5"))
  const pattern = context.createPattern(tile, "repeat")
  pattern.setTransform(new DOMMatrix().scale(1 / scale))
  return pattern
}

const linkLayers = new WeakMap()

/** Thousands of links take long to draw, and stay the same while the colours play. */
function allLinks({width, height}, shapes, where, theme) {
  const key = JSON.stringify([width, height, where, theme])
  if (linkLayers.get(shapes)?.key !== key) {
    const layer = Object.assign(document.createElement("canvas"), {width, height})
    const context = layer.getContext("2d")
    context.scale(devicePixelRatio, devicePixelRatio)
    context.lineJoin = "round"
    drawLinks(context, shapes, where, theme, -1)
    linkLayers.set(shapes, {key, layer})
  }
  return linkLayers.get(shapes).layer
}

function fillGrid(context, {grid: [columns, rows], width, height}, shades, missing) {
  const image = new ImageData(columns, rows)
  shades.forEach((shade, place) => {
    if (!shade) return
    const at = 4 * ((rows - 1 - Math.floor(place / columns)) * columns + place % columns)
    image.data.set(shade.channels, at)
    image.data[at + 3] = 255
  })
  const pixels = Object.assign(document.createElement("canvas"), {width: columns, height: rows})
  pixels.getContext("2d").putImageData(image, 0, 0)
  Object.assign(context, {fillStyle: missing, imageSmoothingEnabled: false})
  if (shades.includes(undefined)) context.fillRect(0, 0, width, height)
  context.drawImage(pixels, 0, 0, width, height)
}

function drawPaint(context, shapes, {scale, left, top}, painted, theme) {
  const dots = new Path2D()
  for (const place of painted) {
    const room = shapes.room(place) * scale
    const radius = Math.min(Math.max(room / 7, 0.8), 4)
    // A large place has its name in the middle.
    const [x, y] = [left + shapes.xs[place] * scale, top + shapes.ys[place] * scale - (room > 34 ? Math.min(room / 3, 1.6 * theme.size) : 0)]
    dots.moveTo(x + radius, y)
    dots.arc(x, y, radius, 0, 2 * Math.PI)
  }
  Object.assign(context, {fillStyle: "#fff", strokeStyle: INK, lineWidth: 1.5})
  context.stroke(dots)
  context.fill(dots)
}

/** `shades` has one for each place. `picked` maps places to colours, and `pointed` is a place or -1. */
export function drawMap(canvas, shapes, view, shades, {picked, pointed, painted = []}) {
  const where = placement(canvas, shapes, view)
  const {across, down, scale, left, top} = where
  if (!(scale > 0)) return
  const style = getComputedStyle(canvas)
  const theme = Object.fromEntries(["text", "muted", "surface", "raised", "edge", "font"]
    .map((name) => [name, style.getPropertyValue(`--${name}`)]))
  theme.size = parseFloat(style.fontSize) * Math.min(Math.max(scale / 560, 0.75), style.getPropertyValue("--large") ? 0.8 : 1.15)
  const ratio = devicePixelRatio
  Object.assign(canvas, {width: Math.round(across * ratio), height: Math.round(down * ratio)})
  const context = canvas.getContext("2d")
  const inPicture = () => context.setTransform(ratio * scale, 0, 0, ratio * scale, ratio * left, ratio * top)
  const inPixels = () => context.setTransform(ratio, 0, 0, ratio, 0, 0)
  context.lineJoin = "round"

  if (shapes.kind === "network") context.drawImage(allLinks(canvas, shapes, where, theme), 0, 0)
  inPixels()
  // Where places lie close together, a link must pass over them to be seen.
  const roomy = shapes.kind === "network" && shapes.count <= 150
  if (roomy && pointed >= 0) drawLinks(context, shapes, where, theme, pointed)
  inPicture()
  const missing = shades.includes(undefined) ? hatching(context, theme, scale) : theme.raised
  if (shapes.grid) fillGrid(context, shapes, shades, missing)
  else {
    const bordered = scale / Math.sqrt(shapes.count) > 9
    Object.assign(context, {strokeStyle: shapes.kind === "map" ? "#ffffffb0" : theme.muted, lineWidth: (shapes.count > 150 ? 0.5 : 1) / scale})
    shades.forEach((shade, place) => {
      context.fillStyle = shade?.css ?? missing
      context.fill(shapes.path(place))
      if (bordered) context.stroke(shapes.path(place))
    })
  }
  for (const [place, colour] of [...(pointed < 0 || picked.has(pointed) ? [] : [[pointed, INK]]), ...picked]) {
    for (const [strokeStyle, width] of [["#fff", 2], [colour, 0]]) {
      Object.assign(context, {strokeStyle, lineWidth: (width + (colour === INK ? 1.5 : 3)) / scale})
      context.stroke(shapes.path(place))
    }
  }
  inPixels()
  if (!roomy && pointed >= 0) {
    // White with a dark edge shows on every colour, and on the page between two islands.
    Object.assign(context, {shadowColor: "#000", shadowBlur: 2 * ratio})
    drawLinks(context, shapes, where, {...theme, text: "#fff"}, pointed)
    context.shadowBlur = 0
  }
  drawPaint(context, shapes, where, painted, theme)
  drawLabels(context, shapes, shades, where, theme, picked, pointed)
}
