// Lets a tensor or a layer stand for another for a while, so that code which holds the one works on the other.
import { context, enter, type Substitution } from "../context.ts";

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

function pointAt(sources: readonly Redirectable[], targets: readonly Redirectable[]): void {
  for (let i = 0; i < sources.length; i++) sources[i][ACTUAL] = targets[i];
}

class Redirection implements Substitution {
  readonly outer = context.substitution;
  readonly depth: number = (this.outer?.depth ?? 0) + 1;
  #previous: readonly Redirectable[] = [];

  constructor(readonly sources: readonly Redirectable[], readonly targets: readonly Redirectable[]) {}

  begin(): void {
    this.#previous = actualsOf(this.sources);
    pointAt(this.sources, this.targets);
  }

  end(): void {
    pointAt(this.sources, this.#previous);
  }
}

/** Calls `fn` while each of `sources` stands for the same entry of `targets`, and not for what that stands for. */
export function redirecting<T>(sources: readonly Redirectable[], targets: readonly Redirectable[], fn: () => T): T {
  return enter({ ...context, substitution: new Redirection(sources, targets) }, fn);
}

/** Under this key, the proxy that a loss is given has the object behind it. */
export const PROXY_TARGET: unique symbol = Symbol("proxy target");

/** `node`, or if it is such a proxy, the object itself. */
export function unproxied(node: object): object {
  const target = (node as { [PROXY_TARGET]?: object })[PROXY_TARGET];
  return target ? unproxied(target) : node;
}
