// The player inside an exported animation; app/export/animation.py writes its data.

const [plot, toggle, scrubber, clock, data] =
  ["plot", "toggle", "scrubber", "clock", "recording"].map((id) => document.getElementById(id))
const recording = JSON.parse(data.textContent)
const {points, levels} = recording
const last = recording.axis.length - 1
const stateLabel = plot.dataset.state.replaceAll("&", "&amp;").replaceAll("<", "&lt;")
const GHOST_EVERY = 20
const REST = 24 // frames for which the end stays before playback starts again

document.documentElement.classList.toggle("dark", location.hash === "#dark")

// Each line is a row of states and then a row of heights for each frame, all as differences.
const packed = new Blob([Uint8Array.from(atob(recording.numbers), (letter) => letter.charCodeAt(0))])
const inflated = packed.stream().pipeThrough(new DecompressionStream("deflate"))
const numbers = new Int16Array(await new Response(inflated).arrayBuffer())
for (let i = 0; i < numbers.length; i++) if (i % points) numbers[i] += numbers[i - 1]
let taken = 0
const nextRow = () => numbers.subarray(taken, (taken += points))
const lines = recording.lines.map((line) => ({...line, u: nextRow(), rows: Array.from({length: line.frames}, nextRow)}))

/** Round values between `low` and `high`, about `count` of them. */
function ticks(low, high, count, least = 0) {
  const rough = (high - low) / count
  const power = 10 ** Math.floor(Math.log10(rough))
  const step = Math.max(power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999), least)
  const first = Math.ceil(low / step - 1e-9)
  return Array.from({length: Math.floor(high / step + 1e-9) - first + 1}, (_, k) => (first + k) * step)
}

function label(value) {
  const round = Number(value.toPrecision(12))
  const plain = round === 0 || (Math.abs(round) >= 1e-3 && Math.abs(round) < 1e6)
  return (plain ? String(round) : round.toExponential().replace("+", "")).replaceAll("-", "−")
}

const levelsOf = ([low, high]) => ticks(low, high, 6, recording.log ? 1 : 0)
const levelLabel = (tick) => label(recording.log ? 10 ** tick : tick)
// In any frame, so that the plot stands still while it plays.
const longestLabel = Math.max(...recording.axis.flatMap(levelsOf).map((tick) => levelLabel(tick).length))

function draw(frame) {
  const {width, height} = plot.getBoundingClientRect()
  const em = parseFloat(getComputedStyle(plot).fontSize)
  const [left, right, top, base] = [Math.max(4.4, 1.9 + 0.56 * longestLabel) * em, width - 1.7 * em, 0.5 * em, height - 3 * em]
  const [[first, end], [low, high]] = [recording.states, recording.axis[frame]]
  const x = (share) => (left + share * (right - left)).toFixed(1)
  const y = (value) => (base - (value - low) / (high - low) * (base - top)).toFixed(1)
  const text = (words, place, anchor) => `<text ${place} text-anchor="${anchor}">${words}</text>`

  // An earlier frame was measured against the axis as it was then.
  function trace({u, rows}, shown) {
    const [from, to] = recording.axis[shown]
    return "M" + Array.from(rows[shown], (level, i) => `${x(u[i] / (4 * levels))} ${y(from + level / levels * (to - from))}`).join("L")
  }

  let axes = ""
  for (const tick of levelsOf([low, high])) {
    axes += `<path d="M${left} ${y(tick)}H${right}" stroke="var(--grid)"/>`
    axes += text(levelLabel(tick), `x="${left - 0.4 * em}" y="${y(tick)}" dy="0.35em" font-size="0.85em"`, "end")
  }
  for (const tick of ticks(first, end, Math.min(width / em / 6, 7))) {
    const at = x((tick - first) / (end - first))
    axes += `<path d="M${at} ${base}v${0.3 * em}" stroke="var(--edge)"/>`
    axes += text(label(tick), `x="${at}" y="${base + 1.25 * em}" font-size="0.85em"`, "middle")
  }
  axes += `<path d="M${left} ${top}V${base}H${right}" fill="none" stroke="var(--edge)"/>`
  axes += text(stateLabel, `x="${x(0.5)}" y="${height - 0.3 * em}"`, "middle")
  axes += text(plot.getAttribute("aria-label"), `transform="translate(${0.8 * em} ${(top + base) / 2}) rotate(-90)"`, "middle")

  let curves = ""
  for (const line of lines) {
    const stroke = (size) => `fill="none" stroke="${line.colour}" stroke-width="${size * em}"`
    for (let past = 0; line.dashes === "-" && past < Math.min(frame, line.frames); past += GHOST_EVERY) {
      curves += `<path d="${trace(line, past)}" ${stroke(0.06)} opacity="0.28"/>`
    }
    if (frame >= line.frames) continue
    const d = trace(line, frame)
    const floor = `V${y(recording.log ? low : 0)}H${x(line.u[0] / (4 * levels))}Z`
    const dashes = {"--": [0.45, 0.3], "-.": [0.7, 0.25, 0.15, 0.25]}[line.dashes]?.map((length) => length * em)
    if (dashes) curves += `<path class="curve" d="${d}" ${stroke(0.13)} stroke-dasharray="${dashes.join(" ")}"/>`
    else curves += `<path d="${d}${floor}" fill="${line.colour}" opacity="0.12"/><path class="curve" d="${d}" ${stroke(0.18)}/>`
  }
  const box = `<rect x="${left}" y="${top}" width="${Math.max(right - left, 0)}" height="${Math.max(base - top + 0.1 * em, 0)}"/>`
  plot.innerHTML = `<clipPath id="box">${box}</clipPath>${axes}<g clip-path="url(#box)">${curves}</g>`

  clock.textContent = `t = ${(frame * recording.step).toFixed(recording.decimals)}`
  scrubber.value = frame
  scrubber.setAttribute("aria-valuetext", clock.textContent)
}

let [position, playing, drawn, before] = [0, false, -1, 0]
const frame = () => Math.min(Math.floor(position), last)

function setPlaying(value) {
  playing = value
  toggle.setAttribute("aria-label", playing ? "Pause" : "Play")
  toggle.querySelector("path").setAttribute("d", playing ? "M7 5h3.5v14H7zM13.5 5H17v14h-3.5z" : "M8 5v14l11-7z")
}

function seek(to) {
  setPlaying(false)
  position = Math.min(Math.max(to, 0), last)
  draw((drawn = position))
}

function tick(now) {
  if (playing) position = (position + Math.min((now - before) / 1000, 0.25) * recording.framesPerSecond) % (last + REST)
  before = now
  if (frame() !== drawn) draw((drawn = frame()))
  requestAnimationFrame(tick)
}

toggle.addEventListener("click", () => setPlaying(!playing))
scrubber.addEventListener("input", () => seek(Number(scrubber.value)))
addEventListener("keydown", ({key, target}) => {
  if (key === " " && target !== toggle) setPlaying(!playing)
  const move = {ArrowLeft: -1, ArrowRight: 1}[key]
  if (move && target !== scrubber) seek(frame() + move)
})
new ResizeObserver(() => (drawn = -1)).observe(plot)
setPlaying(!matchMedia("(prefers-reduced-motion: reduce)").matches)
requestAnimationFrame(tick)
