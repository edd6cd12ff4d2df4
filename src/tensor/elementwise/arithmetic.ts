import type { Op } from "../../backend/program.ts";
import type { Composite } from "./composites.ts";

/**
 * The elementwise methods that are short formulas in the device's own operations.
 * @internal
 */
export type Derived = "square" | "gt" | "ge" | "not" | "isNaN" | "isFinite" | "clamp" | "atLeast" | "atMost";

/**
 * The elementwise methods that tensors share with the expressions of `fuse`. Operands broadcast as in NumPy
 * and their types promote. A plain number never widens a float; beside an integer, a whole number counts as
 * int32 and any other as float32.
 */
export abstract class Arithmetic<T> {
  /** Applies one operation with this as its first operand. @internal */
  protected abstract apply(op: Op | Composite | Derived, second?: T | number, third?: T | number): T;

  /** The sum. */
  add(other: T | number): T {
    return this.apply("add", other);
  }

  /** The difference. */
  sub(other: T | number): T {
    return this.apply("sub", other);
  }

  /** The elementwise product; see `matmul` for the matrix product. */
  mul(other: T | number): T {
    return this.apply("mul", other);
  }

  /** The quotient, always a float. */
  div(other: T | number): T {
    return this.apply("div", other);
  }

  /** The remainder, with the sign of `divisor`, as in NumPy. An integer mod 0 is an error, but inside `fuse` is itself. */
  mod(divisor: T | number): T {
    return this.apply("mod", divisor);
  }

  /** The larger of each pair, keeping NaN. A tie shares the gradient. */
  maximum(other: T | number): T {
    return this.apply("maximum", other);
  }

  /** The smaller of each pair, keeping NaN. A tie shares the gradient. */
  minimum(other: T | number): T {
    return this.apply("minimum", other);
  }

  /** True where the two are equal. */
  eq(other: T | number): T {
    return this.apply("eq", other);
  }

  /** True where the two differ. */
  ne(other: T | number): T {
    return this.apply("ne", other);
  }

  /** True where this is less. */
  lt(other: T | number): T {
    return this.apply("lt", other);
  }

  /** True where this is less or equal. */
  le(other: T | number): T {
    return this.apply("le", other);
  }

  /** True where this is greater. */
  gt(other: T | number): T {
    return this.apply("gt", other);
  }

  /** True where this is greater or equal. */
  ge(other: T | number): T {
    return this.apply("ge", other);
  }

  /** True where neither is 0. */
  and(other: T | number): T {
    return this.apply("and", other);
  }

  /** True where either is not 0. */
  or(other: T | number): T {
    return this.apply("or", other);
  }

  /** This to the power `exponent`, always a float. */
  pow(exponent: T | number): T {
    return this.apply("pow", exponent);
  }

  /** Limits the values to the range from `low` to `high`; null leaves that side open. Keeps NaN. */
  clamp(low: T | number | null, high?: T | number | null): T {
    high ??= null;
    if (low === null) return high === null ? this.apply("copy") : this.apply("atMost", high);
    return high === null ? this.apply("atLeast", low) : this.apply("clamp", low, high);
  }

  /** −x. */
  neg(): T {
    return this.apply("neg");
  }

  /** |x|. Its gradient at 0 is 0. */
  abs(): T {
    return this.apply("abs");
  }

  /** −1, 0 or 1, keeping NaN. */
  sign(): T {
    return this.apply("sign");
  }

  /** Rounds down. */
  floor(): T {
    return this.apply("floor");
  }

  /** Rounds up. */
  ceil(): T {
    return this.apply("ceil");
  }

  /** Rounds to the nearest whole number, and halves to the even one. */
  round(): T {
    return this.apply("round");
  }

  /** x². */
  square(): T {
    return this.apply("square");
  }

  /** √x, as a float. */
  sqrt(): T {
    return this.apply("sqrt");
  }

  /** eˣ, as a float. */
  exp(): T {
    return this.apply("exp");
  }

  /** eˣ − 1, accurate near 0. */
  expm1(): T {
    return this.apply("expm1");
  }

  /** The natural logarithm, as a float. */
  log(): T {
    return this.apply("log");
  }

  /** ln(1 + x), accurate near 0. */
  log1p(): T {
    return this.apply("log1p");
  }

  /** The sine of an angle in radians. */
  sin(): T {
    return this.apply("sin");
  }

  /** The cosine of an angle in radians. */
  cos(): T {
    return this.apply("cos");
  }

  /** The tangent of an angle in radians. */
  tan(): T {
    return this.apply("tan");
  }

  /** The inverse sine, from −π/2 to π/2. */
  asin(): T {
    return this.apply("asin");
  }

  /** The inverse cosine, from 0 to π. */
  acos(): T {
    return this.apply("acos");
  }

  /** The inverse tangent, from −π/2 to π/2. */
  atan(): T {
    return this.apply("atan");
  }

  /** The angle of the point whose height is this, from −π to π: `y.atan2(x)`. */
  atan2(x: T | number): T {
    return this.apply("atan2", x);
  }

  /** The hyperbolic sine. */
  sinh(): T {
    return this.apply("sinh");
  }

  /** The hyperbolic cosine. */
  cosh(): T {
    return this.apply("cosh");
  }

  /** The inverse hyperbolic sine. */
  asinh(): T {
    return this.apply("asinh");
  }

  /** The inverse hyperbolic cosine, for values from 1. */
  acosh(): T {
    return this.apply("acosh");
  }

  /** The inverse hyperbolic tangent, for values from −1 to 1. */
  atanh(): T {
    return this.apply("atanh");
  }

  /** The hyperbolic tangent. */
  tanh(): T {
    return this.apply("tanh");
  }

  /** The error function. */
  erf(): T {
    return this.apply("erf");
  }

  /** ln |Γ(x)|, which is Infinity at 0, −1, −2 and so on. */
  lgamma(): T {
    return this.apply("lgamma");
  }

  /** The derivative of `lgamma`: −Infinity at 0, and NaN at −1, −2 and so on. */
  digamma(): T {
    return this.apply("digamma");
  }

  /** True where this is 0. */
  not(): T {
    return this.apply("not");
  }

  /** True where this is NaN. */
  isNaN(): T {
    return this.apply("isNaN");
  }

  /** True where this is neither infinite nor NaN. */
  isFinite(): T {
    return this.apply("isFinite");
  }

  /** Refuses `x * 2` and its kin, which JavaScript would otherwise turn into NaN or a string. */
  [Symbol.toPrimitive](hint: string): string {
    if (hint === "string") return this.toString();
    throw new TypeError(
      "JavaScript's operators do not work on tensors: use .add, .sub, .mul, .div, .lt and the like, " +
        "or .item() to get a number",
    );
  }
}
