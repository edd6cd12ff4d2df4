// Finds what separates a file's fields.

import { describe, InputError } from "../../errors.ts";
import { isNumber, isWord } from "./numbers.ts";
import { ask } from "./options.ts";
import type { Dialect, Place } from "./records.ts";
import { isComment, type Row, sample, usualWidth } from "./sample.ts";

export type Separation = Omit<Dialect, "quoting">;

export const separationBy = (delimiter: string): Separation => ({ delimiter, byBlanks: delimiter === " " });

interface Candidate extends Separation {
  readonly rows: readonly Row[];
  readonly width: number;
  readonly share: number;
}

/** As the first way of quoting that makes sense has it. */
function candidateFor(bytes: Uint8Array, from: Place, separation: Separation, quote?: boolean): Candidate[] {
  for (const quoting of quotingsFor(separation.delimiter, quote)) {
    try {
      const rows = sample(bytes, { ...separation, quoting }, from);
      const [width, share] = usualWidth(rows);
      return width > 1 ? [{ ...separation, rows, width, share }] : [];
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
    }
  }
  return [];
}

/** The ways to read quotes, in the order to try them. Most programs that write TSV give quotes no meaning. */
export function quotingsFor(delimiter: string, quote?: boolean): Dialect["quoting"][] {
  if (quote === false) return ["none"];
  return delimiter === "\t" && !quote ? ["doubled", "escaped", "none"] : ["doubled", "escaped"];
}

function isSeveralNumbers(cell: string): boolean {
  const parts = cell.split(/ +/);
  return parts.length > 1 && !parts.some(isWord);
}

/** Text has blanks too, so they must give even rows, with numbers or quotes, that the best other delimiter does not. */
function isAligned(bytes: Uint8Array, blanks: Candidate, best?: Candidate): boolean {
  const [first, ...rest] = blanks.rows.slice(blanks.rows.findIndex((row) => !isComment(row)));
  const isQuoted = [first, ...rest].every(({ place }) => bytes[place.position] === 34);
  const lacksOnlyRowNames = !best && first.cells.length === blanks.width - 1 && (isQuoted || blanks.width > 2);
  if (first.cells.length !== blanks.width && !lacksOnlyRowNames) return false;
  // A row or two of another width are the file's fault, which will be reported.
  if (rest.length === 0 || usualWidth(rest)[1] < 0.9) return false;
  const holdsNumbers = (i: number) =>
    rest.some(({ cells }) => isNumber(cells[i] ?? "")) && !rest.some(({ cells }) => isWord(cells[i]));
  const hasNumbers = [...rest[0].cells.keys()].some(holdsNumbers);
  if (!best) return hasNumbers || isQuoted;
  if (best.delimiter !== "\t" || !hasNumbers) return false;
  const isUneven = usualWidth(best.rows.slice(1))[1] < 1 && usualWidth(rest)[1] === 1;
  return isUneven || best.rows.slice(1).every(({ cells }) => cells.some(isSeveralNumbers));
}

/** Runs of blanks, or else single spaces, which can leave a field empty. */
function spacingOf(bytes: Uint8Array, from: Place, quote?: boolean, best?: Candidate): Candidate | undefined {
  const [runs] = candidateFor(bytes, from, separationBy(" "), quote);
  const [singles] = best ? [] : candidateFor(bytes, from, { delimiter: " ", byBlanks: false }, quote);
  const areSinglesEvener = singles?.share === 1 && runs?.share !== 1;
  return [areSinglesEvener ? singles : undefined, runs].find((spacing) => spacing && isAligned(bytes, spacing, best));
}

export function findSeparation(bytes: Uint8Array, from: Place, quote?: boolean): Separation {
  const [best, rival] = ["\t", ";", "|", ","]
    .flatMap((delimiter) => candidateFor(bytes, from, separationBy(delimiter), quote))
    .sort((a, b) => b.share - a.share);
  const spacing = !best || best.delimiter === "\t" ? spacingOf(bytes, from, quote, best) : undefined;
  if (spacing) return { delimiter: " ", byBlanks: spacing.byBlanks };
  return separationBy(rival && rival.share === best.share ? betterOf(best, rival) : best?.delimiter ?? ",");
}

function betterOf(best: Candidate, rival: Candidate): string {
  // The rival may be only padding, the decimal mark, or punctuation.
  const isPadded = best.delimiter === "\t" &&
    best.rows.every(({ cells }) => cells.slice(0, -1).every((cell) => cell.endsWith(rival.delimiter)));
  const [spare, chosen] = isPadded ? [best, rival] : [rival, best];
  const isInnocent = (cell: string) => !cell.includes(spare.delimiter) || isNumber(cell);
  if (chosen.rows.every(({ cells }) => cells.every(isInnocent))) return chosen.delimiter;
  const both = [best, rival].map(({ delimiter }) => describe(delimiter)).join(" and ");
  return ask(`both ${both} could separate the fields`, { delimiter: best.delimiter }, { delimiter: rival.delimiter });
}
