// The browser's half of app/views/map.py. The player asks it to draw each moment, as it asks any chart.

import {extent} from "../frames.js"
import {densities, numbers, overTime} from "./charts.js"
import {drawBar, rowAt, shadesOf, shading, valuesAt, written} from "./colours.js"
import {listen} from "./hands.js"
import {weighted} from "./links.js"
import {drawMap, placement} from "./picture.js"
import {shapesOf} from "./shapes.js"

/** The places whose bits are set in this hexadecimal text. */
function marked(text) {
  const places = []
  for (let k = 0; k < 4 * text.length; k++) if (parseInt(text[k >> 2], 16) & (8 >> (k & 3))) places.push(k)
  return places
}

export function attach({root, send, on}) {
  const map = {shapes: null, view: null, pointed: -1, stroke: new Set()}
  let [box, canvas, zoomBy] = [null, null, null]
  let [layout, scene, charts, time] = [null, null, null, 0]
  let [tables, shades] = [{}, null] // the main and the pinned colours, and what they are drawn in
  let barred = null // the scale on the colour bar
  let [picked, painted, sideCharts] = [new Map(), [], []]
  let unanswered = [] // strokes that the model does not have yet
  let [answers, noted, picks] = [0, "", ""]
  const find = (selector) => box.querySelector(selector)
  const watcher = new ResizeObserver(() => {
    drawKey()
    draw()
  })

  const brush = () => (root.querySelector(".map-brush")
    ? {reach: Number(root.querySelector(".map-reach").value), erase: root.querySelector(".map-erase").checked}
    : null)

  function paint() {
    if (map.stroke.size > 0 && brush()) {
      unanswered.push({places: [...map.stroke], erase: brush().erase})
      // It names its paint, since after a lost connection the server knows no brush.
      const [value, amount] = ["brush", "amount"].map((key) => root.querySelector(`[name="map.${key}"]`).value)
      send("map.stroke", {...unanswered.at(-1), value, amount})
    }
    map.stroke = new Set()
    draw()
  }

  function paintShown() {
    const shown = new Set(painted)
    for (const {places, erase} of [...unanswered, {places: map.stroke, erase: brush()?.erase}]) {
      for (const place of places) erase ? shown.delete(place) : shown.add(place)
    }
    return [...shown].filter((place) => place < map.shapes.count)
  }

  function row(table) {
    const frame = table ? rowAt(table, time) : -1
    const values = frame < 0 ? new Float32Array(map.shapes.count).fill(NaN) : valuesAt(table, map.shapes.count, frame)
    return {values, step: table?.steps?.[frame]}
  }

  function drawTip(rows, spoken) {
    const [tip, {shapes, pointed}] = [find(".map-tip"), map]
    tip.hidden = pointed < 0
    if (tip.hidden) return
    const text = ({values, step}) => written(values[pointed], step)
    const name = Object.assign(document.createElement("strong"), {textContent: shapes.names[pointed]})
    const pinned = rows.pinned ? `\npinned: ${text(rows.pinned)}` : ""
    tip.replaceChildren(name, `\n${find(".map-key h2").textContent}: ${text(rows.main)}${pinned}`)
    if (spoken) find(".map-spoken").textContent = tip.textContent.replaceAll("\n", ". ")
    const {scale, left, top, across} = placement(canvas, shapes, map.view)
    const [x, y] = [left + shapes.xs[pointed] * scale, top + shapes.ys[pointed] * scale]
    const gap = Math.min(shapes.room(pointed) * scale / 2, 22) + 8
    tip.style.left = `${Math.max(Math.min(x - tip.offsetWidth / 2, across - tip.offsetWidth), 0)}px`
    tip.style.top = `${y - gap - tip.offsetHeight < 0 ? y + gap : y - gap - tip.offsetHeight}px`
  }

  function draw(spoken = false) {
    if (!tables.main || !box?.isConnected || box.hidden || !canvas.clientWidth) return
    const rows = {}
    const ends = (table, frame = table ? rowAt(table, time) : -1) => (frame < 0 ? [] : table.scales.subarray(2 * frame, 2 * frame + 2))
    const found = extent(Object.values(tables).map((table) => ends(table)))
    const scale = found[0] < found[1] ? found : tables.main.scale
    if (barred !== String(scale)) drawBar(find(".map-bar"), box.dataset.ramp.split(" "), scale)
    barred = String(scale)
    for (const [role, table] of Object.entries(tables)) {
      if (!table) continue
      rows[role] = row(table)
      const own = find(`[data-map="${role}"] canvas`)
      const marks = {picked, pointed: map.pointed, painted: role === "main" ? paintShown() : []}
      drawMap(own, map.shapes, map.view, Array.from(rows[role].values, shading(shades, scale)), marks)
      own.shown = {time, scale, values: rows[role].values} // for tests and scripts
    }
    canvas.className = `${map.pointed < 0 ? "" : "over"} ${map.view.zoom > 1 ? "zoomed" : ""}`
    drawTip(rows, spoken)
  }

  function drawKey() {
    if (!tables.main || !box?.isConnected || box.hidden) return
    barred = null
    const {kind, weights, left_out: leftOut} = map.shapes
    const notes = Object.entries({
      missing: (tables.main.missing || tables.pinned?.missing) && "no value",
      dotted: painted.length > 0 && "painted",
      links: kind === "network" && weighted(map.shapes) && `Links weigh ${written(weights[0])} to ${written(weights.at(-1))}`,
      few: kind === "network" && leftOut > 0 && `${leftOut.toLocaleString("en")} weaker links are not drawn`,
    }).filter(([, text]) => text)
    if (String(notes) === noted) return
    noted = String(notes)
    find(".map-notes").replaceChildren(...notes.map(([className, textContent]) =>
      Object.assign(document.createElement("span"), {className, textContent})))
  }

  /** Take in what the server has rendered. The map's elements go with a model that has no places. */
  function follow() {
    const now = root.querySelector(".map")
    if (now && now !== box) {
      [box, canvas, noted] = [now, now.querySelector('[data-map="main"] canvas'), ""]
      const pick = (place) => send("map.pick", map.shapes.names[place])
      zoomBy = listen(canvas, map, {brush, pick, paint, changed: draw})
      watcher.disconnect()
      watcher.observe(canvas)
      answers = Number(box.dataset.answers ?? answers)
    }
    if (!now || box.hidden) return
    shades ??= shadesOf(box.dataset.ramp.split(" "))
    unanswered = unanswered.slice(Number(box.dataset.answers) - answers)
    answers = Number(box.dataset.answers)
    painted = marked(box.dataset.paint)
  }

  const buttons = () => [...box.querySelectorAll(".map-picked button")]
  const pickedNow = () => JSON.stringify(buttons().map(({value}) => value))

  function prepare() {
    const {runs} = scene
    const main = runs.main.colours ?? runs.colours
    const fits = (table) => (table?.exact ?? table?.levels)?.length === table?.times.length * runs.layout?.count
    ;[tables, sideCharts] = [{}, []]
    if (!box?.isConnected || box.hidden) return
    if (!runs.main.charts || !fits(main)) {
      // What they hold may be of an earlier run.
      for (const own of box.querySelectorAll("canvas")) Object.assign(own, {width: 1, shown: null})
      return
    }
    if (runs.layout !== layout) {
      map.shapes = shapesOf((layout = runs.layout))
      Object.assign(map, {pointed: -1, view: {zoom: 1, x: map.shapes.width / 2, y: map.shapes.height / 2}})
    }
    const paired = fits(runs.pinnedColours) && runs.pinnedColours.quantity === main.quantity
    tables = {main, pinned: paired ? runs.pinnedColours : null}
    const whole = extent([main.scale, tables.pinned?.scale ?? []])
    const colours = new Map(buttons().map(({value, dataset}) => [value, dataset.colour]))
    picked = new Map([...colours].map(([name, colour]) => [map.shapes.names.indexOf(name), colour]).filter(([place]) => place >= 0))
    picks = pickedNow()
    sideCharts = [numbers(find(".map-title .readings"), buttons(), scene, colours)]
    if (charts.place_trend) sideCharts.push(overTime(charts.place_trend, scene, colours, whole), densities(charts.place_density, scene, colours))
    drawKey()
  }

  function show(now) {
    time = now
    draw()
    for (const chart of sideCharts) chart(time)
  }

  root.addEventListener("click", ({target}) => {
    const button = target.closest("[data-zoom]")
    if (button) zoomBy(Number(button.dataset.zoom))
  })
  const themes = new MutationObserver(() => draw())
  themes.observe(document.documentElement, {attributeFilter: ["data-theme"]})
  on("remove", () => [themes, watcher].forEach((each) => each.disconnect()))
  on("update", () => {
    follow()
    if (!scene || !box) return
    if (!tables.main || picks !== pickedNow()) prepare()
    drawKey()
    show(time)
  })
  follow()

  return (newScene, newCharts) => {
    [scene, charts] = [newScene, newCharts]
    prepare()
    return show
  }
}
