// Figures as text, and tables of them.

export interface Table {
  head: string[];
  rows: string[][];
}

export function show(values: number | number[]): string {
  return [values].flat().map((value) => Number.isFinite(value) ? Number(value.toPrecision(3)) : "–").join(", ");
}

export function ratio(values: number[]): string {
  return values.map((value) => Number.isFinite(value) ? `${value.toFixed(value < 3 ? 2 : 1)}×` : "–").join(", ");
}

/** Empty if there are no rows. */
export function markdown({ head, rows }: Table): string {
  const widths = head.map((title, i) => Math.max(title.length, ...rows.map((row) => row[i].length)));
  const line = (cells: string[]) => `| ${cells.map((cell, i) => cell.padEnd(widths[i])).join(" | ")} |`;
  return rows.length > 0 ? [head, widths.map((width) => "-".repeat(width)), ...rows].map(line).join("\n") : "";
}
