export function render() {
  document.addEventListener("FilePond:initfile", ({ detail: { pond, file } }) => {
    for (const other of pond.getFiles()) {
      if (other.id !== file.id && other.filename === file.filename) pond.removeFile(other.id)
    }
  })
  return document.createElement("span")
}
