// What the mouse, a finger and the keyboard do on the map: point, pick, paint, zoom and pan.

import {placement} from "./picture.js"

const ARROWS = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1]}
const ZOOMS = {"+": 2, "=": 2, "-": 0.5}
const CLOSEST = 64
// In pixels: how far off a small place may be hit, and how far a click may slip.
const SLACK = 6

/**
 * `map` has the `shapes`, the `view`, the `pointed` place and the `stroke` that is being painted.
 * `brush()` is null unless painting is on. `changed(spoken)` draws again.
 */
export function listen(canvas, map, {brush, pick, paint, changed}) {
  let held = null

  function pointOf({clientX, clientY}) {
    const [box, {scale, left, top}] = [canvas.getBoundingClientRect(), placement(canvas, map.shapes, map.view)]
    return {x: (clientX - box.left - left) / scale, y: (clientY - box.top - top) / scale, scale}
  }
  const placeAt = ({x, y, scale}) => map.shapes.at(x, y, SLACK / scale)

  function look(zoom, x, y) {
    const {width, height} = map.shapes
    zoom = Math.min(Math.max(zoom, 1), CLOSEST)
    const kept = (value, length) => Math.min(Math.max(value, length / zoom / 2), length - length / zoom / 2)
    map.view = {zoom, x: kept(x, width), y: kept(y, height)}
    changed()
  }

  /** About a point, or else about the place that is pointed at. */
  function zoomBy(factor, point) {
    if (!map.shapes) return
    const {view, shapes, pointed} = map
    const {x, y} = point ?? (pointed < 0 ? view : {x: shapes.xs[pointed], y: shapes.ys[pointed]})
    const zoom = Math.min(Math.max(view.zoom * factor, 1), CLOSEST)
    look(zoom, x + (view.x - x) * view.zoom / zoom, y + (view.y - y) * view.zoom / zoom)
  }

  function dab(point) {
    const reach = brush().reach / map.view.zoom
    for (const place of [placeAt(point), ...(reach ? map.shapes.within(point.x, point.y, reach) : [])]) {
      if (place >= 0) map.stroke.add(place)
    }
  }

  function sweepTo(point) {
    // A quick hand skips places, which lie on the line from where it was.
    const from = held.last ?? point
    const steps = Math.min(Math.ceil(Math.hypot(point.x - from.x, point.y - from.y) * point.scale / 3), 300) || 1
    for (let k = 1; k <= steps; k++) {
      dab({...point, x: from.x + (point.x - from.x) * k / steps, y: from.y + (point.y - from.y) * k / steps})
    }
    held.last = point
  }

  function point(place, spoken = false) {
    if (place === map.pointed && !held && !spoken) return
    map.pointed = place
    changed(spoken)
  }

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || held || !map.shapes) return
    canvas.setPointerCapture(event.pointerId)
    held = {pointer: event.pointerId, x: event.clientX, y: event.clientY, view: map.view, painting: Boolean(brush())}
    if (held.painting) sweepTo(pointOf(event))
    point(placeAt(pointOf(event)))
  })
  canvas.addEventListener("pointermove", (event) => {
    if (!map.shapes || (held && held.pointer !== event.pointerId)) return
    const here = pointOf(event)
    if (held?.painting && brush()) sweepTo(here)
    else if (held) {
      const [dx, dy] = [event.clientX - held.x, event.clientY - held.y]
      held.moved ||= Math.hypot(dx, dy) > SLACK
      if (held.moved) look(held.view.zoom, held.view.x - dx / here.scale, held.view.y - dy / here.scale)
    }
    point(placeAt(pointOf(event)))
  })
  canvas.addEventListener("pointerup", (event) => {
    if (held?.pointer === event.pointerId && !held.painting && !held.moved && map.pointed >= 0) pick(map.pointed)
  })
  canvas.addEventListener("lostpointercapture", ({pointerId}) => {
    if (held?.pointer !== pointerId) return
    if (held.painting) paint()
    held = null
  })
  canvas.addEventListener("pointerleave", () => point(-1))
  canvas.addEventListener("blur", () => point(-1))
  canvas.addEventListener("focus", () => {
    if (map.shapes && map.pointed < 0 && canvas.matches(":focus-visible")) point(map.shapes.middle, true)
  })
  // A plain wheel scrolls the page. A pinch on a touchpad comes as one with Ctrl.
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey || !map.shapes) return
    event.preventDefault()
    zoomBy(2 ** -Math.min(Math.max(event.deltaY / 50, -0.5), 0.5), pointOf(event))
  }, {passive: false})

  canvas.addEventListener("keydown", (event) => {
    const {shapes, pointed} = map
    if (!shapes || event.ctrlKey || event.metaKey || event.altKey) return
    if (event.key in ARROWS) {
      const place = pointed < 0 ? shapes.middle : shapes.beside(pointed, ...ARROWS[event.key])
      point(place, true)
      look(map.view.zoom, shapes.xs[place], shapes.ys[place])
    } else if (event.key in ZOOMS) zoomBy(ZOOMS[event.key])
    else if (!["Enter", " "].includes(event.key) || pointed < 0) return
    else if (!brush()) pick(pointed)
    else {
      dab({x: shapes.xs[pointed], y: shapes.ys[pointed], scale: Infinity})
      map.stroke.add(pointed)
      paint()
    }
    event.preventDefault()
    event.stopPropagation() // A presentation has its own use for these keys.
  })
  return zoomBy
}
