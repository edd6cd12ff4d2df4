// Judges whether a row names the columns, by how each of its cells compares with those below it.

import { dateParts } from "../dates.ts";
import { amountIn } from "./amounts.ts";
import { isNumber, isWord, MISSING, parseNumber } from "./numbers.ts";
import type { Row } from "./sample.ts";

/**
 * A `label` is a word above numbers or dates, and an `outsider` is not among the categories below it. A `member` is one
 * of them, or a date, a code or a gap like the rest. `prose` is a sentence above sentences.
 */
type Clue = "label" | "outsider" | "member" | "prose" | undefined;

const isProse = (cell: string) => cell.split(/\s+/, 4).length === 4;
const isDate = (cell: string) => dateParts(cell) !== undefined;
const patternOf = (cell: string) => cell.replace(/\d+/g, "0");

function clueFrom(cell: string, below: readonly string[]): Clue {
  const mostly = (test: (cell: string) => boolean) => below.filter(test).length > below.length / 2;
  if (cell === "" || isNumber(cell)) return undefined;
  if (MISSING.includes(cell)) return mostly(isNumber) ? "member" : undefined;
  if (isDate(cell)) return mostly(isDate) ? "member" : mostly(isNumber) ? "label" : undefined;
  if (below.includes(cell)) return "member";
  if (below.length > 0 && (below.every(isNumber) || below.every(isDate))) return "label";
  if (/\d/.test(cell) && mostly((other) => patternOf(other) === patternOf(cell))) return "member";
  if (mostly(isProse)) return isProse(cell) ? "prose" : "outsider";
  return below.length > 1 && new Set(below).size <= below.length / 2 ? "outsider" : undefined;
}

/** Whether a whole number would not stand out among the cells below it. */
function blendsIn(value: number, below: readonly string[]): boolean {
  const values = below.map((cell) => parseNumber(cell, ".")).filter(Number.isInteger);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return values.length > 0 && value >= 2 * low - high && value <= 2 * high - low;
}

const isYear = (cell: string) => /^(1[89]|20)\d\d$|^2100$/.test(cell);

/** What the heuristics go by: what the first row holds, and how many of its cells give each clue. */
interface Evidence extends Record<NonNullable<Clue>, number> {
  readonly isAlone: boolean;
  readonly hasWords: boolean;
  /** The cells that are numbers. `value` is NaN unless it is a plain count. */
  readonly numbers: readonly { cell: string; value: number; below: readonly string[] }[];
  /** From each of those to the next. */
  readonly steps: readonly number[];
  /** How many of them would not stand out in their columns. */
  readonly blending: number;
  /** Whether there are numbers in all but an unnamed first column. */
  readonly hasIndex: boolean;
}

function evidenceIn([{ cells }, ...rest]: readonly Row[]): Evidence {
  const below = (i: number) => rest.map((row) => row.cells[i] ?? "").filter((cell) => !MISSING.includes(cell));
  const columns = cells.map((_, i) => below(i));
  const clues = { label: 0, outsider: 0, member: 0, prose: 0 };
  for (const clue of cells.map((cell, i) => clueFrom(cell, columns[i]))) if (clue) clues[clue]++;
  const numbers = cells
    .map((cell, i) => ({ cell, value: /^\d+$/.test(cell) ? Number(cell) : NaN, below: columns[i] }))
    .filter(({ cell }) => isNumber(cell));
  return {
    ...clues,
    isAlone: rest.length === 0,
    hasWords: cells.some(isWord),
    numbers,
    steps: numbers.slice(1).map(({ value }, i) => value - numbers[i].value),
    blending: numbers.filter(({ value, below }) => blendsIn(value, below)).length,
    hasIndex: cells[0] === "" && numbers.length === cells.length - 1 && columns[0].length > 0,
  };
}

const rises = ({ numbers, steps }: Evidence) => numbers[0].value >= 0 && steps.every((step) => step > 0);
const countsUp = ({ steps }: Evidence) => steps.length > 0 && steps.every((step) => step === 1);
const countsDown = ({ steps, blending }: Evidence) =>
  steps.length > 1 && blending === 0 && steps.every((step) => step === -1);

/** As pandas names columns that have no names. */
function countsFromZero(row: Evidence): boolean {
  const { numbers, hasWords, member } = row;
  return !hasWords && member === 0 && numbers[0].value === 0 && (countsUp(row) || numbers.length === 1);
}

/** Whether the numbers are years in order, and few enough of the cells below them are of a year's size. */
function areYearsApart({ numbers, steps }: Evidence, share: number): boolean {
  const isOrdered = steps.every((step) => step > 0) || steps.every((step) => step < 0);
  if (!isOrdered || !numbers.every(({ cell }) => isYear(cell))) return false;
  const cells = numbers.flatMap(({ below }) => below);
  const isNear = (cell: string) => isNumber(cell) && Math.abs(parseNumber(cell, ".") - 2000) < 500;
  return cells.some(amountIn) && cells.filter(isNear).length <= share * cells.length;
}

export interface HeaderHeuristic {
  readonly name: string;
  /** A file that this heuristic decides. */
  readonly example: string;
  /** With "perhaps", the caller is asked, and this is the first advice. */
  readonly conclusion: "names" | "data" | "perhaps names" | "perhaps data";
  applies(row: Evidence): boolean;
}

