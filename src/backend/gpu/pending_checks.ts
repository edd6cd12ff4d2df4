// A GPU finds a fault, such as a bad index, long after the call that caused it has returned. So each result carries its
// pending checks, which pass to whatever is computed from it, and a read waits only for those of its own tensor.

/** More checks than this on one tensor are gathered into one. */
const MAX_CHECKS = 16;

/** The errors that some reader has been given. */
const reported = new WeakSet<Error>();

export class PendingCheck {
  /** Once it is settled, what went wrong. */
  errors?: readonly Error[];
  /** While it is not, what it waits for: other checks, and the serial numbers of those on the device. */
  #parts: readonly (number | PendingCheck)[];
  readonly settled: Promise<readonly Error[]>;

  /** A `notice` is about values that are sound, although an update to them was refused. It is given only once. */
  constructor(
    outcome: Promise<readonly Error[]>,
    parts: readonly (number | PendingCheck)[] = [],
    readonly notice = false,
  ) {
    this.#parts = parts;
    this.settled = outcome.then((errors) => {
      this.#parts = [];
      return this.errors = errors;
    });
  }

  static of(parts: PendingChecks, notice = false): PendingCheck {
    const outcome = Promise.all(parts.map(({ settled }) => settled));
    const live = (errors: (readonly Error[])[]) => errors.flat().filter((error) => !notice || !reported.has(error));
    return new PendingCheck(outcome.then((errors) => live(errors).slice(0, MAX_CHECKS)), notice ? [] : parts, notice);
  }

  /** The serial numbers of the device's checks that `checks` wait for, or undefined if one is known to have failed. */
  static serialsBehind(checks: PendingChecks): number[] | undefined {
    const found = new Set<number | PendingCheck>(checks);
    for (const part of found) {
      if (typeof part === "number") continue;
      if (part.errors?.length) return undefined;
      for (const check of part.#parts) found.add(check);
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

export type PendingChecks = readonly PendingCheck[];

export const NO_CHECKS: PendingChecks = [];

/** The pending checks of something that is computed from values with these. */
export function mergeChecks(lists: readonly PendingChecks[]): PendingChecks {
  if (lists.every(({ length }) => length === 0)) return NO_CHECKS;
  const open = [...new Set(lists.flat())].filter(({ isCleared }) => !isCleared);
  if (open.length <= MAX_CHECKS) return open;
  return [false, true].map((notice) => PendingCheck.of(open.filter((check) => check.notice === notice), notice));
}

/** The first error among `checks`, once all are settled. */
export async function errorAmong(checks: PendingChecks): Promise<Error | undefined> {
  await Promise.all(checks.map(({ settled }) => settled));
  return checks.map(({ error }) => error).find(Boolean);
}

/** Waits for `checks`, and throws the first error to the reader. */
export async function throwIfFailed(checks: PendingChecks): Promise<void> {
  const error = await errorAmong(checks);
  if (!error) return;
  for (const { errors, notice } of checks) if (notice) errors!.forEach((told) => reported.add(told));
  reported.add(error);
  throw error;
}
