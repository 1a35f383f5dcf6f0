// Shows the window in the plot's tags at the same scale on both axes. Bokeh's match_aspect does
// that only for ranges that follow the data.
const TOOLBAR = 18 // pixels kept clear at the top

export default ({ plot, resized }) => {
  if (plot.properties.inner_width.is_unset || plot.properties.inner_height.is_unset) return
  const { x_range: x, y_range: y, inner_width: width, inner_height: height } = plot
  if (!(width > 0 && height > TOOLBAR)) return
  const fit = ([left, right, bottom, top]) => {
    const pixel = Math.max((right - left) / width, (top - bottom) / (height - TOOLBAR)) / 2
    const [east, north] = [(left + right) / 2, (bottom + top) / 2 + pixel * TOOLBAR]
    return [east - pixel * width, east + pixel * width, north - pixel * height, north + pixel * height]
  }
  const [home, wanted] = plot.tags
  const moved = x.fitted !== undefined && Math.abs(x.start - x.fitted) > 1e-4 * (x.end - x.start)
  const middle = (y.start + y.end) / 2
  const view = fit(resized && moved ? [x.start, x.end, middle, middle] : wanted)
  const reset = fit(home)
  x.setv({ start: view[0], end: view[1], reset_start: reset[0], reset_end: reset[1] })
  y.setv({ start: view[2], end: view[3], reset_start: reset[2], reset_end: reset[3] })
  if (!(resized && moved)) x.fitted = view[0]
}
