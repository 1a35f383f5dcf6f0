const load = (src) =>
  new Promise((onload) => document.head.append(Object.assign(document.createElement("script"), { src, onload })))

export function render({ model }) {
  Promise.all(model.urls.map(load)).then(() => (model.loaded = true))
  document.addEventListener("FilePond:initfile", ({ detail: { pond, file } }) => {
    for (const other of pond.getFiles()) {
      if (other.id !== file.id && other.filename === file.filename) pond.removeFile(other.id)
    }
  })
  return document.createElement("span")
}
