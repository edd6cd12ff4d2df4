// A GPU finds a fault, such as a bad index, long after the call that caused it has returned. So each result carries its
// doubts, which pass to whatever is computed from it, and a read waits for those of its own tensor and no others.

/** More doubts than this about one tensor are gathered into one. */
const MAX_DOUBTS = 16;

/** The errors that some reader has been given. */
const reported = new WeakSet<Error>();

export class Doubt {
  /** Once it is settled, what went wrong. */
  errors?: readonly Error[];
  /** While it is not, the checks on the device that stand behind it. */
  #checks: readonly (number | Doubt)[];
  readonly settled: Promise<readonly Error[]>;

  /** A `notice` is about values that are sound, although an update to them was refused. It is given only once. */
  constructor(outcome: Promise<readonly Error[]>, checks: readonly (number | Doubt)[] = [], readonly notice = false) {
    this.#checks = checks;
    this.settled = outcome.then((errors) => {
      this.#checks = [];
      return this.errors = errors;
    });
  }

  static of(parts: Doubts, notice = false): Doubt {
    const outcome = Promise.all(parts.map(({ settled }) => settled));
    const live = (errors: (readonly Error[])[]) => errors.flat().filter((error) => !notice || !reported.has(error));
    return new Doubt(outcome.then((errors) => live(errors).slice(0, MAX_DOUBTS)), notice ? [] : parts, notice);
  }

  /** The serial numbers of the checks that `doubts` wait for, or undefined if one is known to have failed. */
  static checksBehind(doubts: Doubts): number[] | undefined {
    const found = new Set<number | Doubt>(doubts);
    for (const part of found) {
      if (typeof part === "number") continue;
      if (part.errors?.length) return undefined;
      for (const check of part.#checks) found.add(check);
    }
    return [...found].filter((part) => typeof part === "number");
  }

  /** What a reader would now be told. */
  get error(): Error | undefined {
    return this.errors?.find((error) => !this.notice || !reported.has(error));
  }

  get isCleared(): boolean {
    return this.errors !== undefined && this.error === undefined;
  }
}

export type Doubts = readonly Doubt[];

export const NO_DOUBTS: Doubts = [];

/** The doubts of something that is computed from values with these. */
export function mergeDoubts(lists: readonly Doubts[]): Doubts {
  if (lists.every(({ length }) => length === 0)) return NO_DOUBTS;
  const open = [...new Set(lists.flat())].filter(({ isCleared }) => !isCleared);
  if (open.length <= MAX_DOUBTS) return open;
  return [false, true].map((notice) => Doubt.of(open.filter((doubt) => doubt.notice === notice), notice));
}

/** The first error among `doubts`, once all are settled. */
export async function errorAmong(doubts: Doubts): Promise<Error | undefined> {
  await Promise.all(doubts.map(({ settled }) => settled));
  return doubts.map(({ error }) => error).find(Boolean);
}

/** Throws to a reader what `doubts` prove to hold. */
export async function clearDoubts(doubts: Doubts): Promise<void> {
  const error = await errorAmong(doubts);
  if (!error) return;
  for (const { errors, notice } of doubts) if (notice) errors!.forEach((told) => reported.add(told));
  reported.add(error);
  throw error;
}
