// Beside the map: its quantity over time, and the densities of the places that are picked.

import {dashes, fill, methodOf, overlays, setRange} from "../drawing.js"
import {extent, frameAt} from "../frames.js"
import {trend} from "../trends.js"
import {valuesAt, written} from "./colours.js"

/** The errors of a picked place's numbers, and their texts, once they are known. */
const judged = (runs, place, quantity) =>
  runs.errors?.quantities.find(([key]) => key[0] === place && key[1] === quantity)?.[1][0] ?? {}

/** `colours` maps the names of the picked places to theirs. */
const pickedIn = (run, colours) => (run.charts?.picked ?? []).filter(({name}) => colours.has(name))
  .map((place) => ({...place, colour: colours.get(place.name)}))

function linesOf(run, {runs, options}, colours) {
  if (run.charts?.quantity !== runs.main.charts.quantity) return []
  const {average, period, quantity} = run.charts
  const unjudged = (ys) => Array.from(ys, (y) => (Number.isNaN(y) ? "no value" : `${written(y)} ± ?`))
  const picked = pickedIn(run, colours).map(({name, colour, ys}) => {
    const {errors, texts} = run === runs.main ? judged(runs, name, quantity) : {}
    return {name, colour, ys, period, errors, text: texts ?? unjudged(ys)}
  })
  return [{name: "average", colour: options.neutral, ys: average, period, text: Array.from(average, (y) => (Math.abs(y) >= 0.01 && Math.abs(y) < 999 ? y.toPrecision(3).replace("-", "−") : written(y)))}, ...picked]
}

export function overTime(plot, scene, colours, scale) {
  const {times, charts: {lowest, highest}} = scene.runs.main
  const rows = [...times.keys()].filter((k) => !Number.isNaN(lowest[k]))
  const range = {
    xs: [...rows, ...rows.toReversed()].map((k) => times[k]),
    ys: [...rows.map((k) => highest[k]), ...rows.toReversed().map((k) => lowest[k])],
    colour: scene.options.neutral,
  }
  return trend(plot, scene, (run) => linesOf(run, scene, colours), () => scale, overlays(scene.runs), [range])
}

export function densities(plot, {runs, options}, colours) {
  const {main} = runs
  const {edges} = main.charts
  if (!edges) return () => {}
  const drawn = [main, ...overlays(runs)].filter((run) => run.charts?.edges)
  const curves = (run, frame) => (frame < 0 ? [] : pickedIn(run, colours).map((place) => {
    const xs = run.charts.edges.subarray(1).map((edge, k) => (edge + run.charts.edges[k]) / 2)
    const {name, colour} = place
    return {xs, ys: valuesAt(place, xs.length, frame), name, colour, method: methodOf(run, runs), dash: dashes(run.dash, options)}
  }))
  // The axis grows with the curves, and never shrinks.
  const peak = (run, frame) => extent(pickedIn(run, colours).map(({lows, steps}) =>
    lows.subarray(0, frame < 0 ? lows.length : frame + 1).map((low, k) => low + 254 * steps[k])))[1]
  setRange(plot.x_range, edges[0], edges.at(-1))
  return (time) => {
    const top = Math.max(0, ...[main, runs.pinned].filter((run) => drawn.includes(run)).map((run) => peak(run, frameAt(run, time)))) || 1
    setRange(plot.y_range, -0.015 * top, 1.08 * top)
    fill(plot, "curves", drawn.flatMap((run) => curves(run, frameAt(run, time))))
    fill(plot, "areas", curves(main, frameAt(main, time)).map(({xs, ys, colour}) => ({xs: [xs[0], ...xs, xs.at(-1)], ys: [0, ...ys, 0], colour})))
  }
}

/** The function that writes the `average`, and each picked place's number into its button, for a time. */
export function numbers(average, buttons, scene, colours) {
  const {main, pinned} = scene.runs
  const [own, ...lines] = linesOf(main, scene, colours)
  const [other] = pinned ? linesOf(pinned, scene, colours) : []
  return (time) => {
    const [now, before] = [own.text[frameAt(main, time)], other?.text[frameAt(pinned, time)]]
    average.textContent = `${now ?? ""}${before ? `, pinned ${before}` : ""}`
    for (const button of buttons) {
      const text = lines.find(({name}) => name === button.value)?.text[frameAt(main, time)]
      button.querySelector(".readings").textContent = button.ariaDescription = text ?? ""
    }
  }
}
