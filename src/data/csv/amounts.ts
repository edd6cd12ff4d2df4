// Numbers as reports write them: with a currency or a unit, spaced thousands, or accountants' brackets.

import { type DecimalMark, isNumber } from "./numbers.ts";

export interface Amount {
  /** The number alone, with its sign and its marks. */
  readonly figure: string;
  /** Empty if it has none. */
  readonly unit: string;
}

const CODES = "USD EUR GBP JPY CHF CAD AUD NZD CNY RMB HKD SGD INR KRW SEK NOK DKK PLN CZK HUF RUB TRY BRL MXN ZAR";
const CURRENCY = String.raw`[A-Z]{0,3}\p{Sc}|${CODES.replaceAll(" ", "|")}|(?:kr|Kr|Fr|Rs|Rp)\.?|zł|Kč|円|元`;
/** Other units need a space before them, or 12B and 3rd would be amounts. */
const CLOSE_UNIT = String.raw`[%‰]|°[CF]?|[kmµ]?g|[kcmµ]?m[²³]?|m?[lLs]|lbs?|oz|ft|[kMGT]B|[kMG]?(?:Wh?|Hz)`;
const UNIT = String.raw`${CURRENCY}|${CLOSE_UNIT}|(?<=\s)\p{L}[\p{L}/²³]*\.?`;
const FIGURE = String.raw`[.,]?\d(?:[\d.,'’\s]*\d)?`;
const AMOUNT = new RegExp(
  String.raw`^([-+(]?)\s*(${CURRENCY})?\s*([-+(]?)\s*(${FIGURE})([-)]?)\s*(${UNIT})?\s*([-)]?)$`,
  "u",
);
/** How a spreadsheet shows no money. */
const NIL = new RegExp(String.raw`^(?:(${CURRENCY})\s*-|-\s*(${CURRENCY}))$`, "u");
const MONEY = new RegExp(`^(?:${CURRENCY})$`, "u");
const SPACED = /^[1-9]\d{0,2}(?:\s\d{3})+(?:[.,]\d+)?$/;
const IN_LAKHS = /^[1-9]\d?(?:,\d\d)+,\d{3}(?:\.\d+)?$/;
const SIGNS = new Map([["", ""], ["+", ""], ["-", "-"], ["()", "-"]]);
const MAX_LENGTH = 64;

export const isMoney = (unit: string): boolean => MONEY.test(unit);

function ungrouped(figure: string): string {
  if (SPACED.test(figure)) return figure.replace(/\s/g, "");
  return IN_LAKHS.test(figure) ? figure.replaceAll(",", "") : figure;
}

/** Undefined if the cell is no amount. A bare number is one. */
export function amountIn(cell: string): Amount | undefined {
  if (isNumber(cell)) return { figure: cell, unit: "" };
  if (cell.length > MAX_LENGTH) return undefined;
  const text = cell.replace(/[−–]/g, "-").replace(/\s+/g, " ");
  const nil = NIL.exec(text);
  if (nil) return { figure: "0", unit: nil[1] ?? nil[2] };
  const parts = AMOUNT.exec(text);
  if (!parts) return undefined;
  const [, outerOpening, before = "", opening, digits, closing, after = "", outerClosing] = parts;
  const sign = SIGNS.get(outerOpening + opening + closing + outerClosing);
  const figure = ungrouped(digits);
  if (sign === undefined || !isNumber(figure)) return undefined;
  return { figure: sign + figure, unit: before && after ? `${before} ${after}` : before || after };
}

/** For a cell such as 1,234, which reads with either mark: the mark of those who write its currency first. */
export function markOfCurrency(cell: string): DecimalMark | undefined {
  return /^[-+−(\s]*(?:US)?[$£¥₹][^.]*$/.test(cell) ? "." : undefined;
}

/**
 * Two cells that are not in the same unit, if there are any. A bare zero is in every unit. Any bare number may stand
 * among money, but 0.5 among per cents or 500 among kilograms could be on another scale.
 */
export function clashOfUnits(cells: Iterable<string>): [string, string] | undefined {
  const examples = new Map<string, string>();
  for (const cell of cells) {
    const amount = amountIn(cell);
    if (amount && (amount.unit || /[1-9]/.test(cell)) && !examples.has(amount.unit)) examples.set(amount.unit, cell);
  }
  if ([...examples.keys()].some(isMoney)) examples.delete("");
  const [first, second] = examples.values();
  return second === undefined ? undefined : [first, second];
}
