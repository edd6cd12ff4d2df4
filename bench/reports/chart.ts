import * as Plot from "@observablehq/plot";
import { svgOf } from "../../examples/plot.ts";
import { isPrediction, type Result } from "./models.ts";
import { fastest, slowest, speedOver } from "../timing/turns.ts";

/** An SVG of each contender's speed, as a multiple of PyTorch's. Fluxion is shown on its slower runtime. */
export function drawChart(results: Result[]): string {
  const colours = { "Fluxion": "#4269d0", "With BLAS": "#97bbf5", "Best other in WASM": "#a8adb5" };
  const libraries = Object.keys(colours);
  const bars = results.flatMap(({ name, ours, blas, torch, peers }) => {
    const contenders = [slowest(ours), slowest(blas), isPrediction(name) ? peers[0] : fastest(peers)];
    return contenders.map((times, i) => ({ name, library: libraries[i], speed: speedOver(times, torch) }));
  }).filter(({ speed }) => speed > 0);
  const place = { x: "speed", y: "library", fy: "name" };
  return svgOf({
    height: 52 * results.length,
    marginLeft: 130,
    marginRight: 125,
    x: {
      label: "Speed, as a multiple of native PyTorch's",
      grid: true,
      domain: [0, 1.15 * Math.max(...bars.map(({ speed }) => speed))],
    },
    y: { label: null, domain: libraries, tickSize: 0 },
    fy: { label: null, domain: results.map(({ name }) => name), padding: 0.2 },
    marks: [
      Plot.barX(bars, { ...place, fill: ({ library }) => colours[library as "Fluxion"] }),
      Plot.ruleX([1]),
      Plot.text(bars, {
        ...place,
        text: ({ speed }) => speed.toFixed(2),
        textAnchor: "start",
        dx: 4,
      }),
    ],
  });
}
