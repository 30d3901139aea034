// The browser's half of app/views/explore.py: the player, the map, and the lock on the vertical axis.

import {attach as attachPlayer} from "./player.js"

export function attach(view) {
  const {root, send, on, bokeh} = view
  const extend = attachPlayer(view)
  // Most models have no places, so the first page does not wait for the map's scripts.
  let map = null
  const loadMap = () => {
    if (root.querySelector(".map")) map ??= import("./map/map.js").then(({attach}) => extend(attach(view)))
  }
  on("update", loadMap)
  loadMap()
  // On a phone the tabs scroll sideways, and an example may open on one that is out of sight.
  let revealed = null
  const reveal = () => {
    const tab = root.querySelector('.tabs [aria-pressed="true"]')
    if (tab?.value === revealed || !tab?.offsetParent) return
    revealed = tab.value
    const [own, all] = [tab, tab.parentNode].map((each) => each.getBoundingClientRect())
    tab.parentNode.scrollLeft += (own.left + own.right - all.left - all.right) / 2
  }
  on("update", reveal)
  on("mount", reveal)
  // Only the browser knows how far the axis has grown by the time shown.
  root.addEventListener("click", ({target}) => {
    const lock = target.closest(".lock")
    if (!lock) return
    const {start, end} = bokeh.get_model_by_id(root.querySelector(".player").dataset.playback).charts.density.y_range
    send("locked", lock.ariaPressed === "true" ? null : [start, end])
  })
}
