// The viewer's source in Jupyter: each request goes to the kernel, which reads the store.

function render({ model, el }) {
  const waiting = new Map();
  model.on("msg:custom", ({ id, answer, error }) => {
    const promise = waiting.get(id);
    waiting.delete(id);
    error ? promise?.reject(new Error(error)) : promise?.resolve(answer);
  });
  const ask = (request) =>
    new Promise((resolve, reject) => {
      const id = Math.random().toString(36); // every view of one widget hears every answer
      waiting.set(id, { resolve, reject });
      model.send({ id, ...request });
    });
  return mountViewer(el, model.get("outline"), {
    frame: (layer, day) => ask({ kind: "frame", layer, day }).then((f) => ({ ...f, picture: f.pictures[0] })),
    station: (index) => ask({ kind: "station", index }),
    cell: (layer, pixel) => ask({ kind: "cell", layer, pixel }),
  });
}

export default { render };
