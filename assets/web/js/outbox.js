// Inputs that may not have reached the server, which are sent again once the page is back.
//
// connection.js reloads the page on its address, so an input is safe once that address holds it.

const STORE = `mpcm-outbox ${location.pathname}`
// An input that has been answered, and that the address has not followed by then, changed nothing.
const SETTLED_MS = 2000
// What scripts send of the visitor's doing. The rest, they send again by themselves.
const SCRIPTED = ["playback", "locked", "recent", "typing", "undo", "redo", "map.stroke", "map.pick"]
// Time for the views to be built, and then for the editor to get its unfinished edits back.
const [PATIENCE_MS, PAUSE_MS] = [10000, 400]

const views = new Map()
let unsafe = []
let lostAt = null
let waiting = []
try {
  waiting = JSON.parse(sessionStorage.getItem(STORE)) ?? []
  sessionStorage.removeItem(STORE)
} catch {
  // Storage is off in some embedded pages.
}

const atRisk = (now) => unsafe.filter(({answered}) => !answered || now - answered < SETTLED_MS)

// The editor numbers its rows afresh after a reload, so a control is known by its place among its like.
const kind = (name) => name.replace(/\d+/g, "")
const alike = (root, name) =>
  [...new Set([...root.querySelectorAll("[name]")].map((control) => control.name))].filter((other) => kind(other) === kind(name))

let timer
function resend() {
  const inputs = waiting.splice(0).filter(({view}) => views.has(view))
  for (const {view, name, value, place} of inputs) {
    const {root, send} = views.get(view)
    if (name === "typing") send(name, {...value, name: alike(root, value.name)[place] ?? value.name})
    else send(alike(root, name)[place] ?? name, value)
  }
}

/** Look after a view's inputs. `note` says whether the server is there to send one to. */
export function outbox(root, send) {
  const view = root.firstElementChild?.classList[0]
  views.set(view, {root, send})
  if (waiting.length > 0) {
    clearTimeout(timer)
    timer = setTimeout(resend, waiting.every((input) => views.has(input.view)) ? PAUSE_MS : PATIENCE_MS)
  }
  return {
    note(name, value, serial) {
      // A dialog does not open again by itself, so it could not take its inputs.
      const lasting = !root.getRootNode().host?.closest("dialog")
      if (lasting && (serial || (lostAt !== null && SCRIPTED.includes(name)))) {
        const control = name === "typing" ? value.name : name
        unsafe = [...atRisk(lostAt ?? performance.now()), {view, name, value, serial, place: alike(root, control).indexOf(control)}]
      }
      return lostAt === null
    },
    answered(seen) {
      for (const input of unsafe) if (input.view === view && input.serial <= seen) input.answered ??= performance.now()
    },
  }
}

/** The address now holds every input that has been answered. */
export function addressWritten() {
  unsafe = unsafe.filter(({answered}) => !answered)
}

addEventListener("mpcm:lost", () => (lostAt ??= performance.now()))
addEventListener("pagehide", () => {
  if (lostAt === null) return
  // A download that has been answered must not come twice.
  const inputs = atRisk(lostAt).filter(({name, answered}) => !answered || !["download", "export"].includes(name))
  try {
    sessionStorage.setItem(STORE, JSON.stringify([...waiting, ...inputs]))
  } catch {
    // As above.
  }
})
