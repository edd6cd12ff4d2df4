// Taking turns at measuring, and writing the results down.
import { RUNTIMES } from "./contenders.ts";

/** One thing for each runtime, from the command that runs a script in it. */
export function each<T>(make: (runtime: string[]) => T): T[] {
  return Object.values(RUNTIMES).map(make);
}

/** The least that each measurement gives, or Infinity. They take turns, so that a noisy moment favours nobody. */
export function bestOf(groups: (() => number)[][], rounds: number): number[][] {
  const all = Array.from({ length: rounds }, () => groups.map((group) => group.map((measure) => measure())));
  return groups.map((group, i) =>
    group.map((_, j) => Math.min(...all.map((round) => round[i][j]).filter(Number.isFinite)))
  );
}

export function show(values: number | number[]): string {
  return [values].flat().map((value) => Number.isFinite(value) ? Number(value.toPrecision(3)) : "–").join(", ");
}

export function ratio(values: number[]): string {
  return values.map((value) => Number.isFinite(value) ? `${value.toFixed(value < 3 ? 2 : 1)}×` : "–").join(", ");
}

/** Markdown, or nothing if there are no rows. */
export function table(head: string[], rows: string[][]): string {
  const widths = head.map((title, i) => Math.max(title.length, ...rows.map((row) => row[i].length)));
  const line = (cells: string[]) => `| ${cells.map((cell, i) => cell.padEnd(widths[i])).join(" | ")} |`;
  return rows.length > 0 ? [head, widths.map((width) => "-".repeat(width)), ...rows].map(line).join("\n") : "";
}
