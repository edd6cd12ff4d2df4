// Activation functions. Each is one formula, which gives its kernel and its derivatives on every device.
import type { Epilogue } from "../backend/contract.ts";
import { build, type Expr } from "../tensor/expression.ts";
import { fuseAs } from "../tensor/fuse.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** What a layer applies last: any function from a tensor to a tensor. */
export type Activation = (x: Tensor) => Tensor;

/** An elementwise function, which works on tensors and inside `fuse`. */
export interface Elementwise {
  /** Applies it within a formula. */
  (x: Expr): Expr;
  /** Applies it to every element. */
  (x: Tensor | number): Tensor;
}

function activation(name: string, formula: (x: Expr) => Expr): Elementwise {
  const fused = fuseAs(name, formula);
  // Only the first argument, so that `tensors.map(relu)` works.
  return Object.defineProperty((x: Tensor) => fused(x), "name", { value: name }) as Elementwise;
}

/** x itself: the activation of a layer that was given none. */
export function identity<T>(x: T): T {
  return x;
}

/** max(0, x), keeping NaN. Its gradient at 0 is 0. */
export const relu: Elementwise = activation("relu", (x) => build("relu", x));

/** The hyperbolic tangent. */
export const tanh: Elementwise = activation("tanh", (x) => x.tanh());

/** 1 / (1 + e⁻ˣ). */
export const sigmoid: Elementwise = activation("sigmoid", (x) => build("sigmoid", x));

/** The name under which a product can absorb `f`, if it can. */
export function epilogueOf(f: Activation): Epilogue | undefined {
  return f === relu ? "relu" : f === tanh ? "tanh" : f === sigmoid ? "sigmoid" : undefined;
}
