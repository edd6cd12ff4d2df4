// Figures as text, and tables of them.

export interface Table {
  head: string[];
  rows: string[][];
}

/** Tables by name, and the sentences between them, in the order in which they are shown. */
export type Tables = Record<string, Table | string>;

export function show(values: number | number[]): string {
  return [values].flat().map((value) => Number.isFinite(value) ? Number(value.toPrecision(3)) : "–").join(", ") || "–";
}

export function ratio(values: number[]): string {
  return values.map((value) => Number.isFinite(value) ? `${value.toFixed(value < 3 ? 2 : 1)}×` : "–").join(", ") || "–";
}

/** Empty if there are no rows. */
export function markdown({ head, rows }: Table): string {
  const widths = head.map((title, i) => Math.max(title.length, ...rows.map((row) => row[i].length)));
  const line = (cells: string[]) => `| ${cells.map((cell, i) => cell.padEnd(widths[i])).join(" | ")} |`;
  return rows.length > 0 ? [head, widths.map((width) => "-".repeat(width)), ...rows].map(line).join("\n") : "";
}

export function allTables(tables: Tables): string {
  const texts = Object.values(tables).map((part) => typeof part === "string" ? part : markdown(part));
  return texts.filter(Boolean).join("\n\n");
}

/** A column's numbers; of a pair, the greater. Where a title comes twice, the later column has the ratios. */
export function column({ head, rows }: Table, title: string): number[] {
  if (!head.includes(title)) throw new Error(`expected a column among ${head.join(", ")}; got ${title}`);
  return rows.map((row) => Math.max(...row[head.lastIndexOf(title)].split(", ").map(parseFloat)));
}

/** The number under `title` in the row for a workload, and with `weights` if the table has those. NaN if there is none. */
export function cell(table: Table, name: string, title: string, weights?: string): number {
  const row = table.rows.findIndex((row) => row[0] === `\`${name}\`` && (!weights || row[1] === weights));
  return column(table, title)[row] ?? NaN;
}
