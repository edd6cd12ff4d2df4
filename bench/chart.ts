import * as Plot from "@observablehq/plot";
import { svgOf } from "../examples/plot.ts";

type Result = { name: string; ours: number[]; tfjs: number; jax: number; torch: number };

/** An SVG of each contender's speed, as a multiple of PyTorch's. Fluxion is shown on its slower runtime. */
export function drawChart(results: Result[]): string {
  const libraries = ["Fluxion", "PyTorch", "jax-js", "TensorFlow.js"];
  const bars = results.flatMap(({ name, ours, tfjs, jax, torch }) =>
    [Math.max(...ours), torch, jax, tfjs].map((ms, i) => ({ name, library: libraries[i], speed: torch / ms }))
  );
  const place = { x: "speed", y: "library", fy: "name" };
  return svgOf({
    height: 90 * results.length,
    marginLeft: 100,
    marginRight: 80,
    x: {
      label: "Speed, as a multiple of native PyTorch's",
      grid: true,
      domain: [0, 1.15 * Math.max(...bars.map(({ speed }) => speed))],
    },
    y: { label: null, domain: libraries, tickSize: 0 },
    fy: { label: null, domain: results.map(({ name }) => name), padding: 0.2 },
    marks: [
      Plot.barX(bars, { ...place, fill: ({ library }) => library === "Fluxion" ? "#4269d0" : "#a8adb5" }),
      Plot.text(bars, {
        ...place,
        text: ({ speed }) => speed ? speed.toFixed(2) : "cannot train",
        textAnchor: "start",
        dx: 4,
      }),
    ],
  });
}
