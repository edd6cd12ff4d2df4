// The orthogonal decompositions, which run on the CPU, and their gradients.
import { type Shape, sizeOf } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { fail } from "../../errors.ts";
import { fromValues } from "../create.ts";
import { scope } from "../handle.ts";
import { constant } from "../ops/layout.ts";
import { concat, narrow } from "../ops/slicing.ts";
import { record } from "../tape.ts";
import type { Tensor } from "../tensor.ts";
import { checkFinite, checkMatrices, identityLike, overStacks, symmetrised, transposed } from "./matrices.ts";
import { diagonalise, singularVectors, triangularise, type Vectors } from "./orthogonal.ts";
import { divideByTriangle } from "./solving.ts";

/** A list of numbers, or a matrix as its columns. */
type Part = number[] | Vectors;

/**
 * Gives `method` the columns of each matrix, scaled so that their squares neither overflow nor vanish. Its results
 * have these `shapes`, and the one at `scaled` grows with the matrix.
 */
function decompose(
  operation: string,
  a: Tensor,
  shapes: Shape[],
  scaled: number,
  method: (columns: Vectors) => Part[] | undefined,
): Tensor[] {
  if (a.device.kind === "gpu") fail(operation, "it runs only on the CPU; move the matrix there with await cpu(a)");
  return overStacks(operation, [a], (check, a) => {
    const [count, m, n] = a.shape;
    if (a.size === 0 || context.shapesOnly) return shapes.map((shape) => constant(a, [count, ...shape], 0));
    checkFinite(check, a);
    const values = Float64Array.from(transposed(a).data());
    const results = shapes.map((shape) => new Float64Array(count * sizeOf(shape)));
    for (let i = 0; i < count; i++) {
      const matrix = values.subarray(i * m * n, (i + 1) * m * n);
      const largest = matrix.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
      const scale = 2 ** Math.min(1023, Math.floor(Math.log2(largest || 1)));
      const columns = Array.from({ length: n }, (_, j) => matrix.subarray(j * m, (j + 1) * m).map((x) => x / scale));
      const parts = method(columns) ?? fail(operation, `matrix ${i} of the batch did not converge`);
      parts.forEach((part, which) => {
        const [rows, width = 1] = shapes[which];
        const lines = shapes[which].length === 1 ? [part as number[]] : part as Vectors;
        const factor = which === scaled ? scale : 1;
        for (let j = 0; j < width; j++) {
          for (let k = 0; k < rows; k++) results[which][(i * rows + k) * width + j] = lines[j][k] * factor;
        }
      });
    }
    const narrowed = (values: Float64Array) => a.dtype === "float32" ? new Float32Array(values) : values;
    return results.map((values, which) => fromValues(narrowed(values), [count, ...shapes[which]], a.dtype));
  });
}

const total = (...terms: (Tensor | null | false)[]) => terms.filter((x) => !!x).reduce((a, b) => a.add(b));
const diagonalFrom = (values: Tensor) => identityLike(values).mul(values.unsqueeze(-2));

/** How a gradient turns the columns of `basis` among themselves, over the gaps between their `values`. */
function turning(basis: Tensor, g: Tensor, values: Tensor): Tensor {
  const inner = transposed(basis).matmul(g);
  const gaps = values.unsqueeze(-2).sub(values.unsqueeze(-1));
  return inner.sub(transposed(inner)).div(gaps.add(identityLike(values)));
}

/** For `[..., m, n]` and k = min(m, n): `q`, `[..., m, k]` with orthonormal columns, and upper triangular `r`, `[..., k, n]`. */
export function qr(a: Tensor): { q: Tensor; r: Tensor } {
  return scope(() => {
    a = checkMatrices("qr", a, false);
    const [m, n] = a.shape.slice(-2);
    if (m < n) {
      overStacks("qr", [a], (check, a) => (checkFinite(check, a), []));
      const { q, r } = qr(narrow(a, a.rank - 1, 0, m));
      return { q, r: concat([r, transposed(q).matmul(narrow(a, a.rank - 1, m, n - m))], -1) };
    }
    const [q, r] = decompose("qr", a, [[m, n], [n, n]], 1, (columns) => [triangularise(columns), columns]);
    record([q, r], [a], [q, r], ([dq, dr], saved) => {
      const [q, r] = saved as Tensor[];
      const inner = total(dr && r.matmul(transposed(dr)), dq && transposed(dq).matmul(q).neg());
      const outer = total(dq, q.matmul(inner.tril().add(transposed(inner.tril(-1)))));
      return [transposed(divideByTriangle(r, transposed(outer), true))];
    });
    return { q, r };
  });
}

/** For symmetric `[..., n, n]`, by its lower triangle: rising eigenvalues `[..., n]`, and eigenvectors as columns. */
export function eigh(a: Tensor): { values: Tensor; vectors: Tensor } {
  return scope(() => {
    a = checkMatrices("eigh", a);
    const n = a.shape.at(-1)!;
    const mirrored = (columns: Vectors) => columns.map((column, j) => column.map((x, i) => i < j ? columns[i][j] : x));
    const [values, vectors] = decompose("eigh", a, [[n], [n, n]], 0, (columns) => diagonalise(mirrored(columns)));
    record([values, vectors], [a], [values, vectors], ([dValues, dVectors], saved) => {
      const [values, vectors] = saved as Tensor[];
      const inner = total(dValues && diagonalFrom(dValues), dVectors && turning(vectors, dVectors, values).mul(0.5));
      return [symmetrised(vectors.matmul(inner).matmul(transposed(vectors)))];
    });
    return { values, vectors };
  });
}

/** For `[..., m, n]` and k = min(m, n): `u`, `[..., m, k]`, falling `s`, `[..., k]`, and `v`, `[..., n, k]`, with a = u·diag(s)·vᵀ. */
export function svd(a: Tensor): { u: Tensor; s: Tensor; v: Tensor } {
  return scope(() => {
    a = checkMatrices("svd", a, false);
    const [m, n] = a.shape.slice(-2);
    if (m < n) {
      const { u, s, v } = svd(transposed(a));
      return { u: v, s, v: u };
    }
    const [u, s, v] = decompose("svd", a, [[m, n], [n], [n, n]], 1, singularVectors);
    record([u, s, v], [a], [u, s, v], ([du, ds, dv], saved) => {
      const [u, s, v] = saved as Tensor[];
      const inner = total(
        ds && diagonalFrom(ds),
        du && turning(u, du, s.square()).mul(s.unsqueeze(-2)),
        dv && turning(v, dv, s.square()).mul(s.unsqueeze(-1)),
      );
      const outside = du && m > n && du.sub(u.matmul(transposed(u).matmul(du))).div(s.unsqueeze(-2));
      return [total(u.matmul(inner), outside).matmul(transposed(v))];
    });
    return { u, s, v };
  });
}
