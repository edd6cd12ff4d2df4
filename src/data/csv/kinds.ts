// Decides which columns are text, where they mix words and numbers.

import { describe } from "../../errors.ts";
import { type Column, MAX_VOCABULARY } from "./columns.ts";
import { ask, type CsvOptions } from "./options.ts";

/** Fewer words than both of these are strays among numbers. */
const FAIR_SHARE = 0.1;
const MIN_WORDS = 3;
/** A column with no more different numbers than this may be categories, such as 2, 3, 4 and "more". */
const MAX_LEVELS = 12;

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

/** Whether each column is text. It throws if one of the others has a word in it. */
export function findText(
  names: readonly string[],
  columns: readonly Column[],
  { types = {}, missing = [] }: CsvOptions,
): boolean[] {
  const textual = columns.map((column, i) => column.textual || (!Object.hasOwn(types, names[i]) && holdsText(column)));
  const mixed = [...columns.keys()].filter((i) => !textual[i] && columns[i].firstWord);
  if (mixed.length === 0) return textual;
  const { cell, line } = columns[mixed[0]].firstWord!;
  const strays = new Set(mixed.flatMap((i) => [...columns[i].vocabulary]));
  return ask(
    `column ${describe(names[mixed[0]])} holds numbers, but line ${line} has ${describe(cell)}`,
    ...strays.size < MAX_VOCABULARY ? [{ missing: [...missing, ...strays] }] : [],
    { types: { ...types, ...Object.fromEntries(mixed.map((i) => [names[i], "string" as const])) } },
  );
}
