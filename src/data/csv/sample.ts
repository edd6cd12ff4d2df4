// The first records of a file, from which its layout is judged.

import { type Dialect, type Place, Records } from "./records.ts";

export interface Row {
  readonly cells: string[];
  readonly filled: number;
  readonly line: number;
  /** Where it starts, and where the next does. */
  readonly place: Place;
  readonly next: Place;
}

const SAMPLE_ROWS = 100;

export function sample(bytes: Uint8Array, dialect: Dialect, from: Place): Row[] {
  const records = new Records(bytes, dialect, from);
  const rows: Row[] = [];
  for (let place = from; rows.length < SAMPLE_ROWS && records.next(); place = records.place) {
    const cells = Array.from({ length: records.count }, (_, i) => records.field(i).trim());
    rows.push({ cells, filled: records.filled, line: records.line, place, next: records.place });
  }
  return rows;
}

/** The most common number of fields, the larger on a tie, and the share of rows that have it. */
export function usualWidth(rows: readonly Row[]): [width: number, share: number] {
  const counts = new Map<number, number>();
  for (const { cells } of rows) counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1);
  const [width, count] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0] ?? [0, 0];
  return [width, count / rows.length];
}

export const isComment = ({ cells }: Row): boolean => cells[0][0] === "#";
