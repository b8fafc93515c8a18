// The viewer's source in the report: the frames and the stations that the page holds.

const { outline, frames, stations } = JSON.parse(document.getElementById("scene").textContent);

async function cell(_, pixel) {
  const at = (layer) => Promise.all(frames[layer].pictures.map(async (picture) => (await unpacked(picture))[pixel]));
  const [analysis, spread, open_loop] = await Promise.all(["swe", "swe_spread", "swe_open_loop"].map(at));
  const low = analysis.map((mean, day) => Math.max(mean - spread[day], 0));
  const high = analysis.map((mean, day) => mean + spread[day]);
  const top = 1.05 * Math.max(1, ...[...high, ...open_loop].filter(Number.isFinite));
  const values = { analysis, open_loop, low, high };
  const chart = { label: outline.layers[0].label, bands: ["± spread"], days: outline.days, top, values };
  return { title: "The marked cell, on the days that have a map", charts: [chart] };
}

mountViewer(document.getElementById("viewer"), outline, {
  frame: (layer, position) => ({ ...frames[layer], picture: frames[layer].pictures[position] }),
  station: (index) => stations[index],
  cell,
});
