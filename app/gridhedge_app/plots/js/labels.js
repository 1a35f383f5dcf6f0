// Labels the places in view, most important first, leaving out any label that would overlap.
const HEIGHT = 14
const ruler = document.createElement("canvas").getContext("2d")

function choose({ plot, callouts, places, font, plain }) {
  const { x_range, y_range, inner_width: width, inner_height: height } = plot
  const chosen = { x: [], y: [], dx: [], dy: [], text: [], weight: [], colour: [] }
  if (!(width > 0 && height > 0)) return chosen
  const taken = [[width - 160, 0, width, 30]] // the toolbar
  const inView = function* ({ data }) {
    for (let i = 0; i < data.x.length; i++) {
      const sx = (width * (data.x[i] - x_range.start)) / (x_range.end - x_range.start)
      const sy = (height * (y_range.end - data.y[i])) / (y_range.end - y_range.start)
      if (sx > 0 && sx < width && sy > 0 && sy < height) yield [data, i, sx, sy, data.size[i] / 2]
    }
  }
  const label = ([data, i, sx, sy, r], weight, avoided) => {
    const colour = weight === "bold" ? "#17212E" : "#465365"
    ruler.font = `${weight} 11px ${font}`
    const w = ruler.measureText(data.name[i]).width + 4
    const [side, rise] = [r + w / 2 + 2, r + HEIGHT / 2 + 1]
    const spots = [[side, 0], [-side, 0], [0, -rise], [0, rise]]
    if (weight === "bold") spots.push([side, -rise], [-side, -rise], [side, rise], [-side, rise])
    for (const [dx, dy] of spots) {
      const box = [sx + dx - w / 2, sy + dy - HEIGHT / 2, sx + dx + w / 2, sy + dy + HEIGHT / 2]
      const hits = (t) => box[0] < t[2] && t[0] < box[2] && box[1] < t[3] && t[1] < box[3]
      const outside = box[0] < 0 || box[1] < 0 || box[2] > width || box[3] > height
      if (outside || taken.some(hits) || avoided.some(hits)) continue
      taken.push(box)
      const row = { x: data.x[i], y: data.y[i], dx, dy, text: data.name[i], weight, colour }
      for (const column in row) chosen[column].push(row[column])
      return true
    }
    return false
  }
  const [marked, visible] = [[...inView(callouts)], [...inView(places)]]
  visible.sort(([data, i], [, k]) => data.rank[i] - data.rank[k])
  const crowded = visible.length > 80
  const room = Math.round((width * height) / (crowded ? 22000 : 8000))
  const disc = ([, , sx, sy, r]) => [sx - 0.8 * r, sy - 0.8 * r, sx + 0.8 * r, sy + 0.8 * r]
  const markers = [...marked, ...visible.slice(0, 3 * room)].map(disc)
  for (const place of marked.filter(([data, i]) => data.name[i])) {
    for (const [, , sx, sy, r] of visible) {
      if (sx === place[2] && sy === place[3]) place[4] = Math.max(place[4], r) // clear its disc too
    }
    // A callout may cover a marker, if it must.
    if (!label(place, "bold", markers)) label(place, "bold", [])
  }
  for (const place of visible.slice(0, room)) {
    const [{ name, rank, size }, i] = place
    const minor = crowded && size[i] <= plain && (rank[i] >= 2 || !marked.length)
    if (!minor && !chosen.text.includes(name[i])) label(place, "normal", markers)
  }
  return chosen
}

export default (given) => {
  const { plot, labels } = given
  if (plot.properties.inner_width.is_unset) return // laying it out will call again
  clearTimeout(labels.timer)
  labels.timer = setTimeout(() => (labels.data = choose(given)), 30)
}
