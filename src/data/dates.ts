// Dates and times as tables have them. One with no zone is taken as UTC, so that the machine's own zone never matters.

export interface DateParts {
  readonly year: number;
  /** The month and the day, in that order if `isOrdered`, and otherwise as they were written. */
  readonly pair: readonly [number, number];
  readonly isOrdered: boolean;
  /** From midnight, less the zone's offset. */
  readonly milliseconds: number;
}

const MONTHS = "january february march april may june july august september october november december".split(" ");
const CLOCK = /(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:Z|UTC|GMT|([-+])(\d\d):?(\d\d)?)?$/i;
const FORMS = [
  /^(?<year>\d{4})([-/.])(?<month>\d\d?)\2(?<day>\d\d?)$/,
  /^(?<year>(?:19|20)\d\d)-(?<month>\d\d)$/,
  /^(?<first>\d\d?)([-/])(?<second>\d\d?)\2(?<year>\d\d|\d{4})$/,
  // Short parts between points are more likely a version.
  /^(?=\d\d\.\d\d\.|.*\d{4})(?<first>\d\d?)\.(?<second>\d\d?)\.(?<year>\d\d|\d{4})$/,
  /^(?:[a-z]{3,9},? )?(?<day>\d\d?)(?:st|nd|rd|th)?[- ](?<name>[a-z]{3,9})\.?[-, ]+(?<year>\d\d|\d{4})$/i,
  /^(?:[a-z]{3,9},? )?(?<name>[a-z]{3,9})\.? (?:(?<day>\d\d?)(?:st|nd|rd|th)?,? )?(?<year>\d{4})$/i,
];
const MAX_LENGTH = 60;

function millisecondsOf(
  [, hour, minute, second = "0", half, sign, zoneHours = "0", zoneMinutes = "0"]: string[],
): number {
  const hours = half ? Number(hour) % 12 + (/p/i.test(half) ? 12 : 0) : Number(hour);
  const seconds = Number(second.replace(",", "."));
  const offset = (sign === "-" ? -1 : 1) * (60 * Number(zoneHours) + Number(zoneMinutes));
  return hours > 24 || Number(minute) > 59 || seconds >= 61
    ? NaN
    : 1000 * (60 * (60 * hours + Number(minute) - offset) + seconds);
}

/** Undefined if `cell` is not written as a date. */
export function dateParts(cell: string): DateParts | undefined {
  if (cell.length > MAX_LENGTH) return undefined;
  const clock = CLOCK.exec(cell);
  const date = cell.slice(0, clock?.index);
  const form = FORMS.find((form) => form.test(date));
  const { year, month, name, day = "1", first, second } = form?.exec(date)?.groups ??
    {};
  const number = name ? MONTHS.findIndex((month) => month.startsWith(name.toLowerCase())) + 1 : Number(month);
  if (!year || number === 0) return undefined;
  return {
    // As POSIX has it, 69 is 1969 and 68 is 2068.
    year: Number(year) + (year.length > 2 ? 0 : Number(year) < 69 ? 2000 : 1900),
    pair: first ? [Number(first), Number(second)] : [number, Number(day)],
    isOrdered: !first,
    milliseconds: clock ? millisecondsOf(clock) : 0,
  };
}

/** Milliseconds since 1970, or NaN if there is no such day. */
export function timeOf({ year, pair, isOrdered, milliseconds }: DateParts, dayFirst: boolean): number {
  const [month, day] = dayFirst && !isOrdered ? pair.toReversed() : pair;
  const date = new Date(0);
  date.setUTCFullYear(year, month - 1, day);
  return date.getUTCMonth() === month - 1 && date.getUTCDate() === day ? date.getTime() + milliseconds : NaN;
}
