// Numbers over time: as charts, and as text at the time shown. app/jobs/quantities.py has the keys.

import {cursor} from "./cursor.js"
import {dashes, fill, methodOf, overlays, setRange, visible} from "./drawing.js"
import {extent, frameAt} from "./frames.js"

const IN_EVERY_RUN = {"mass(*)": "mass", "mean(*)": "mean", "variance(*)": "variance"}

const find = (source, key) => source?.quantities.find(([own]) => own === key)?.[1] ?? []
const rounded = (value, digits) => String(Number(value.toPrecision(digits)))
const unjudged = (value) => (Number.isNaN(value) ? "-" : `${rounded(value, 3)} ± ?`)

/** A quantity's lines in a run. The main run's have errors, and texts with those, once they are known. */
function linesOf(run, key, {runs, options}) {
  const shown = visible(run, options)
  let lines = find(run, key).map((line) => ({...line, colour: options.colours[0]}))
  if (key.endsWith("(*)")) {
    lines = shown.flatMap(({name, colour, period, ...series}) => {
      const ys = series[IN_EVERY_RUN[key]] ?? find(run, key).find((line) => line.name === name)?.ys
      return ys ? [{name, colour, ys, period: key === "mean(*)" ? period : null}] : []
    })
  } else if (run.subsystems.length > 1) {
    for (const line of lines) line.colour = options.neutral // it is no subsystem's
  }
  const judged = run === runs.main ? find(runs.errors, key) : []
  return lines.map((line) => {
    const {errors, texts} = judged.find(({name}) => name === line.name) ?? {}
    return {...line, errors, text: texts ?? Array.from(line.ys, unjudged)}
  })
}

/** The line with gaps where it wraps round a circle, and where it is resolved or else is not. */
function piece({ys, errors, period, ...line}, resolved = true) {
  const wraps = (k) => period && Math.abs(ys[k] - ys[k - 1]) > period / 2
  const kept = (k) => Number.isFinite(ys[k]) && !wraps(k) && (errors?.[k] !== Infinity) === resolved
  return {...line, errors, ys: ys.map((y, k) => (kept(k) ? y : NaN))}
}

/** Outlines around a line, wherever its error is at least `least`. */
function bands({xs, ys, errors, colour}, least) {
  const stretches = [[]]
  errors?.forEach((error, k) => (error >= least && !Number.isNaN(ys[k]) ? stretches.at(-1).push(k) : stretches.push([])))
  return stretches.filter((rows) => rows.length > 1).map((rows) => ({
    xs: [...rows, ...rows.toReversed()].map((k) => xs[k]),
    ys: [...rows.map((k) => ys[k] + errors[k]), ...rows.toReversed().map((k) => ys[k] - errors[k])],
    colour,
  }))
}

// The lines of the preview that each plot holds, unless it holds a run's.
const previewed = new WeakMap()
// Of the axis: less than a pixel.
const UNSEEN = 0.002

/** Whether a plot already shows these lines. Painting is what a preview costs most. */
function shows(plot, lines) {
  const least = UNSEEN * (plot.y_range.end - plot.y_range.start)
  const alike = (a, b) => a.colour === b.colour && a.xs.at(-1) === b.xs.at(-1) && a.xs.every((x, k) => {
    // Each preview has the time shown besides the times that all have.
    const at = b.xs.indexOf(x)
    return at < 0 || Math.abs(a.ys[k] - b.ys[at]) < least
  })
  const held = previewed.get(plot)
  return held?.length === lines.length && lines.every((line, k) => alike(line, held[k]))
}

