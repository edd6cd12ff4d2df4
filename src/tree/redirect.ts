// Lets a tensor or a layer stand for another for a while, so that code which holds the one works on the other.

export const ACTUAL: unique symbol = Symbol("actual");

export interface Redirectable {
  /** What it stands for: usually itself. */
  [ACTUAL]: Redirectable;
}

export function isRedirectable(value: unknown): value is Redirectable {
  return Object(value) === value && ACTUAL in (value as object);
}

export function actualsOf(items: readonly Redirectable[]): Redirectable[] {
  return items.map((item) => item[ACTUAL]);
}

/** Calls `fn` while each of `sources` stands for the same entry of `targets`, and not for what that stands for. */
export function redirecting<T>(sources: readonly Redirectable[], targets: readonly Redirectable[], fn: () => T): T {
  const previous = actualsOf(sources);
  pointAt(sources, targets);
  try {
    return fn();
  } finally {
    pointAt(sources, previous);
  }
}

function pointAt(sources: readonly Redirectable[], targets: readonly Redirectable[]): void {
  for (let i = 0; i < sources.length; i++) sources[i][ACTUAL] = targets[i];
}
