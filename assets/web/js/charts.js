// Fills the empty plots of app/charts/animated.py from frames.
//
// Each kind of chart is a function of (plot, scene) that does what is needed once for a set of
// runs, and returns the function that draws one moment.

import {cursor} from "./cursor.js"
import {lorenz, tail} from "./distribution.js"
import {dashes, fill, ghostFrames, methodOf, overlays, part, set, setRange, visible} from "./drawing.js"
import {clip, extent, frameAt, row} from "./frames.js"
import {paths} from "./paths.js"
import {TRENDS} from "./trends.js"

// How far a logarithmic axis reaches below the first snapshot's peak.
const LOG_DEPTH = 1e-5

/** Where the agents of the visible subsystems are, so that hiding one gives the others its room. */
export function domain({runs: {main, pinned}, options}) {
  const ranges = (subsystems) => subsystems.map(({range}) => range).filter(Boolean)
  const shown = ranges(visible(main, options))
  return extent([...(shown.length > 0 ? shown : ranges(main.subsystems)), ...ranges(visible(pinned, options))])
}

/** The state between `low` and `high` at which a visible density is highest at this time. */
export function peak({runs: {main}, options}, time, low, high) {
  const frame = Math.min(Math.round(time / main.step), main.times.length - 1)
  let [state, highest] = [(low + high) / 2, -Infinity]
  for (const {u, values} of visible(main, options)) {
    const [xs, ys] = clip(u, row(values, u.length, frame), low, high)
    for (let i = main.cumulative ? 1 : 0; i < xs.length; i++) {
      const height = main.cumulative ? (ys[i] - ys[i - 1]) / (xs[i] - xs[i - 1]) : ys[i]
      if (height > highest) [state, highest] = [xs[i], height]
    }
  }
  return state
}

/** For each snapshot, the extent of all curves up to it, so that the axis grows and never jumps back. */
function runningExtents(run, options, low, high, cut = !options.log) {
  const subsystems = visible(run, options)
  let reached = [0, 0]
  return Array.from(run.times, (_, frame) => {
    const curves = subsystems
      .filter(({u, values}) => frame === 0 || values.length > u.length)
      .map(({u, values, ceilings}) => {
        const ceiling = (cut && ceilings?.[frame]) || Infinity
        const [least, most] = extent([clip(u, row(values, u.length, frame), low, high)[1]])
        return least <= most ? [Math.max(least, -ceiling), Math.min(most, ceiling)] : []
      })
    reached = extent([reached, ...curves])
    return reached
  })
}