/** A chart against time; `limits` turns the extent of the data into the extent of the axis. */
export function trend(plot, {runs, options}, pick, limits, drawnOver = overlays(runs), behind = []) {
  const {main} = runs
  const lines = (run) => pick(run).map((line) => ({...line, xs: run.times}))
  const own = lines(main)
  const rows = own.map((line) => piece(line))
  const unresolved = own.filter(({errors}) => errors?.includes(Infinity))
    .map((line) => ({...piece(line, false), dash: dashes("dotted", options)}))
  const others = drawnOver.flatMap((run) => lines(run).map((line) => ({
    ...piece(line),
    name: `${line.name}, ${run === runs.pinned ? "pinned" : methodOf(run, runs)}`,
    dash: dashes(run.dash, options),
  })))
  if (main.moment === undefined) previewed.delete(plot)
  else if (behind.length === 0 && shows(plot, [...rows, ...others])) return cursor(plot, "rightward", main.end)
  else previewed.set(plot, [...rows, ...others])
  const [low, high] = extent([...rows, ...unresolved, ...others].map(({ys}) => ys))
  const [start, end] = low <= high ? limits(low, high) : limits(0, 0)
  const margin = 0.08 * (end - start) || 1
  // A line that would cover an earlier one is broken, so that both show.
  const covers = (a, b) => a.ys.every((y, k) => Math.abs(y - b.ys[k]) < margin / 4)
  fill(plot, "curves", rows.map((line, index) => {
    const beneath = rows.slice(0, index).filter((other) => covers(line, other)).length
    return {...line, dash: dashes(["solid", "dashed", "dashdot"][Math.min(beneath, 2)], options)}
  }).concat(unresolved, others))
  fill(plot, "areas", [...behind, ...rows.flatMap((line) => bands(line, margin / 100))])
  setRange(plot.x_range, 0, main.end)
  setRange(plot.y_range, start - margin, end + margin)
  return cursor(plot, "rightward", main.end)
}

const fromZero = (low, high) => [Math.min(low, 0), high]
// Round-off must look flat, so these axes never show less than `least` either side of `centre`.
const around = (centre, least) => (low, high) => [Math.min(low, centre - least), Math.max(high, centre + least)]
const nearby = (low, high) => around((low + high) / 2, 1e-2 * (Math.abs(high) || 1))(low, high)

/** A mean is flat if it moves by little against the agents' spread, even where it is 0 or 1990. */
function bySpread({runs: {main}, options}) {
  // A long tail makes the variance far larger than the states that are plotted.
  const spreads = visible(main, options).map(({variance, range}) =>
    Math.min(Math.sqrt(extent([[0], variance])[1]), range ? range[1] - range[0] : Infinity))
  const spread = Math.max(0, ...spreads)
  return (low, high) => around((low + high) / 2, 0.05 * spread || 1e-2 * (Math.abs(high) || 1))(low, high)
}

function quantity(plot, scene, key) {
  const limits = key === "mean(*)" ? bySpread(scene) : key.endsWith("(*)") ? fromZero : nearby
  return trend(plot, scene, (run) => linesOf(run, key, scene), limits)
}

const pinnedOnly = ({runs: {pinned}}) => (pinned ? [pinned] : [])

/** A series of the method's own, which has no error. */
const diagnostic = (field, name, digits, limits) => (plot, scene) => {
  const pick = ({[field]: ys}) =>
    ys ? [{name, colour: scene.options.neutral, ys, text: Array.from(ys, (y) => rounded(y, digits))}] : []
  return trend(plot, scene, pick, limits, pinnedOnly(scene))
}

export const TRENDS = {
  mass: (plot, scene) => trend(plot, scene, (run) => linesOf(run, "mass(*)", scene), fromZero, pinnedOnly(scene)),
  drift: diagnostic("drift", "drift", 2, around(0, 1e-12)),
  correction: diagnostic("correction", "C(t)", 12, around(1, 1e-4)),
  mean: (plot, scene) => quantity(plot, scene, "mean(*)"),
  variance: (plot, scene) => quantity(plot, scene, "variance(*)"),
  quantity: (plot, scene, position) => quantity(plot, scene, scene.options.quantities[position] ?? ""),
}

/** The function that writes each `data-reading`'s numbers into it, for a time. */
export function readings(root, scene) {
  const {main} = scene.runs
  const writers = [...root.querySelectorAll("[data-reading]")].flatMap((box) => {
    const lines = linesOf(main, box.dataset.reading, scene)
    box.replaceChildren()
    return lines.map(({name, colour, text, errors}) => {
      const [entry, swatch, number] = [0, 1, 2].map(() => document.createElement("span"))
      if (lines.length > 1) {
        Object.assign(swatch, {className: "swatch", role: "img", ariaLabel: name})
        swatch.style.color = colour
        entry.append(swatch)
      }
      entry.title = name
      entry.append(number)
      box.append(entry)
      return (frame) => {
        number.textContent = text[frame] ?? "-"
        number.className = errors?.[frame] === Infinity ? "unresolved" : ""
      }
    })
  })
  return (time) => writers.forEach((write) => write(frameAt(main, time)))
}
