import * as Plot from "@observablehq/plot";
import { svgOf } from "../../examples/plot.ts";
import { column, type Table } from "./format.ts";

function barsOf(table: Table) {
  const webTimes = table.head.includes("ORT web") ? column(table, "ORT web") : [];
  const speeds = {
    "Fluxion": column(table, "Against PyTorch"),
    "With BLAS": column(table, "With BLAS"),
    "ONNX Runtime Web": webTimes.map((time, row) => column(table, "PyTorch")[row] / time),
  };
  return table.rows.flatMap(([name], row) =>
    Object.entries(speeds).map(([library, all]) => ({ name: name.replaceAll("`", ""), library, speed: all[row] }))
  );
}

/** An SVG of each contender's speed, as a multiple of PyTorch's. Fluxion is shown on its slower runtime. */
export function drawChart(tables: Table[]): string {
  const colours = { "Fluxion": "#4269d0", "With BLAS": "#97bbf5", "ONNX Runtime Web": "#a8adb5" };
  const libraries = Object.keys(colours);
  const bars = tables.flatMap(barsOf).filter(({ name, speed }) => speed > 0 && !name.endsWith("awkward"));
  const names = [...new Set(bars.map(({ name }) => name))];
  const place = { x: "speed", y: "library", fy: "name" };
  return svgOf({
    height: 52 * names.length,
    marginLeft: 130,
    marginRight: 125,
    x: {
      label: "Speed, as a multiple of native PyTorch's",
      grid: true,
      domain: [0, 1.15 * Math.max(...bars.map(({ speed }) => speed))],
    },
    y: { axis: null, domain: libraries },
    fy: { axis: "right", label: null, domain: names, padding: 0.2 },
    marks: [
      Plot.barX(bars, { ...place, fill: ({ library }) => colours[library as "Fluxion"] }),
      Plot.text(bars, { ...place, x: 0, text: "library", textAnchor: "end", dx: -4 }),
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
