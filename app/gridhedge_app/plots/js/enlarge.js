// Makes a map fill the window, until the button is pressed again, or Escape.
const FILLING = "position: fixed; inset: 0; z-index: 30; width: 100vw; height: 100vh; background: white"

export default ({ plot }) => {
  const view = Bokeh.index.find_one(plot)
  if (view.restore) return view.restore()
  const before = view.el.style.cssText
  const restyle = (style) => {
    view.el.style.cssText = style
    view.invalidate_layout()
  }
  const onKey = (event) => event.key === "Escape" && view.restore()
  const restore = (view.restore = () => {
    restyle(before)
    view.restore = null
    removeEventListener("keydown", onKey)
    removeEventListener("popstate", restore)
  })
  restyle(FILLING)
  addEventListener("keydown", onKey)
  addEventListener("popstate", restore)
}
