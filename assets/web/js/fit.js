// The Fit view: uploads, the data dialog, and plots that follow a slider.

import {followDialog, followFocus, sendFiles} from "./editor.js"

// A value that was drawn already gets no answer.
const PATIENCE_MS = 600

// One value is out at a time, and the next is the newest. So a slow model or network gives fewer
// pictures, and never late ones.
function followSliders(root, fit, send, on) {
  let next = null
  let asked = null // the count of answers when a value was sent
  let timer
  let dragged = false
  function ask() {
    if (asked !== null || !next) return
    send("dragging", next, {quiet: true})
    ;[next, asked, dragged] = [null, fit.dataset.answers, true]
    timer = setTimeout(release, PATIENCE_MS)
  }
  function release() {
    clearTimeout(timer)
    asked = null
    ask()
  }
  root.addEventListener("input", ({target}) => {
    if (target.type !== "range") return
    next = {key: target.name, value: target.value}
    setTimeout(ask) // A key ends its change at once, and needs no preview.
  })
  root.addEventListener("change", () => ([next, dragged] = [null, false]))
  // A slider that is let go where it was picked up reports no change.
  root.addEventListener("pointerup", () =>
    setTimeout(() => {
      if (dragged) send("dragging", null, {quiet: true})
      ;[next, dragged] = [null, false]
    }),
  )
  on("update", () => asked !== null && asked !== fit.dataset.answers && release())
}

export function attach({root, send, on}) {
  const fit = root.querySelector(".fit")
  sendFiles(root, fit, send, on)
  followDialog(root, send, on)
  followFocus(root, fit, on)
  followSliders(root, fit, send, on)
  root.dataset.attached = "fit"
}
