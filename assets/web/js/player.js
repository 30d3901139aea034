// Plays the frames of a Playback (app/views/player.py) without the server.

import {CHARTS, domain, peak} from "./charts.js"
import {follow} from "./drag.js"
import {unpack} from "./frames.js"
import {readings} from "./trends.js"

const SECONDS_FOR_A_RUN = 10
// The share of a run for which the last snapshot stays before playback starts again.
const REST = 0.12
// After a control has changed, the old frames make way for the new ones for at most this long.
const YIELD_MS = 250
const SIDE = ["drift", "correction", "mass"]
// How long one waits between previews: beside the main plot, and in a small card.
const [TURN_MS, SMALL_TURN_MS] = [120, 500]
const ZOOM_STEP = 4
// Of the domain: the narrowest that the zoom button goes.
const CLOSEST = 1e-9
const COARSE = matchMedia("(pointer: coarse)").matches

/** As in app/state/numbers.py: t = 182.5 must not read 183. */
function decimals(step) {
  const places = Math.max(Math.ceil(-Math.log10(step) - 1e-9), 0)
  const units = step * 10 ** places
  return Math.min(places + (Math.abs(units - Math.round(units)) > 1e-6 && units < 100), 20)
}

/** It returns `extend(chart)`, which adds a kind of chart that was loaded later: a function of the scene. */
export function attach({root, send, on, bokeh}) {
  const bar = root.querySelector(".player")
  const playback = bokeh.get_model_by_id(bar.dataset.playback)
  const [toggle, scrubber, clock, speeds, closer, unzoom] =
    [".play", ".scrubber", ".clock", ".speed", ".zoom", ".unzoom"].map((selector) => bar.querySelector(selector))

  const runs = {}
  const connected = new WeakSet()
  let [time, playing, speed] = [0, false, 1]
  let zoom = null
  let preview = null // shown in place of the runs while a slider is dragged
  let painters = []
  const extensions = []
  let write = null
  let painted = null
  let stale = true
  let drawing = false
  let announced = false
  let request = null
  let lastTick = null
  let yieldUntil = 0
  const turns = {}

  // The latest moment that can be shown: a run may still be streaming, or have broken down.
  const latestTime = () => Math.max(runs.main.times.at(-1), runs.reference?.times.at(-1) ?? 0)
  const moment = (latest = latestTime()) => Math.round(Math.min(time, latest) / runs.main.step) * runs.main.step
  const report = () => send("playback", {time: runs.main ? moment(runs.main.end) : time, playing, speed, zoom})

  const shown = () => (preview ? {main: preview, pinned: runs.pinned, pinnedReference: runs.pinnedReference, layout: runs.layout, pinnedColours: runs.pinnedColours} : runs)
  const colour = ({subsystems}) => {
    const {colours} = playback.options
    subsystems?.forEach((part, index) => (part.colour = colours[index % colours.length]))
  }

  // A side plot costs as much to paint as the main one, so in a drag they take turns.
  function outOfTurn() {
    const now = performance.now()
    const slot = (role) => root.querySelector(`[data-slot="${role}"]`)
    const due = SIDE.find((role) => now >= (turns[role] ?? 0) && slot(role)?.offsetParent)
    if (due) turns[due] = now + (slot(due).closest(".trends") ? SMALL_TURN_MS : TURN_MS)
    return SIDE.filter((role) => role !== due)
  }

  function prepare() {
    const [low, high] = domain({runs, options: playback.options})
    if (zoom && (zoom[0] < low || zoom[1] > high)) zoom = null
    unzoom.hidden = zoom === null
    const scene = {runs: shown(), options: playback.options, zoom}
    const waiting = preview ? outOfTurn() : []
    painters = Object.entries(playback.charts)
      .filter(([role]) => role.split(":")[0] in CHARTS && !playback.options.idle.includes(role) && !waiting.includes(role))
      .map(([role, plot]) => {
        const [kind, name] = role.split(":")
        return CHARTS[kind](plot, scene, name)
      })
    painters.push(...extensions.map((chart) => chart(scene, playback.charts)))
    write = readings(root, scene)
    Object.assign(scrubber, {max: scene.runs.main.end, step: scene.runs.main.step})
    painted = null
    stale = false
  }

  function draw() {
    if (!runs.main) return
    drawing = true
    if (stale) prepare()
    const now = preview?.moment ?? moment()
    if (now !== painted) {
      painted = now
      for (const paint of painters) paint(now)
      write(now)
      const text = now.toFixed(decimals(runs.main.step))
      scrubber.value = now
      scrubber.setAttribute("aria-valuetext", `t = ${text}`)
      clock.textContent = `t = ${text}`
    }
    drawing = false
    if (!announced) {
      announced = true
      // After the browser has painted: what was put off for the first plot's sake can now come.
      requestAnimationFrame(() => setTimeout(() => {
        document.documentElement.dataset.drawn = "true"
        window.dispatchEvent(new Event("mpcm:drawn"))
        send("drawn", true)
      }))
    }
  }

  function tick(now) {
    request = null
    if (!playing || !runs.main || bar.offsetParent === null) return
    const seconds = lastTick === null ? 0 : Math.min((now - lastTick) / 1000, 0.25)
    lastTick = now
    const {end, streaming} = runs.main
    time += seconds * speed * end / SECONDS_FOR_A_RUN
    if (streaming) time = Math.min(time, latestTime())
    else if (time > latestTime() + REST * end) time = 0
    if (now >= yieldUntil) draw()
    request = requestAnimationFrame(tick)
  }

  function resume() {
    toggle.setAttribute("aria-label", playing ? "Pause" : "Play")
    toggle.classList.toggle("playing", playing)
    if (playing && request === null) {
      lastTick = null
      request = requestAnimationFrame(tick)
    }
  }

  // One message may change several runs and options; draw once, after all of them.
  let queued = false
  function refresh() {
    stale = true
    if (queued) return
    queued = true
    queueMicrotask(() => {
      queued = false
      draw()
      resume()
    })
  }

  // The zoom is drawn at once from the frames at hand, and the server follows with finer ones.
  function setZoom(states) {
    // The tick was for other axes. The next rendering takes this class away.
    if (String(states) !== String(zoom)) root.querySelector(".notice.good")?.classList.add("unchecked")
    zoom = states
    refresh()
    report()
  }

  function connect() {
    for (const [name, source] of Object.entries(playback.sources)) {
      if (connected.has(source)) continue
      connected.add(source)
      const load = () => {
        runs[name] = unpack(source.frames)
        colour(runs[name] ?? {})
        yieldUntil = 0
        refresh()
      }
      source.properties.frames.change.connect(load)
      load()
    }
    for (const [role, plot] of Object.entries(playback.charts)) {
      if (connected.has(plot) || !/^(density|histogram)/.test(role)) continue
      connected.add(plot)
      // A finger on a plot should scroll the page.
      if (COARSE) plot.toolbar.gestures.pan.active?.setv({active: false}, {sync: false})
      plot.x_range.change.connect(() => {
        const {start, end} = plot.x_range
        if (drawing || !runs.main) return
        const [low, high] = domain({runs, options: playback.options})
        if (start < end) setZoom([Math.max(start, low), Math.min(end, high)])
      })
    }
    refresh()
  }

  function seek() {
    ({time, playing, speed, zoom} = playback.seek)
    speeds.value = speed
    refresh()
  }

  toggle.addEventListener("click", () => {
    playing = !playing
    if (runs.main) time = playing && time >= latestTime() ? 0 : moment()
    resume()
    report()
  })
  scrubber.addEventListener("input", () => {
    playing = false
    time = Number(scrubber.value)
    painted = null
    draw()
    resume()
  })
  scrubber.addEventListener("change", report)
  speeds.addEventListener("change", () => {
    speed = Number(speeds.value)
    report()
  })
  closer.addEventListener("click", () => {
    if (!runs.main) return
    const scene = {runs, options: playback.options}
    const whole = domain(scene)
    const [low, high] = zoom ?? whole
    const width = (high - low) / ZOOM_STEP
    if (width < CLOSEST * (whole[1] - whole[0])) return
    const start = Math.max(Math.min(peak(scene, moment(), low, high) - width / 2, high - width), low)
    setZoom([start, Math.min(start + width, high)])
  })
  unzoom.addEventListener("click", () => {
    if (unzoom.matches(":focus")) closer.focus() // it is about to be hidden
    setZoom(null)
  })
  root.addEventListener("dblclick", ({target}) => target.closest("[data-slot]") && setZoom(null))

  // Playback stops while its view is hidden, and goes on when the view has a size again.
  const watcher = new ResizeObserver(resume)
  watcher.observe(bar)
  const makeWay = () => (yieldUntil = performance.now() + YIELD_MS)
  window.addEventListener("mpcm:changed", makeWay)
  const unfollow = follow({
    time: () => (runs.main && bar.offsetParent ? Math.min(time, runs.main.end) : null),
    wait: () => root.classList.add("previewing"),
    show(run) {
      if (!bar.offsetParent) return
      root.classList.add("previewed")
      colour((preview = run))
      refresh()
    },
    resume() {
      root.classList.remove("previewing", "previewed")
      if (preview) refresh()
      preview = null
    },
  })
  on("mount", refresh)
  on("update", () => {
    if (!runs.main || stale) return
    write = readings(root, {runs: shown(), options: playback.options})
    write(preview?.moment ?? moment())
  })
  on("remove", () => {
    unfollow()
    watcher.disconnect()
    window.removeEventListener("mpcm:changed", makeWay)
    playing = false
  })

  const {properties} = playback
  properties.sources.change.connect(connect)
  properties.charts.change.connect(connect)
  properties.options.change.connect(refresh)
  properties.seek.change.connect(seek)
  const confirm = () => send("received", true, {quiet: true})
  properties.parcel.change.connect(confirm)
  if (playback.parcel > 0) confirm()
  seek()
  connect()
  return (chart) => {
    extensions.push(chart)
    refresh()
  }
}
