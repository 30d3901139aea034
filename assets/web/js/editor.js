// The Model view: formulas sent as they are typed, uploads, focus, undo keys and the data dialog.

const TYPING_PAUSE_MS = 450
const STORED = "mpcm-unfinished"

function sendWhileTyping(root, send) {
  let waiting = null
  let timer
  const flush = () => {
    clearTimeout(timer)
    if (waiting) send("typing", {name: waiting.name, text: waiting.value})
    waiting = null
  }
  root.addEventListener("input", ({target}) => {
    if (target.type === "range" && target.closest(".ed-slider")) {
      target.previousElementSibling.value = target.value
    }
    if (!target.matches("[data-typing]")) return
    waiting = target
    clearTimeout(timer)
    timer = setTimeout(flush, TYPING_PAUSE_MS)
  })
  root.addEventListener("change", () => (waiting = null))
  // Text that was typed and deleted again causes no change event, but the server has seen it.
  root.addEventListener("focusout", flush)
}

function base64(blob) {
  return new Promise((resolve) => {
    const reader = new FileReader()
    reader.onloadend = () => resolve(reader.result?.slice(reader.result.indexOf(",") + 1) ?? "")
    reader.readAsDataURL(blob)
  })
}

// The other half is app/state/editor/upload.py.
export function sendFiles(root, editor, send, on) {
  let sending = null
  root.addEventListener("change", ({target}) => {
    const file = target.type === "file" && target.files[0]
    if (!file) return
    sending = {file, token: Math.random().toString(36).slice(2), offset: -1}
    const {purpose} = target.dataset
    send("upload", {token: sending.token, purpose, name: file.name.toWellFormed?.() ?? file.name, size: file.size})
    target.value = "" // so that the same file, once mended, can be chosen again
  })
  on("update", async () => {
    const [token, received] = editor.dataset.upload.split(" ")
    const offset = Number(received)
    if (token !== sending?.token || offset === sending.offset) return
    sending.offset = offset
    const piece = await base64(sending.file.slice(offset, offset + Number(editor.dataset.piece)))
    send("upload", {token, offset, piece})
  })
}

export function followFocus(root, editor, on) {
  let last = editor.dataset.focus
  on("update", () => {
    if (editor.dataset.focus === last) return
    last = editor.dataset.focus
    // The answer may come late, and must not take the keyboard from someone who is typing.
    if (root.getRootNode().activeElement?.matches("input, textarea")) return
    const name = last.slice(last.indexOf(" ") + 1)
    const control = root.querySelector(`[name="${name}"]`)
    control?.focus()
    control?.closest(".ed-row, .ed-link")?.scrollIntoView({block: "nearest"})
    if (name.endsWith(".name")) control?.select()
  })
}

export function followDialog(root, send, on) {
  const dialog = root.querySelector("dialog")
  let shown = false
  dialog.addEventListener("close", () => dialog.dataset.open && !dialog.open && send("data.close", ""))
  on("update", () => {
    if (shown === Boolean(dialog.dataset.open)) return
    shown = !shown
    if (!shown) return dialog.close()
    dialog.showModal()
    dialog.querySelector("[type=file]").focus()
  })
}

function showReference(root) {
  root.addEventListener("click", ({target}) => {
    if (!target.closest(".ed-help")) return
    const reference = root.querySelector(".ed-reference")
    reference.open = true
    reference.scrollIntoView({block: "start"})
    reference.querySelector("summary").focus({preventScroll: true})
  })
}

function showFaults(root, on) {
  // An error under the field in use may appear below the edge of the window.
  const seen = new WeakSet()
  on("update", () => {
    const field = root.getRootNode().activeElement
    for (const fault of root.querySelectorAll(":is(.ed-row, .ed-link) .fault")) {
      const own = field?.matches("[type=text]") && fault.parentNode.contains(field)
      if (own && !seen.has(fault)) fault.parentNode.scrollIntoView({block: "nearest"})
      seen.add(fault)
    }
  })
  root.addEventListener("click", ({target}) => {
    if (!target.closest(".ed-to-line")) return
    const text = root.querySelector("#ed-text")
    const index = root.querySelector("#ed-text-fault").textContent.match(/at line (\d+)/)[1] - 1
    const lines = text.value.split("\n")
    const start = lines.slice(0, index).reduce((length, line) => length + line.length + 1, 0)
    text.focus()
    text.setSelectionRange(start, start + (lines[index]?.length ?? 0))
    text.scrollTop = (text.scrollHeight * index) / lines.length - text.clientHeight / 2
  })
}

// Pointing at a subsystem in the diagram fades the lines that are not its own.
function pickOutLines(root) {
  root.addEventListener("pointerover", ({target}) => {
    const position = target.closest(".ed-disc")?.dataset.position
    for (const line of root.querySelectorAll("[data-ends]")) {
      line.style.opacity = position && !line.dataset.ends.split(" ").includes(position) ? 0.12 : ""
    }
  })
}

function undoKeys(root, send) {
  window.addEventListener("keydown", (event) => {
    const key = event.key?.toLowerCase()
    if (!(event.ctrlKey || event.metaKey) || event.altKey || !["z", "y"].includes(key)) return
    // A text field has an undo of its own.
    const elsewhere = event.composedPath().some((node) => node.matches?.("[type=text], textarea, dialog"))
    if (elsewhere || !root.offsetParent) return
    event.preventDefault()
    send(key === "y" || event.shiftKey ? "redo" : "undo", "")
  })
}

function keepUnfinished(send, bokeh) {
  // Storage is off in some embedded pages, and may be full; the edits then last for this visit.
  const store = (use) => {
    try {
      return use(sessionStorage)
    } catch {
      return null
    }
  }
  bokeh.on_message(STORED, ({note}) => {
    store((storage) => storage.removeItem(STORED))
    if (note) store((storage) => storage.setItem(STORED, note))
  })
  const note = store((storage) => storage.getItem(STORED))
  if (note) send("resume", note)
}

export function attach({root, send, on, bokeh}) {
  const editor = root.querySelector(".editor")
  sendWhileTyping(root, send)
  sendFiles(root, editor, send, on)
  followFocus(root, editor, on)
  followDialog(root, send, on)
  showReference(root)
  showFaults(root, on)
  pickOutLines(root)
  undoKeys(root, send)
  keepUnfinished(send, bokeh)
  root.dataset.attached = "editor"
}
