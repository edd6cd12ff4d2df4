// Decides which columns are text, where they mix words and numbers.

import { describe } from "../../errors.ts";
import { amountIn, clashOfUnits } from "./amounts.ts";
import { type Column, USUAL_GAPS } from "./columns.ts";
import { isNumber, withoutFootnote } from "./numbers.ts";
import { ask, type CsvOptions } from "./options.ts";

/** Fewer words than both of these are strays among numbers. */
const FAIR_SHARE = 0.1;
const MIN_WORDS = 3;
/** A column with no more different numbers than this may be categories, such as 2, 3, 4 and "more". */
const MAX_LEVELS = 12;

/** More different words than this are not a list of gaps. */
const MAX_GAPS = 8;
/** A number or a gap, and then a star, a dagger, or the letters with which statistical offices flag a figure. */
const FOOTNOTED = /^(?:[-\d.,]*\d\s*|:\s+)([bcdefnprsuz]{1,3}|[*†‡]+)$/;
/** What says something of a quantity, as "3+", "<5" and "more" do, is no gap. A spreadsheet's #DIV/0! is one. */
const INFORMATIVE = /^[^#]*\d|\b(more|less|fewer|over|under|many|several)\b/i;

/** Gives the cells of the columns that are wanted. */
type CellReader = (wanted: readonly boolean[]) => string[][];

function hasFewLevels({ values }: Column): boolean {
  const levels = new Set<number>();
  return values.every((value) => levels.add(value).size <= MAX_LEVELS);
}

function holdsText(column: Column): boolean {
  const { numbers, words, markers, hasIdentifier, vocabulary } = column;
  if (hasIdentifier || words + markers > numbers && (words > 0 || numbers === 0)) return true;
  // One or two words, over and over among measurements, are marks of some kind.
  return words >= Math.max(MIN_WORDS, FAIR_SHARE * (words + numbers)) &&
    (vocabulary.size >= MIN_WORDS || hasFewLevels(column));
}

function differentCells(read: CellReader, wanted: readonly boolean[], options: CsvOptions): string[][] {
  const { missing = [], footnotes = [] } = options;
  const isGap = (cell: string) => USUAL_GAPS.has(cell) || missing.includes(cell);
  return read(wanted).map((cells) => {
    const written = [...new Set(cells)].map((cell) => cell.trim()).filter((cell) => !isGap(cell));
    return written.map((cell) => withoutFootnote(cell, footnotes)).filter((cell) => !isGap(cell));
  });
}

function checkUnits(names: readonly string[], columns: readonly Column[], read: CellReader, options: CsvOptions): void {
  for (const [i, cells] of differentCells(read, columns.map(({ hasUnits }) => hasUnits), options).entries()) {
    const clash = clashOfUnits(cells);
    if (!clash) continue;
    const problem = `column ${describe(names[i])} mixes units, as in ${
      clash.map((cell) => describe(cell)).join(" and ")
    }`;
    ask(problem, { types: { ...options.types, [names[i]]: "string" } });
  }
}

/** The options that lose nothing of the `mixed` columns: footnotes are passed over, and only what says nothing is a gap. */
function bestAnswer(
  names: readonly string[],
  cells: string[][],
  mixed: readonly number[],
  given: CsvOptions,
): CsvOptions {
  const footnotesIn = (column: string[]) => column.flatMap((cell) => FOOTNOTED.exec(cell)?.[1] ?? []);
  const isFlagged = mixed.some((i) => footnotesIn(cells[i]).length > 0);
  const footnotes = [...new Set(isFlagged ? cells.flatMap(footnotesIn) : [])];
  const missing = new Set<string>();
  const types = new Map<string, "string" | "number">();
  for (const i of mixed) {
    const bare = cells[i].map((cell) => withoutFootnote(cell, footnotes));
    const words = bare.filter((cell) => !isNumber(cell));
    const gaps = new Set(words.filter((word) => !amountIn(word)));
    if (gaps.size > MAX_GAPS || [...gaps].some((word) => INFORMATIVE.test(word)) || clashOfUnits(bare)) {
      types.set(names[i], "string");
      continue;
    }
    if (words.some(amountIn) && !Object.hasOwn(given.types ?? {}, names[i])) types.set(names[i], "number");
    for (const gap of gaps) missing.add(gap);
  }
  return {
    ...missing.size > 0 && { missing: [...given.missing ?? [], ...missing] },
    ...footnotes.length > 0 && { footnotes: [...given.footnotes ?? [], ...footnotes] },
    ...types.size > 0 && { types: { ...given.types, ...Object.fromEntries(types) } },
  };
}

/** Whether each column is text. It throws if one of the others has a word in it, or more than one unit. */
export function findText(
  names: readonly string[],
  columns: readonly Column[],
  read: CellReader,
  options: CsvOptions,
): boolean[] {
  const { types = {}, missing = [] } = options;
  const textual = columns.map((column, i) => column.textual || (!Object.hasOwn(types, names[i]) && holdsText(column)));
  const mixed = [...columns.keys()].filter((i) => !textual[i] && columns[i].firstWord);
  if (mixed.length === 0) {
    checkUnits(names, columns, read, options);
    return textual;
  }
  const cells = differentCells(
    read,
    columns.map(({ numbers, words }, i) => words > 0 && (numbers > 0 || !textual[i])),
    options,
  );
  const strays = new Set(mixed.flatMap((i) => cells[i].filter((cell) => !isNumber(cell))));
  const answers = [
    bestAnswer(names, cells, mixed, options),
    { types: { ...types, ...Object.fromEntries(mixed.map((i) => [names[i], "string" as const])) } },
    ...strays.size > 0 && strays.size <= MAX_GAPS ? [{ missing: [...missing, ...strays] }] : [],
  ];
  const different = new Map(answers.map((answer) => [JSON.stringify(answer), answer]));
  different.delete("{}");
  const { cell, line } = columns[mixed[0]].firstWord!;
  const problem = `column ${describe(names[mixed[0]])} holds numbers, but line ${line} has ${describe(cell)}`;
  return ask(problem, ...different.values());
}
