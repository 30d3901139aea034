// The browser's half of app/views/template_view.py.

import {watchSliders} from "./drag.js"
import {holdEarlyInput} from "./early.js"
import {morph} from "./morph.js"
import {outbox} from "./outbox.js"
import {typeset} from "./tex.js"
import {tickLabel} from "./ticks.js"

// Panel may measure a component's new children before it has laid them out, and a plot throws then.
function layOutBeforeMeasuring(view) {
  const known = new WeakSet()
  const measure = view.measure_layout
  view.measure_layout = () => {
    const fresh = view.child_views.filter((child) => !known.has(child))
    for (const child of fresh) {
      known.add(child)
      child.update_layout?.()
    }
    measure.call(view)
  }
}

// New text makes the browser lay the page out, which in every frame of a drag would cost redraws.
const MIRROR_MS = 80

/** Keep the number box beside a slider at its value. */
function mirrorSliders(root) {
  let [moved, timer] = [null, null]
  function write() {
    clearTimeout(timer)
    timer = moved && setTimeout(write, MIRROR_MS)
    const box = moved?.parentNode?.querySelector("input[type=number]")
    if (box) box.value = moved.value
    moved = null
  }
  root.addEventListener("input", ({target}) => {
    if (!target.name || target.type !== "range") return
    moved = target
    if (!timer) write()
  })
  root.addEventListener("change", write)
}

function render({model, el, view}) {
  layOutBeforeMeasuring(view)
  const root = document.createElement("div")
  root.className = "template-view"
  // Each component lives in a shadow root, which the page's styles do not enter.
  el.append(document.getElementById("mpcm-style").cloneNode(true), root)

  // A rendering made before the server saw an input must not undo that input.
  let serial = model.content.seen
  const sent = new Map()
  const editing = new Set()
  const inUse = (control) => editing.has(control.name) || sent.get(control.name) > model.content.seen

  const listeners = {update: [], mount: [], remove: []}
  function send(name, value, extra = {}) {
    if (!inputs.note(name, value, extra.serial)) return
    // Bokeh takes models that the server added later for the browser's own, and would send them
    // back whole, data and all, with their first event.
    view.model.document._new_models?.clear()
    model.send_msg({name, value, ...extra})
  }

  function fillSlots() {
    const children = model.get_child("slots")
    model.slot_names.forEach((name, index) => {
      const slot = root.querySelector(`[data-slot="${name}"]`)
      const child = children[index]
      if (slot && child && child.parentNode !== slot) slot.replaceChildren(child)
    })
  }

  let shown = null
  function update() {
    const template = document.createElement("template")
    template.innerHTML = model.content.html
    morph(root, template.content, inUse)
    if (shown === model.content.html) return
    shown = model.content.html
    fillSlots()
    typeset(root)
    for (const listener of listeners.update) listener()
  }

  root.addEventListener("input", ({target}) => {
    if (target.name) editing.add(target.name)
  })
  mirrorSliders(root)
  root.addEventListener("focusout", ({target}) => editing.delete(target.name))
  function commit(control) {
    sent.set(control.name, ++serial)
    send(control.name, control.type === "checkbox" ? control.checked : control.value, {serial})
    window.dispatchEvent(new Event("mpcm:changed"))
  }
  root.addEventListener("change", ({target}) => {
    if (!target.name) return
    editing.delete(target.name)
    commit(target)
  })
  watchSliders(root, view.model.document, send, commit)
  root.addEventListener("click", ({target}) => {
    const button = target.closest("button[name]")
    if (button) send(button.name, button.value, {serial: ++serial})
  })

  model.on("content", () => {
    inputs.answered(model.content.seen)
    update()
  })
  model.on("slots", () => {
    fillSlots()
    for (const listener of listeners.mount) listener()
  })
  model.on("remove", () => listeners.remove.forEach((listener) => listener()))
  update()
  const inputs = outbox(root, (name, value) => send(name, value, {serial: ++serial}))

  if (model.script) {
    const repeat = holdEarlyInput(root)
    const on = (event, listener) => listeners[event].push(listener)
    const bokeh = view.model.document
    import(`./${model.script}.js`).then(({attach}) => attach({root, send, on, bokeh})).then(repeat)
  }
}

window.mpcm = {render, tickLabel}
