// Makes a map fill the window, until the button is pressed again, or Escape.
const FILLING = "position: fixed; inset: 0; z-index: 30; width: 100vw; height: 100vh; background: white"

export default ({ plot }) => {
  const { el } = Bokeh.index.find_one(plot)
  if (el.restore) return el.restore()
  const before = el.style.cssText
  const onKey = (event) => event.key === "Escape" && el.restore()
  el.restore = () => {
    el.style.cssText = before
    el.restore = null
    removeEventListener("keydown", onKey)
    removeEventListener("popstate", el.leave)
  }
  el.leave = () => el.restore()
  el.style.cssText = FILLING
  addEventListener("keydown", onKey)
  addEventListener("popstate", el.leave)
}
