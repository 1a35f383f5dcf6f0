const [POLL_MS, MOST_POLLS] = [250, 12] // a view with no map counts as drawn after these

export function render({ model }) {
  const bar = document.createElement("div")
  let replacing = true // the first address, and any after Back, completes the one in place
  let waiting = 0
  const reportDrawn = (polls) => {
    const maps = [...Bokeh.index.all_views()].filter((view) => view.model.tags.length && view.frame)
    const drawn = maps.length && maps.every((map) => map.is_idle && map.model.x_range.fitted)
    if (drawn || !polls) model.drawn = true
    else setTimeout(reportDrawn, POLL_MS, polls - 1)
  }
  const follow = () => {
    bar.classList.toggle("working", model.busy)
    document.title = model.title || document.title
    if (model.busy || !model.query) return
    if (location.search !== model.query) {
      history[replacing ? "replaceState" : "pushState"](null, "", model.query)
    }
    replacing = false
    if (!waiting) waiting = setTimeout(reportDrawn, POLL_MS, MOST_POLLS)
  }
  model.on(["query", "title", "busy"], () => setTimeout(follow))
  Bokeh.documents[0].on_event("connection_lost", () => {
    bar.className = "lost"
    bar.textContent = "The server has gone or the login has ended, so this page is out of date. Reload it."
  })
  addEventListener("popstate", () => {
    replacing = true
    model.send_msg(location.search)
  })
  document.addEventListener("gridhedge:typed", ({ detail }) => {
    replacing = true // or Back would undo one letter at a time
    model.send_msg(detail)
  })
  document.addEventListener("click", (event) => {
    const link = event.composedPath().find((node) => node.tagName === "A")?.getAttribute("href")
    if (link?.startsWith("?") && !(event.ctrlKey || event.metaKey || event.shiftKey)) {
      event.preventDefault()
      model.send_msg(link)
    }
  })
  follow()
  return bar
}
