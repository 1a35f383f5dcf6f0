export function render({ model }) {
  const root = document.createElement("div")
  root.className = "markup"
  const lists = () => [...root.querySelectorAll("[data-list]")]
  const draw = () => {
    // A list with the same key holds the same rows, so it keeps its place and the focus.
    const places = new Map(lists().map((list) => [list.dataset.list, list.scrollTop]))
    const controls = () => [...root.querySelectorAll("a, button")]
    const focused = controls().indexOf(root.getRootNode().activeElement)
    root.innerHTML = model.html
    for (const list of lists()) list.scrollTop = places.get(list.dataset.list) ?? 0
    controls()[focused]?.focus({ preventScroll: true })
    requestAnimationFrame(() => lists().forEach(showSelected))
  }
  model.on("html", draw)
  root.addEventListener("click", (event) => {
    const button = event.target.closest("button[name]")
    if (button) model.send_msg({ name: button.name, value: button.value })
    else if (!event.target.closest("a") && getSelection().isCollapsed) {
      event.target.closest("tr.link")?.querySelector("a").click()
    }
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
