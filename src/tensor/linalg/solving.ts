// Linear systems, and what follows from their factorisations.
import { floatFor, promote } from "../../backend/dtype.ts";
import { checkChoice, checkOptions, fail, showList } from "../../errors.ts";
import { checkTensor, scope } from "../handle.ts";
import { colocated } from "../placement.ts";
import { broadcastShapes } from "../shape.ts";
import { recorded } from "../tape.ts";
import type { Tensor } from "../tensor.ts";
import { choleskyOf, luOf, reordered, substitute } from "./elimination.ts";
import {
  checkFinite,
  checkMatrices,
  diagonalOf,
  identityLike,
  overStacks,
  symmetrised,
  transposed,
} from "./matrices.ts";

const SINGULAR = "is singular, to within rounding; add a small multiple of eye(n), or use float64 on the CPU";

const pivotsOf = (a: Tensor) => diagonalOf(a).abs().gt(0);

/** On one device, with the same leading axes. */
function aligned(operation: string, ...matrices: Tensor[]): Tensor[] {
  const batch = matrices.map((x) => x.shape.slice(0, -2) as readonly number[])
    .reduce((a, b) => broadcastShapes(operation, a, b));
  return colocated(operation, matrices).map((x) => x.broadcastTo([...batch, ...x.shape.slice(-2)]));
}

/** Checks a system, and gives `solver` floats of one type, with a vector as one column. */
function solving(operation: string, a: Tensor, b: Tensor, solver: (a: Tensor, b: Tensor) => Tensor): Tensor {
  return scope(() => {
    const matrices = checkMatrices(operation, a);
    const n = a.shape.at(-1);
    const isVector = checkTensor(operation, b).rank === 1;
    if (b.shape.at(isVector ? -1 : -2) !== n) {
      const advice = "for a batch of vectors, use b.unsqueeze(-1)";
      fail(operation, `expected b of shape [${n}] or [..., ${n}, k], got ${showList(b.shape)}; ${advice}`);
    }
    const dtype = floatFor(promote(matrices.dtype, b.dtype));
    const [left, right] = colocated(operation, [a.cast(dtype), b.cast(dtype)]);
    return isVector ? solver(left, right.unsqueeze(1)).squeeze(-1) : solver(left, right);
  });
}

function factorise(operation: string, a: Tensor): Tensor[] {
  return overStacks(operation, [a], (check, a) => {
    const [factors, order] = luOf(a);
    checkFinite(check, a, factors);
    check(pivotsOf(factors), SINGULAR, factors);
    return [factors, order];
  });
}

/** A⁻¹B, or A⁻ᵀB. One factorisation serves every order of gradient. */
function solveFactorised(a: Tensor, lu: readonly Tensor[], b: Tensor, transposes: boolean): Tensor {
  const [x] = overStacks("solve", aligned("solve", ...lu, b), (_, factors, order, b) => {
    if (!transposes) return [substitute(factors, substitute(factors, reordered(b, order), false, true), true)];
    const flipped = transposed(factors);
    return [reordered(substitute(flipped, substitute(flipped, b, false), true, true), order.argsort(1))];
  });
  return recorded(x, [a, b], [a, x, ...lu], (g, [a, x, ...lu], wanted) => {
    const db = solveFactorised(a, lu, g, !transposes);
    return [wanted[0] && (transposes ? x.neg().matmul(transposed(db)) : db.neg().matmul(transposed(x))), db];
  });
}

/** T⁻¹B. It is checked if it is given the name of an `operation`. */
export function divideByTriangle(triangle: Tensor, b: Tensor, upper: boolean, operation = ""): Tensor {
  const [x] = overStacks(operation, aligned(operation, triangle, b), (check, triangle, b) => {
    const x = substitute(triangle, b, upper);
    if (!operation) return [x];
    checkFinite(check, triangle, x);
    check(pivotsOf(triangle), "is singular, as it has 0 on its diagonal", x);
    return [x];
  });
  return recorded(x, [triangle, b], [triangle, x], (g, [triangle, x], wanted) => {
    const db = divideByTriangle(transposed(triangle), g, !upper);
    return [wanted[0] && db.neg().matmul(transposed(x))[upper ? "triu" : "tril"](), db];
  });
}

/** The x for which `a.matmul(x)` is `b`. `a` is `[..., n, n]`, `b` is `[n]` or `[..., n, k]`, and leading axes broadcast. */
export function solve(a: Tensor, b: Tensor): Tensor {
  return solving("solve", a, b, (a, b) => solveFactorised(a, factorise("solve", a), b, false));
}

/** `solve` for the lower triangle of `a`, or with `upper: true`, the upper one. */
export function solveTriangular(a: Tensor, b: Tensor, options: { upper?: boolean } = {}): Tensor {
  const operation = "solveTriangular";
  const { upper = false } = checkOptions(operation, options, ["upper"]);
  checkChoice(operation, "upper", upper, [true, false]);
  return solving(operation, a, b, (a, b) => divideByTriangle(a, b, upper, operation));
}

/** The inverses of `[..., n, n]`. To multiply by one, `solve` is faster and more accurate. */
export function inverse(a: Tensor): Tensor {
  return scope(() => {
    a = checkMatrices("inverse", a);
    return solveFactorised(a, factorise("inverse", a), identityLike(a), false);
  });
}

/** log |det a|, from `[..., n, n]` to `[...]`. */
export function logDet(a: Tensor): Tensor {
  return scope(() => {
    a = checkMatrices("logDet", a);
    const lu = factorise("logDet", a);
    return recorded(diagonalOf(lu[0]).abs().log().sum(-1), [a], [a, ...lu], (g, [a, ...lu]) => [
      solveFactorised(a, lu, identityLike(a), true).mul(g.reshape([...g.shape, 1, 1])),
    ]);
  });
}

/** The lower triangular L with L·Lᵀ = `a`, for positive definite `[..., n, n]`. Only the lower triangle is used. */
export function cholesky(a: Tensor): Tensor {
  return scope(() => {
    a = checkMatrices("cholesky", a);
    const [l] = overStacks("cholesky", [a], (check, a) => {
      const l = choleskyOf(a);
      checkFinite(check, a, l);
      const problem = "is not positive definite; add a small multiple of eye(n), or use float64 on the CPU";
      check(pivotsOf(transposed(l)), problem, l);
      return [l];
    });
    return recorded(l, [a], [l], (g, [l]) => {
      const upper = transposed(l);
      const product = upper.matmul(g);
      const middle = product.tril().add(product.tril(-1)).mul(0.5);
      return [symmetrised(divideByTriangle(upper, transposed(divideByTriangle(upper, middle, true)), true))];
    });
  });
}
