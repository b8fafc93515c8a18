"""`run.explore()`: the viewer as a Jupyter widget."""

from pathlib import Path

from spatialda.errors import needs_extra
from spatialda.verify.reading import Results, days_of
from spatialda.view.scene import Message, Scene

with needs_extra("jupyter", "run.explore()"):
    import anywidget
    import traitlets

MOST_PIXELS = 720
_HERE = Path(__file__).parent


class Explorer(anywidget.AnyWidget):
    """The browser asks for one map or one series at a time, and nothing else is read."""

    _esm = "\n".join((_HERE / name).read_text("utf-8") for name in ("viewer.js", "explorer.js"))
    _css = (_HERE / "viewer.css").read_text("utf-8")
    outline = traitlets.Dict().tag(sync=True)

    def __init__(self, run: Results) -> None:
        self._scene = Scene(run, MOST_PIXELS)
        layers, stations = [str(name) for name in self._scene.layers], range(run.stations.sizes["station"])
        super().__init__(outline=self._scene.outline(layers, range(len(days_of(run))), stations))
        self.on_msg(self._reply)

    def __repr__(self) -> str:
        return "<spatialda explorer: it needs a running notebook>"

    def _reply(self, _widget: object, request: Message, _buffers: object) -> None:
        try:
            self.send({"id": request["id"], "answer": self._answer(request)})
        except Exception as error:  # the browser would otherwise wait for ever, and show nothing
            self.send({"id": request["id"], "error": f"{type(error).__name__}: {error}"})

    def _answer(self, request: Message) -> Message:
        if request["kind"] == "frame":
            return self._scene.frames(request["layer"], [request["day"]])
        if request["kind"] == "station":
            return self._scene.station_charts([request["index"]])[0]
        return self._scene.cell_charts(request["layer"], request["pixel"])