/** For a first row with no numbers. The first heuristic that applies decides. */
export const HEURISTICS_FOR_WORDS: readonly HeaderHeuristic[] = [
  {
    name: "gaps, and nothing below",
    example: "NA,None",
    conclusion: "names",
    applies: ({ hasWords, isAlone }) => !hasWords && isAlone,
  },
  {
    name: "gaps above rows",
    example: "NA,NA\n1,2",
    conclusion: "data",
    applies: ({ hasWords }) => !hasWords,
  },
  {
    name: "labels above numbers or dates",
    example: "age,town\n31,York",
    conclusion: "names",
    applies: ({ label, member }) => label > 0 && label >= member,
  },
  {
    name: "words that come again below",
    example: "ham,Hi\nspam,Win\nham,OK",
    conclusion: "data",
    applies: ({ label, member, outsider }) => label === 0 && member > 0 && member >= 3 * outsider,
  },
  {
    name: "clues that disagree",
    example: "x,red,big\n1,red,big",
    conclusion: "perhaps data",
    applies: ({ member }) => member > 0,
  },
  {
    name: "a sentence above sentences",
    example: "We set off at dawn\nIt rained all the way",
    conclusion: "perhaps data",
    applies: ({ prose, outsider }) => prose > 0 && prose >= outsider,
  },
  {
    name: "words with nothing against them, as most files have a header",
    example: "name,town\nAl,York",
    conclusion: "names",
    applies: () => true,
  },
];

/** For a first row with numbers. The first heuristic that applies decides. */
export const HEURISTICS_FOR_NUMBERS: readonly HeaderHeuristic[] = [
  {
    name: "three years or more, above other things",
    example: "country,1990,2000,2010\nAruba,62149,90853,101669\nChad,5963250,8355654,11952134",
    conclusion: "names",
    applies: (row) => row.numbers.length > 2 && row.member === 0 && areYearsApart(row, 0.2),
  },
  {
    name: "labels beside rising numbers",
    example: "id,10,20\n1,0.5,0.7",
    conclusion: "names",
    applies: (row) => row.label > 0 && row.member === 0 && rises(row) && (countsUp(row) || row.blending === 0),
  },
  {
    name: "words beside a count that stands out",
    example: "name,1,2\nAl,0.5,0.7",
    conclusion: "names",
    applies: (row) => row.hasWords && row.member === 0 && countsUp(row) && row.blending === 0,
  },
  {
    name: "two years or more, that might be data",
    example: "country,1990,2000\nAruba,62149,90853\nChad,5963250,8355654",
    conclusion: "perhaps names",
    applies: (row) => row.numbers.length > 1 && areYearsApart(row, 0.2),
  },
  {
    name: "words and one year, above nothing like it",
    example: "country,2020\nAruba,106585\nChad,16644701",
    conclusion: "perhaps names",
    applies: (row) => row.hasWords && row.member === 0 && areYearsApart(row, 0),
  },
  {
    name: "labels beside other numbers",
    example: "x,2,5\n4,2,1\n5,3,1",
    conclusion: "perhaps data",
    applies: ({ label }) => label > 0,
  },
  {
    name: "numbers beside a word that comes again",
    example: "red,1,2\nred,5,9",
    conclusion: "data",
    applies: ({ member }) => member > 0,
  },
  {
    name: "numbers in no order",
    example: "5.1,3.5\n4.9,3.0",
    conclusion: "data",
    applies: (row) => !rises(row) && !countsDown(row),
  },
  {
    name: "a count from 0 after an index",
    example: ",0,1\n0,4,0\n1,1,1",
    conclusion: "names",
    applies: (row) => countsFromZero(row) && row.hasIndex,
  },
  {
    name: "a count from 0 above words",
    example: "0\nyes\nno",
    conclusion: "names",
    applies: (row) => countsFromZero(row) && row.numbers.every(({ below }) => below.length > 0 && below.every(isWord)),
  },
  {
    name: "a count from 0 that stands out",
    example: "0,1\n0.5,0.25",
    conclusion: "names",
    applies: (row) => countsFromZero(row) && countsUp(row) && row.blending < row.numbers.length,
  },
  {
    name: "a count of three or more",
    example: "1,2,3\n2,1,4\n0,3,2",
    conclusion: "perhaps data",
    applies: (row) => countsUp(row) && row.numbers.length > 2,
  },
  {
    name: "numbers like those below, that happen to rise",
    example: "x,3,9\ny,2,7\nz,5,11",
    conclusion: "data",
    applies: ({ blending, numbers, outsider }) => blending === numbers.length && outsider === 0,
  },
  {
    name: "numbers in order that stand out",
    example: "9,8,7\n0.5,0.5,0.5",
    conclusion: "perhaps data",
    applies: () => true,
  },
];

/** The heuristic that decides whether the first of these rows is a header. */
export function headerHeuristicFor(rows: readonly Row[]): HeaderHeuristic {
  const evidence = evidenceIn(rows);
  const heuristics = evidence.numbers.length > 0 ? HEURISTICS_FOR_NUMBERS : HEURISTICS_FOR_WORDS;
  return heuristics.find((heuristic) => heuristic.applies(evidence))!;
}
