// A map's numbers (app/jobs/maps/frames.py), and the colours that stand for them.

import {tickLabel} from "../ticks.js"

const [MISSING, SHADES] = [255, 256]

/** One row of a table that was sent exactly or in levels. Missing values are NaN. */
export function valuesAt({exact, levels, lows, steps}, width, frame) {
  if (exact) return exact.subarray(frame * width, (frame + 1) * width)
  const row = levels.subarray(frame * width, (frame + 1) * width)
  return Float64Array.from(row, (level) => (level === MISSING ? NaN : lows[frame] + level * steps[frame]))
}

/** The row nearest to a time, or -1 if the run stops short of it. */
export function rowAt({times}, time) {
  if (times.length === 1) return 0
  const frame = Math.round(time / times[1])
  return frame < times.length ? frame : -1
}

/** A value in no more digits than were sent. */
export function written(value, step = 0) {
  if (Number.isNaN(value)) return "no value"
  const whole = Math.floor(Math.log10(Math.abs(value) || step)) + 1
  // Without ≈, zeros in place of the last whole digits would be taken for the number's own.
  const known = step > 0 ? Math.min(whole - Math.ceil(Math.log10(step / 2)), 4) : whole > 4 && whole <= 6 ? whole : 4
  const rounded = Number(value.toPrecision(Math.max(known, 1)))
  const plain = rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e6)
  return `${step > 0 ? "≈ " : ""}${plain ? rounded : rounded.toExponential().replace("+", "")}`.replaceAll("-", "−")
}

/** `channels` and `css` of each shade, from the lowest value's to the highest's. */
export function shadesOf(ramp) {
  const stops = ramp.map((colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16)))
  return Array.from({length: SHADES}, (_, shade) => {
    const position = shade / (SHADES - 1) * (stops.length - 1)
    const below = Math.min(Math.floor(position), stops.length - 2)
    const channels = stops[below].map((value, k) => Math.round(value + (position - below) * (stops[below + 1][k] - value)))
    return {channels, css: `rgb(${channels})`, light: shade > 0.55 * SHADES}
  })
}

/** The function that gives a value's shade, or undefined if it is missing. */
export const shading = (shades, [low, high]) => (value) =>
  shades[Math.min(Math.max(Math.round((value - low) / (high - low) * (SHADES - 1)), 0), SHADES - 1)]

export function drawBar(bar, ramp, [low, high]) {
  const room = bar.offsetWidth / parseFloat(getComputedStyle(bar).fontSize)
  const labelled = (most) => {
    const unit = 10 ** Math.floor(Math.log10((high - low) / most))
    const step = unit * [1, 2, 5, 10].find((factor) => unit * factor * most >= high - low)
    const first = Math.ceil(low / step - 1e-9)
    const ticks = Array.from({length: Math.floor(high / step + 1e-9) - first + 1}, (_, k) => (first + k) * step)
    return {ticks, step, labels: ticks.map((tick) => tickLabel(tick, ticks))}
  }
  const fits = ({ticks, step, labels}) =>
    ticks.length > 1 && labels.every(({length}) => 0.5 * length + 0.8 < room * step / (high - low))
  const choices = [6, 4, 3].map(labelled)
  const ends = (all) => all.filter((_, k) => k === 0 || k === all.length - 1)
  const fewest = choices.findLast(({ticks}) => ticks.length > 1) ?? choices[0]
  const {ticks, labels} = choices.find(fits) ?? {ticks: ends(fewest.ticks), labels: ends(fewest.labels)}
  bar.style.setProperty("--ramp", `linear-gradient(90deg, ${ramp})`)
  bar.ariaLabel = `Colour scale from ${written(low)}, dark, to ${written(high)}, light`
  bar.replaceChildren(...ticks.map((tick, k) => {
    const label = Object.assign(document.createElement("span"), {textContent: labels[k]})
    label.style.left = `${100 * (tick - low) / (high - low)}%`
    return label
  }))
}
