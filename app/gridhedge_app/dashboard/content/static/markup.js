const TYPING_MS = 150 // a pause this long sends what was typed

export function render({ model }) {
  const root = document.createElement("div")
  root.className = "markup"
  const lists = () => [...root.querySelectorAll("[data-list]")]
  let [drawing, unanswered, timer] = [false, false, 0]
  const draw = () => {
    // A list with the same key holds the same rows, so it keeps its place and the focus.
    const places = new Map(lists().map((list) => [list.dataset.list, list.scrollTop]))
    const controls = () => [...root.querySelectorAll("a, button, input, select")]
    const active = root.getRootNode().activeElement
    const focused = controls().indexOf(active)
    const typing = focused >= 0 && active.matches("input[type=text], input[type=search]")
    const [text, from, to] = typing ? [active.value, active.selectionStart, active.selectionEnd] : []
    drawing = true
    root.innerHTML = model.html
    drawing = false
    for (const list of lists()) list.scrollTop = places.get(list.dataset.list) ?? 0
    const field = typing && root.querySelector(`input[name="${active.name}"]`)
    ;(field || controls()[focused])?.focus({ preventScroll: true })
    if (field && unanswered && field.value !== text) field.value = text // the user is ahead
    else unanswered = false
    if (field) field.setSelectionRange(from, to)
    requestAnimationFrame(() => lists().forEach(showSelected))
  }
  model.on("html", draw)
  root.addEventListener("click", (event) => {
    const button = event.target.closest("button[name]")
    if (button) model.send_msg({ name: button.name, value: button.value })
    else if (!event.target.closest("a") && getSelection().isCollapsed) {
      event.target.closest("tr.link")?.querySelector("a")?.click()
    }
  })
  root.addEventListener("submit", (event) => event.preventDefault())
  root.addEventListener("change", ({ target }) => {
    if (drawing || target.form?.dataset.query) return
    const value = target.type === "checkbox" && !target.checked ? "" : target.value
    model.send_msg({ name: target.name, value })
  })
  root.addEventListener("input", ({ target }) => {
    unanswered = target.tagName === "INPUT"
    const form = target.form
    if (!form?.dataset.query) return
    const query = new URLSearchParams(form.dataset.query)
    for (const [name, value] of new FormData(form)) query.set(name, value)
    const go = () => document.dispatchEvent(new CustomEvent("gridhedge:typed", { detail: `?${query}` }))
    clearTimeout(timer)
    timer = setTimeout(go, unanswered ? TYPING_MS : 0)
  })
  draw()
  return root
}

// scrollIntoView would move the page as well.
function showSelected(list) {
  const row = list.querySelector(".selected")
  if (!row) return
  const top = row.offsetTop - list.querySelector("thead").offsetHeight
  const bottom = row.offsetTop + row.offsetHeight - list.clientHeight
  list.scrollTop = Math.min(top, Math.max(bottom, list.scrollTop))
}
