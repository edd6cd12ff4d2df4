// Finds what stands under a table and is no part of it: notes, and totals.

import { describe, InputError } from "../../errors.ts";
import { dateParts } from "../dates.ts";
import { amountIn } from "./amounts.ts";
import type { Survey } from "./columns.ts";
import type { Layout } from "./layout.ts";
import { isWord, parseNumber } from "./numbers.ts";
import { ask } from "./options.ts";
import { CR, endsLine, LF } from "./records.ts";
import { type Row, sample } from "./sample.ts";

const QUOTE = 34;
const SPACE = 32;
const TAIL_LINES = 80;
/** Fewer or smaller numbers than these may add up to the last by chance. */
const MIN_ADDENDS = 3;
const MIN_SUM = 100;
/** How far a total may be from the sum, as a share of it. */
const ROUNDING = 2e-4;

const TOTALS = "(?:grand |sub-?)?total[es]?|sum|summe|somme|suma|totaal|(?:ins)?gesamt|итого|всего|合计|合計|总计";
const TOTAL = new RegExp(String.raw`^(?:${TOTALS})\s*:?$`, "i");
const SUMMARY = new RegExp(String.raw`^(?:${TOTALS}|average|mean|median)(?:$|[\s:])`, "i");
const NOTE = /^(?:[#*†©]|[-_=]{3}|(?:sources?|notes?|quelle|fuente)\b|[\p{L} ]+: )/iu;

/** Where the last so many lines start. Blank ones at the very end do not count. */
export function startOfLast(bytes: Uint8Array, lines: number): number {
  if (lines === 0) return bytes.length;
  let at = bytes.findLastIndex((byte) => byte !== LF && byte !== CR && byte !== SPACE);
  while (at >= 0 && !(endsLine(bytes, at) && --lines === 0)) at--;
  return at + 1;
}

/** The last rows. Their lines are counted from wherever they start. */
function tailOf(bytes: Uint8Array, layout: Layout): Row[] {
  let position = Math.max(layout.start.position, startOfLast(bytes, TAIL_LINES));
  if (position > layout.start.position && layout.quoting !== "none") {
    // An odd number of quotes to come means that this is the middle of a field.
    let quotes = bytes.subarray(position).reduce((count, byte) => count + Number(byte === QUOTE), 0);
    while (quotes % 2 === 1 || !endsLine(bytes, position - 1)) {
      if (position === bytes.length) return [];
      quotes -= Number(bytes[position++] === QUOTE);
    }
  }
  try {
    return sample(bytes, layout, { position, line: 1 });
  } catch (error) {
    if (error instanceof InputError) return [];
    throw error;
  }
}

const isText = (cell = "") => isWord(cell) && !dateParts(cell);
const labelOf = ({ cells }: Row) => cells.find((cell) => cell !== "") ?? "";
const sizeOf = (cell = "") => {
  const figure = amountIn(cell)?.figure ?? "";
  return Math.abs(parseNumber(figure, ".") || parseNumber(figure, ","));
};

/** A lone text that opens as notes do, or that has no like in the rows `above`. */
function isNote(row: Row, above: readonly Row[], width: number): boolean {
  const [text] = row.cells;
  if (width === 1 || !isText(text)) return false;
  const isUneven = row.cells.length !== width;
  const isMarked = NOTE.test(text) && !above.some(({ cells }) => NOTE.test(cells[0]));
  if (isMarked && (row.cells.length < width || row.filled === 1)) return true;
  const filled = row.cells.slice(0, row.filled);
  const standsUnderNumbers = filled.some((_, i) => !above.some(({ cells }) => isText(cells[i])));
  // A sentence may hold the delimiter, but seldom a number.
  if (row.filled > 1) return (isUneven || isMarked) && filled.every(isText) && standsUnderNumbers;
  if (standsUnderNumbers) return true;
  if (isUneven) return above.every(({ cells }) => cells.length > row.cells.length);
  return text.split(" ").length > 2 * Math.max(3, ...above.map(({ cells }) => cells[0].split(" ").length));
}

/** It is called a total, as no other row is, and it has a gap or a word where they have none, or a larger number. */
function isTotal(row: Row, above: readonly Row[]): boolean {
  const label = labelOf(row);
  if (!SUMMARY.test(label) || above.some((other) => labelOf(other) === label)) return false;
  return row.cells.some((cell, i) => {
    const others = above.map(({ cells }) => cells[i] ?? "");
    if (cell === label) return !others.some(isText);
    if (cell === "") return !others.includes("");
    return TOTAL.test(label) && sizeOf(cell) > Math.max(...others.map((other) => sizeOf(other) || 0));
  });
}

function askToSkip(bytes: Uint8Array, layout: Layout, row: Row, kind: string): never {
  let start = row.place.position;
  while (bytes[start] === LF || bytes[start] === CR) start++;
  let skipFooter = 1;
  const lastLine = startOfLast(bytes, 1);
  for (let at = start; at < lastLine; at++) skipFooter += Number(endsLine(bytes, at));
  let line = layout.start.line;
  for (let at = layout.start.position; at < start; at++) line += Number(endsLine(bytes, at));
  const problem = `line ${line}, starting with ${describe(labelOf(row))}, looks like ${kind} under the table`;
  return ask(problem, { skipFooter }, { skipFooter: 0 });
}

/** Throws if the file ends with notes, or with a row that is called a total. */
export function checkFooter(bytes: Uint8Array, layout: Layout): void {
  const tail = tailOf(bytes, layout);
  const width = layout.names.findLastIndex((name) => name !== "") + 1 || layout.names.length;
  const mayFollow = (row: Row) =>
    SUMMARY.test(labelOf(row)) || row.filled === 1 || row.cells.length !== width || NOTE.test(row.cells[0]);
  for (let i = Math.max(1, tail.findLastIndex((row) => !mayFollow(row)) + 1); i < tail.length; i++) {
    const above = tail.slice(0, i);
    if (isTotal(tail[i], above)) askToSkip(bytes, layout, tail[i], "a total");
    if (isNote(tail[i], above, width)) askToSkip(bytes, layout, tail[i], "a note");
  }
}

function endsInSum(values: Float32Array | Float64Array): boolean {
  const last = values[values.length - 1];
  let sum = 0;
  for (let row = 0; row < values.length - 1; row++) sum += values[row] || 0;
  return Math.abs(sum - last) <= ROUNDING * Math.abs(last);
}

function isBeyondChance(values: Float32Array | Float64Array): boolean {
  return Math.abs(values[values.length - 1]) >= MIN_SUM && values.filter(Boolean).length > MIN_ADDENDS;
}

/** Throws if each number in the last row is the sum of its column, whatever the row is called. */
export function checkSums(bytes: Uint8Array, layout: Layout, { columns, rows }: Survey): void {
  const ended = columns.filter((column) => column.reaches(rows)).map(({ values }) => values.subarray(0, rows));
  if (!ended.every(endsInSum) || !ended.some(isBeyondChance)) return;
  const last = tailOf(bytes, layout).at(-1);
  if (last) askToSkip(bytes, layout, last, "a total");
}
