// The scalars that a loss reports, and their means over many batches.

import type { Deferral } from "../backend/contract.ts";
import type { AllReduceRule } from "../optim/all_reduce.ts";
import { isPlainObject } from "../realms.ts";
import { tensor } from "../tensor/create.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { MAX_UNREAD_BYTES, MAX_UNREAD_STEPS } from "./pacing.ts";
import type { Weight } from "./weights.ts";

/**
 * The means of a loss's scalars: `loss`, and the other scalars of a record.
 * @internal
 */
export type Metrics<Value> =
  & { loss: number }
  & (Value extends Tensor | readonly unknown[] ? unknown
    : { -readonly [K in keyof Value as Value[K] extends Tensor | number ? K : never]: number });

export type Scalars = Map<string, Tensor | number>;

/** The history has these for itself. */
const RESERVED = ["loss", "epoch", "validation"];

/** The scalars of a record, apart from those with a reserved name. */
export function scalarsOf(result: unknown): Scalars {
  const scalars: Scalars = new Map();
  for (const [name, value] of isPlainObject(result) ? Object.entries(result) : []) {
    if (RESERVED.includes(name)) continue;
    if (typeof value === "number") scalars.set(name, value);
    else if (isTensor(value) && value.rank === 0) scalars.set(name, value.detach());
  }
  return scalars;
}

export class Means {
  readonly #sums = new Map<string, { total: number; weight: number }>();
  #unread: Promise<void>[] = [];
  #device?: Deferral;

  /** A GPU's scalars are added when they come, so that nothing waits for them. */
  add(scalars: Scalars, weight: Weight): void {
    if (scalars.size === 0) return;
    const share = this.#valueOf(weight);
    for (const [name, scalar] of scalars) {
      const sum = this.#sums.get(name) ?? { total: 0, weight: 0 };
      this.#sums.set(name, sum);
      const add = (value: number, weight: number) => {
        // A mean of nothing is NaN, which a product with 0 would keep.
        if (weight > 0) sum.total += value * weight;
        sum.weight += weight;
      };
      const value = this.#valueOf(scalar);
      if (typeof value === "number" && typeof share === "number") add(value, share);
      else this.#expect(Promise.all([value, share]).then(([value, share]) => add(value, share)));
    }
  }

  #valueOf(scalar: Tensor | number): number | Promise<number> {
    if (typeof scalar === "number") return scalar;
    const { deferral } = scalar.backend;
    if (!deferral) return scalar.item();
    this.#device = deferral;
    const fault = deferral.faultOf([scalar.view]);
    return Promise.all([deferral.readLater(scalar.view), fault])
      .then(([value, fault]) => fault ? Promise.reject(fault) : value);
  }

  #expect(addition: Promise<void>): void {
    // If the loop fails first, nobody waits for this.
    addition.catch(() => {});
    this.#unread.push(addition);
  }

  /** Whether the device should be waited for before it is given more. */
  get isFarAhead(): boolean {
    return this.#unread.length >= MAX_UNREAD_STEPS || (this.#device?.backlog ?? 0) >= MAX_UNREAD_BYTES;
  }

  async refresh(): Promise<void> {
    if (this.#unread.length > 0) this.#device!.flush();
    await Promise.all(this.#unread.splice(0));
  }

  /** Those that have any weight so far. With a `reducer`, over all processes, which must have the same names. */
  values(reducer?: AllReduceRule): Record<string, number> {
    let sums = [...this.#sums.values()].flatMap(({ total, weight }) => [total, weight]);
    if (reducer && sums.length > 0) {
      sums = scope(() => {
        const own = tensor(sums, { dtype: "float64" });
        return [...reducer.average([own], [own])[0]!.data()];
      });
    }
    const means = [...this.#sums.keys()].map((name, i) => [name, sums[2 * i] / sums[2 * i + 1]] as const);
    return Object.fromEntries(means.filter((_, i) => sums[2 * i + 1] > 0));
  }
}
