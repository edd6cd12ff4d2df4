// Sizes are plain numbers, so a trace sees only their values. This explains those that differ from trace to trace.

import type { Builder, Value } from "./builder.ts";

/** Why a step cannot be written. Whoever catches it says where the step is. */
export class Unexportable extends Error {}

export function refuse(problem: string): never {
  throw new Unexportable(`${problem}; if that axis need not be free, make it null in { axes }`);
}

/** A number that follows the free axes, with its value in each trace. */
export class Varying {
  constructor(readonly samples: readonly number[]) {}

  [Symbol.toPrimitive](): never {
    return refuse(`a setting that ONNX fixes changes with a free axis: it is ${this.samples.join(", ")}`);
  }
}

export type Size = number | Varying;

export function sizeFrom(samples: readonly number[]): Size {
  return samples.every((sample) => Object.is(sample, samples[0])) ? samples[0] : new Varying(samples);
}

export const isFixed = (size: unknown): size is number => typeof size === "number";

/** `f` of the `sizes`, in each trace. */
export function computed(f: (...values: number[]) => number, ...sizes: readonly Size[]): Size {
  const samples = sizes.find((size) => size instanceof Varying)?.samples ?? [0];
  return sizeFrom(samples.map((_, i) => f(...sizes.map((size) => isFixed(size) ? size : size.samples[i]))));
}

export const areEqual = (a: Size, b: Size = NaN): boolean => computed((a, b) => Number(a === b), a, b) === 1;
export const productOf = (sizes: readonly Size[]): Size =>
  computed((...all) => all.reduce((a, b) => a * b, 1), ...sizes);

/** An integer that the graph can work out. */
interface Term {
  readonly samples: readonly number[];
  write(): string;
}

const ARITHMETIC = {
  Add: (a: number, b: number) => a + b,
  Sub: (a: number, b: number) => a - b,
  Mul: (a: number, b: number) => a * b,
};
const MAX_DIVISOR = 64;
const isNear = (a: number, b: number) => Math.abs(a - b) <= 1e-9 * Math.max(Math.abs(a), Math.abs(b));

/** The a and b for which `samples` are a·term + b. */
function lineThrough(samples: readonly number[], { samples: terms }: Term): [number, number] | undefined {
  const other = terms.findIndex((term) => term !== terms[0]);
  const slope = (samples[other] - samples[0]) / (terms[other] - terms[0]);
  const offset = isNear(samples[0], slope * terms[0]) ? 0 : samples[0] - slope * terms[0];
  return samples.every((sample, i) => isNear(sample, slope * terms[i] + offset)) ? [slope, offset] : undefined;
}

/** Works out varying numbers in a graph, from the lengths of the values that it has so far. */
export class Sizes {
  /** By their samples. The inputs' are tried first, so that layers share what they work out from them. */
  readonly #inputs = new Map<string, Term>();
  readonly #inner = new Map<string, Term>();

  constructor(readonly g: Builder) {}

  learn(x: Value, isInput: boolean): void {
    const { g } = this;
    x.shape.forEach((size, axis) => {
      if (isFixed(size) || this.#inputs.has(size.samples.join())) return;
      const write = () => g.op("Gather", [g.op("Shape", [x]), g.scalar(axis)]);
      (isInput ? this.#inputs : this.#inner).set(size.samples.join(), { samples: size.samples, write });
    });
  }

  /** An int64 scalar. */
  integer({ samples }: Varying): string {
    return this.#integer(samples) ?? this.#refuse(samples);
  }

  /** A float32 or float64 scalar. Besides sizes, these are their inverses and roots, and the n / (n − 1) of a variance. */
  fraction({ samples }: Varying, dtype: "float32" | "float64"): string {
    const { g } = this;
    const whole = samples.every(Number.isInteger) && this.#integer(samples);
    if (whole) return g.cast(whole, dtype);
    const one = g.scalar(1, dtype);
    const signed = (y: string) => samples[0] < 0 ? g.op("Neg", [y]) : y;
    const forms: [undo: (value: number) => number, write: (line: string) => string][] = [
      [(value) => value, (line) => line],
      [(value) => 1 / value, (line) => g.op("Div", [one, line])],
      [(value) => value ** 2, (line) => signed(g.op("Sqrt", [line]))],
      [(value) => value ** -2, (line) => signed(g.op("Div", [one, g.op("Sqrt", [line])]))],
      [(value) => value / (value - 1), (line) => g.op("Div", [line, g.op("Sub", [line, one])])],
    ];
    for (const term of this.#terms()) {
      for (const [undo, write] of forms) {
        const line = lineThrough(samples.map(undo), term);
        if (line) return write(g.scaled(g.cast(term.write(), dtype), ...line, dtype));
      }
    }
    return this.#refuse(samples);
  }

  #integer(samples: readonly number[]): string | undefined {
    const { g } = this;
    for (const term of this.#terms()) {
      const [slope, offset] = lineThrough(samples, term) ?? [];
      if (Number.isInteger(slope)) return g.scaled(term.write(), slope!, offset!);
    }
    const lengths = [...this.#inputs.values(), ...this.#inner.values()];
    for (const term of [...lengths, ...this.#terms()]) {
      const quotients = this.#quotients(samples, term, lengths.includes(term));
      if (quotients.length === 1) return quotients[0]();
    }
  }

  /** The ways in which `samples` are ⌊(term + shift) / divisor⌋ + offset. Unless there is just one, it would be a guess. */
  #quotients(samples: readonly number[], term: Term, mayRound: boolean): (() => string)[] {
    const { g } = this;
    const found: (() => string)[] = [];
    const consider = (divisor: number, shift: number) => {
      const [offset, ...others] = samples.map((sample, i) => sample - Math.floor((term.samples[i] + shift) / divisor));
      if (others.some((other) => other !== offset)) return;
      found.push(() => g.scaled(g.op("Div", [g.scaled(term.write(), 1, shift), g.scalar(divisor)]), 1, offset));
    };
    const [slope] = lineThrough(samples, term) ?? [];
    const exact = Math.round(1 / slope!);
    if (exact > 1 && isNear(exact, 1 / slope!)) consider(exact, 0);
    if (found.length > 0 || !mayRound) return found;
    for (let divisor = 2; divisor <= MAX_DIVISOR; divisor++) {
      for (let shift = 0; shift < divisor; shift++) consider(divisor, shift);
    }
    return found;
  }

  /** Lengths, then sums, differences and products of two, then products of three. */
  *#terms(): Generator<Term> {
    const joined = (operator: keyof typeof ARITHMETIC, as: Term[], bs: Term[]): Term[] =>
      as.flatMap((a) =>
        bs.map((b) => ({
          samples: a.samples.map((sample, i) => ARITHMETIC[operator](sample, b.samples[i])),
          write: () => this.g.op(operator, [a.write(), b.write()]),
        }))
      );
    const inputs = [...this.#inputs.values()];
    for (const lengths of [inputs, [...this.#inner.values(), ...inputs]]) {
      yield* lengths;
      const pairs = joined("Mul", lengths, lengths);
      yield* [...joined("Add", lengths, lengths), ...joined("Sub", lengths, lengths), ...pairs];
      yield* joined("Mul", pairs, lengths);
    }
  }

  #refuse(samples: readonly number[]): never {
    return refuse(`a number changes with a free axis by no rule that could be found: it is ${samples.join(", ")}`);
  }
}
