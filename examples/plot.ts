// Draws the examples' curves. It is the only part of them that needs another package.
import * as Plot from "@observablehq/plot";
import { parseHTML } from "linkedom";
import { writeFileSync } from "node:fs";
import type { Tensor } from "../mod.ts";

export function svgOf(options: Plot.PlotOptions): string {
  const { document } = parseHTML("<html></html>") as unknown as { document: never };
  const style = { background: "white", color: "black", fontSize: "12px" };
  const figure = Plot.plot({ document, style, marginBottom: 40, ...options });
  figure.setAttribute("xmlns", "http://www.w3.org/2000/svg");
  return figure.outerHTML;
}

/** Writes an SVG of the `truth` as dots and the model's `prediction` as a line, both against `x`. */
export function plotFit(path: string, label: string, x: Tensor, truth: Tensor, prediction: Tensor): void {
  const xs = x.data();
  const points = (y: Tensor) => Array.from(y.data(), (value, i) => [xs[i], value]);
  const marks = [
    Plot.dot(points(truth), { r: 2.5, fill: "#4269d0" }),
    Plot.line(points(prediction), { stroke: "#e4572e", strokeWidth: 2 }),
  ];
  const y = { grid: true, nice: true, label: "Data (dots) and model (line)" };
  writeFileSync(path, svgOf({ marginTop: 40, x: { label }, y, marks }));
  console.log(`Drew ${path}`);
}
