// Factorisations and substitution on stacks of matrices: the CPU's kernels, and twins that halve down to one row.
import { elimination } from "../../backend/cpu/launchers/elimination.ts";
import { offerOnCpu } from "../../backend/cpu/optional.ts";
import { View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { where } from "../elementwise/fuse.ts";
import { scope } from "../handle.ts";
import { positions } from "../ops/indexing.ts";
import { concat, type Slice } from "../ops/slicing.ts";
import type { Tensor } from "../tensor.ts";
import { diagonalOf, identityLike, transposed } from "./matrices.ts";

offerOnCpu({ elimination });

const kernelsFor = (a: Tensor) => context.twinsOnly ? undefined : a.backend.fused.elimination;
const halves = (length: number): Slice[] => [[0, length >> 1], [length >> 1, length]];

/** X such that T·X = B. With `unit`, the diagonal is taken to be ones. */
export function substitute(triangle: Tensor, b: Tensor, upper: boolean, unit = false): Tensor {
  if (b.size === 0) return b;
  const kernels = kernelsFor(b);
  if (kernels) return b.derive(new View(kernels.substitute(triangle.view, b.view, upper, unit), b.shape));
  if (b.shape[1] === 1) return unit ? b : b.div(triangle);
  return scope(() => {
    const [first, second] = upper ? halves(b.shape[1]).reverse() : halves(b.shape[1]);
    const known = substitute(triangle.slice(null, first, first), b.slice(null, first), upper, unit);
    const remainder = b.slice(null, second).sub(triangle.slice(null, second, first).matmul(known));
    const rest = substitute(triangle.slice(null, second, second), remainder, upper, unit);
    return concat(upper ? [rest, known] : [known, rest], 1);
  });
}

/** The first columns of L, from those of A. */
function choleskyOfColumns(a: Tensor): Tensor {
  return scope(() => {
    if (a.shape[2] === 1) {
      const pivot = a.slice(null, [0, 1]);
      return where(pivot.gt(0), a.div(pivot.sqrt()), 0);
    }
    const half = a.shape[2] >> 1;
    const [first, second] = halves(a.shape[2]);
    const left = choleskyOfColumns(a.slice(null, null, first));
    const known = left.slice(null, [half]).matmul(transposed(left.slice(null, second)));
    const right = choleskyOfColumns(a.slice(null, [half], second).sub(known));
    return concat([left, right.pad([0, [half, 0], 0])], 2);
  });
}

/** A pivot that is not positive is left as 0 or NaN. */
export function choleskyOf(a: Tensor): Tensor {
  if (a.size === 0) return a;
  const kernels = kernelsFor(a);
  return kernels ? transposed(a.derive(new View(kernels.cholesky(a.view), a.shape))) : choleskyOfColumns(a);
}

/** The rows of `x` in an `order` of [count, rows, 1]. */
export const reordered = (x: Tensor, order: Tensor): Tensor => x.takeAlong(order.broadcastTo(x.shape), 1);

function luOfColumns(a: Tensor): Tensor[] {
  return scope(() => {
    if (a.shape[2] === 1) {
      const row = positions(a, [a.shape[1], 1]);
      const best = a.abs().argmax(1, { keepDims: true });
      const order = where(row.eq(0), best, where(row.eq(best), 0, row));
      const column = reordered(a, order);
      return [where(row.eq(0), column, column.div(column.slice(null, [0, 1]))), order];
    }
    const [first, second] = halves(a.shape[2]);
    const below: Slice = [a.shape[2] >> 1];
    const [left, order] = luOfColumns(a.slice(null, null, first));
    const right = reordered(a.slice(null, null, second), order);
    const top = substitute(left.slice(null, first), right.slice(null, first), false, true);
    const [corner, later] = luOfColumns(right.slice(null, below).sub(left.slice(null, below).matmul(top)));
    const [lefts, orders] = [left, order].map((x) =>
      concat([x.slice(null, first), reordered(x.slice(null, below), later)], 1)
    );
    return [concat([lefts, concat([top, corner], 1)], 2), orders];
  });
}

/** L and U in one matrix, and the order of the rows of `a` that they multiply to. A pivot lost in rounding is 0 or NaN. */
export function luOf(a: Tensor): Tensor[] {
  const shape = [a.shape[0], a.shape[1], 1];
  if (a.size === 0) return [a, positions(a, shape)];
  const kernels = kernelsFor(a);
  if (kernels) return kernels.lu(a.view).map((storage, i) => a.derive(new View(storage, i ? shape : a.shape)));
  const [factors, order] = luOfColumns(a);
  const noise = factors.tril(-1).mul(transposed(factors).tril(-1)).abs().sum(2).mul(
    2 ** (a.dtype === "float32" ? -23 : -52),
  );
  const isLost = diagonalOf(factors).abs().le(noise).unsqueeze(2);
  return [where(isLost.and(identityLike(a).gt(0)), 0, factors), order];
}
