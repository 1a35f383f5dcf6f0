// Saves a map with its title and its legend. Bokeh's own tool leaves out a legend that is HTML.
const LEAST_WIDTH = 2400 // pixels: eight inches at 300 to the inch

export default async ({ plot, legend, style, height }) => {
  const view = Bokeh.index.find_one(plot)
  const { width } = view.bbox
  const scale = Math.max(2, Math.ceil(LEAST_WIDTH / width))
  // Bokeh paints an export afresh, at this ratio.
  const own = Object.getOwnPropertyDescriptor(window, "devicePixelRatio")
  Object.defineProperty(window, "devicePixelRatio", { value: scale, configurable: true })
  let canvas
  try {
    canvas = view.export("png", true).canvas
  } finally {
    Object.defineProperty(window, "devicePixelRatio", own)
  }
  const key = document.createElement("div")
  key.innerHTML = `<style>${style}</style>${legend.html}`
  const image = new Image()
  image.src = "data:image/svg+xml," + encodeURIComponent(
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width * scale}" height="${height * scale}"
      viewBox="-4 0 ${width} ${height}"><foreignObject width="${width}" height="${height}">
      ${new XMLSerializer().serializeToString(key)}</foreignObject></svg>`)
  await image.decode()
  const paint = canvas.getContext("2d")
  paint.drawImage(image, 0, canvas.height - height * scale)
  paint.globalCompositeOperation = "destination-over"
  paint.fillStyle = "white"
  paint.fillRect(0, 0, canvas.width, canvas.height)
  const link = document.createElement("a")
  link.download = plot.title.text.replace(/[^\w.]+/g, "-").replace(/-$/, "") + ".png"
  link.href = canvas.toDataURL("image/png")
  link.click()
}