function curves(plot, scene, {histogram} = {}) {
  const {runs, options} = scene
  const {main} = runs
  const [low, high] = scene.zoom ?? domain(scene)
  set(plot.x_range, {start: low, end: high})
  scene.extents ??= runningExtents(main, options, low, high)
  const {extents} = scene
  const beyond = main.times.length < runs.reference?.times.length
    ? runningExtents(runs.reference, options, low, high)
    : extents

  const [[, first]] = options.log ? runningExtents({...main, times: [0]}, options, low, high, true) : extents
  const pinned = runs.pinned ? runningExtents(runs.pinned, options, low, high) : []

  // Only here is the pinned run's reference drawn, since the check is of the densities.
  const over = overlays(runs)
  if (runs.pinnedReference) over.push({...runs.pinnedReference, dash: "dotted", label: "reference of the pinned run"})

  function lines(run, frame) {
    if (frame < 0) return []
    // Frames that were made for the map hold only the two ends of each curve.
    return visible(run, options).filter(({u}) => u.length > 2).map(({name, colour, u, values}) => {
      const [xs, ys] = clip(u, row(values, u.length, frame), low, high)
      return {
        xs,
        ys: options.log ? ys.map((y) => (y > 0 ? y : NaN)) : ys,
        name,
        colour,
        method: methodOf(run, runs),
        dash: dashes(run.dash, options),
      }
    })
  }

  function closedForm(time) {
    if (!main.closed) return []
    const {u, values} = main.closed
    const frame = main.moment === undefined ? Math.round(time / main.step) : frameAt(main, time)
    if (frame < 0) return []
    const [xs, ys] = clip(u, row(values, u.length, frame), low, high)
    const shown = options.log ? ys.map((y) => (y > 0 ? y : NaN)) : ys
    return [{xs, ys: shown, name: "closed form", colour: options.closed, method: "typed", dash: dashes("even", options)}]
  }

  function bars(frame, floor) {
    if (frame < 0) return []
    return visible(histogram, options).flatMap(({name, colour, edges, values, below, lower, upper}) => {
      const bins = edges.length - 1
      let [tops, lows, highs] = [values, lower, upper].map((all) => all && row(all, bins, frame))
      if (main.cumulative) {
        // The mass below the middle of each bin.
        let sum = below[frame] / (edges[1] - edges[0])
        tops = tops.map((value) => ((sum += value) - value / 2) * (edges[1] - edges[0]))
        lows = highs = null
      }
      const seen = (y) => Math.max(y, floor)
      return Array.from(tops, (value, bin) => ({
        name,
        colour,
        value,
        left: edges[bin],
        right: edges[bin + 1],
        middle: (edges[bin] + edges[bin + 1]) / 2,
        top: seen(value),
        bottom: floor,
        lower: lows ? seen(lows[bin]) : NaN,
        upper: highs ? seen(highs[bin]) : NaN,
      }))
    })
  }

  // Of all the histograms, so that they share one scale.
  function tallestBar(time) {
    if (main.cumulative) return 0
    const tops = Object.values(runs).flatMap((run) => visible(run, options)
      .filter(({edges}) => edges && frameAt(run, time) >= 0)
      .map(({edges, values}) => row(values, edges.length - 1, frameAt(run, time))
        .filter((_, bin) => edges[bin + 1] > low && edges[bin] < high)))
    return extent([[0], ...tops])[1]
  }

  let ghostsShown = -1
  return (time) => {
    const frame = frameAt(main, time)
    const reached = extents[frame] ?? beyond[frameAt(runs.reference ?? main, time)] ?? beyond.at(-1)
    const [least, most] = extent([reached, (runs.pinned && pinned[frameAt(runs.pinned, time)]) ?? []])
    const typed = closedForm(time)
    // A formula with a pole, or a wrong one, must not flatten the solution.
    const peak = Math.max(most, tallestBar(time), Math.min(extent(typed.map(({ys}) => ys))[1], 2 * most)) || 1
    const floor = options.log ? (first || peak) * LOG_DEPTH : 0
    if (options.locked && !histogram) setRange(plot.y_range, ...options.locked)
    else if (options.log) setRange(plot.y_range, floor, peak * 2)
    else setRange(plot.y_range, Math.min(least * 1.08, -0.015 * peak), peak * 1.08)

    const now = lines(main, frame)
    fill(plot, "curves", [...now, ...over.flatMap((run) => lines(run, frameAt(run, time))), ...typed])
    if (part(plot, "bars")) {
      fill(plot, "bars", histogram ? bars(frameAt(histogram, time), floor) : [])
      return
    }
    fill(plot, "areas", now.filter(({xs}) => xs.length > 0).map(({xs, ys, colour}) => ({
      xs: [xs[0], ...xs, xs.at(-1)],
      ys: [floor, ...ys.map((y) => (options.log && !(y > floor) ? floor : y)), floor],
      colour,
    })))
    const earlier = ghostFrames(main, frame)
    if (earlier.length !== ghostsShown) {
      ghostsShown = earlier.length
      const moving = {...main, subsystems: main.subsystems.filter(({u, values}) => values.length > u.length)}
      fill(plot, "ghosts", earlier.flatMap((past) => lines(moving, past)))
    }
  }
}

function heat(plot, {runs: {main}, options}) {
  if (!main.heat) return () => {}
  const {edges: u, values: cells} = main.heat
  const [count, height] = [main.times.length, main.times[1] ?? main.step]
  // One spike would otherwise take the whole colour scale.
  const sorted = cells.toSorted()
  const usual = Math.max(sorted[Math.floor(0.99 * sorted.length)], ...cells.subarray(0, u.length - 1))
  const top = (options.log ? sorted.at(-1) : usual || sorted.at(-1)) || 1
  const bottom = options.log ? top * LOG_DEPTH : 0
  const renderer = part(plot, "image")
  set(renderer.glyph.color_mapper, {low: bottom, high: top})
  const {Float32NDArray} = Bokeh.require("core/util/ndarray")
  const shown = options.log ? cells.map((value) => Math.max(value, 1e-38)) : cells
  fill(plot, "image", [{
    image: new Float32NDArray(shown, [count, u.length - 1]),
    x: u[0],
    dw: u.at(-1) - u[0],
    y: -height / 2,
    dh: count * height,
  }])
  setRange(plot.x_range, u[0], u.at(-1))
  setRange(plot.y_range, 0, main.end)
  return cursor(plot, "upward", main.end)
}

export const CHARTS = {
  density: curves,
  histogram: (plot, scene, name) => curves(plot, scene, {histogram: scene.runs[name]}),
  heat,
  lorenz,
  paths: (plot, scene) => paths(plot, scene, scene.zoom ?? domain(scene)),
  tail,
  ...TRENDS,
}
