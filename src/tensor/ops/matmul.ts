// Matrix products.
import type { Epilogue } from "../../backend/contract.ts";
import { promote } from "../../backend/dtype.ts";
import { type Shape, sizeOf, View } from "../../backend/view.ts";
import { fail, showList } from "../../errors.ts";
import { DEFINITIONS } from "../expression.ts";
import { converted, formulaOf } from "../formula.ts";
import { checkTensor, sameBackend, scope } from "../handle.ts";
import { broadcastShapes } from "../shape.ts";
import { isTracked, recorded } from "../tape.ts";
import type { Tensor } from "../tensor.ts";
import { constant, reshape, swapAxes } from "./layout.ts";

const transposed = (x: Tensor) => swapAxes(x, x.rank - 2, x.rank - 1);

function isColumnMajor({ strides, dense }: View): boolean {
  return !dense && strides[strides.length - 2] === 1;
}

const slopeOf = (op: Epilogue) =>
  formulaOf(`the gradient of ${op}`, (g, y) => DEFINITIONS[op].gradient!(g, y, y, y, y)[0]!);
const SLOPES = { relu: slopeOf("relu"), tanh: slopeOf("tanh"), sigmoid: slopeOf("sigmoid") };

/** The gradient before an absorbed activation, from the gradient and the value after it. */
export function throughActivation(activation: Epilogue | undefined, g: Tensor, y: Tensor | null): Tensor {
  return activation ? SLOPES[activation](g, y!) : g;
}

/** Which operands a product reads transposed. */
type Form = "ab" | "aᵀb" | "abᵀ" | "aᵀbᵀ";

/** activation(a·b + bias), for operands of one type with at least two axes. */
function product(form: Form, a: Tensor, b: Tensor, bias: Tensor | null = null, activation?: Epilogue): Tensor {
  const like = sameBackend("matmul", bias ? sameBackend("matmul", a, bias) : a, b);
  const flipA = form === "aᵀb" || form === "aᵀbᵀ", flipB = form === "abᵀ" || form === "aᵀbᵀ";
  let left = flipA ? a.view.swap(a.rank - 2, a.rank - 1) : a.view,
    right = flipB ? b.view.swap(b.rank - 2, b.rank - 1) : b.view;
  const batch = a.rank + b.rank === 4
    ? []
    : broadcastShapes("matmul", left.shape.slice(0, -2), right.shape.slice(0, -2));
  const m = left.shape[a.rank - 2], n = right.shape[b.rank - 1];
  // An empty sum is 0, and so is the product of a column of zeros and a row of them.
  if (left.shape[a.rank - 1] === 0) [left, right] = [constant(like, [m, 1], 0).view, constant(like, [1, n], 0).view];
  const y = like.derive(new View(like.backend.matmul(left, right, batch, bias?.view, activation), [...batch, m, n]));

  const saved = [isTracked(b) ? a : null, isTracked(a) ? b : null, activation ? y : null] as const;
  return recorded(y, [a, b, bias], saved, (dy, [a, b, y], wanted) => {
    const g = throughActivation(activation, dy, y);
    return [
      wanted[0] && (flipA ? product(flipB ? "aᵀbᵀ" : "abᵀ", b!, g) : product(flipB ? "ab" : "abᵀ", g, b!)),
      wanted[1] && (flipB ? product(flipA ? "aᵀbᵀ" : "aᵀb", g, a!) : product(flipA ? "ab" : "aᵀb", a!, g)),
      wanted[2] && g,
    ];
  });
}

/** Takes a transposed operand as it is stored, so that its gradient comes out in that layout too. */
function stridedProduct(a: Tensor, b: Tensor): Tensor {
  const flipA = isColumnMajor(a.view), flipB = isColumnMajor(b.view);
  return product(`a${flipA ? "ᵀ" : ""}b${flipB ? "ᵀ" : ""}`, flipA ? transposed(a) : a, flipB ? transposed(b) : b);
}

/** Applies `multiply`, which gives `n` columns, to all the rows of [..., k] as one tall matrix. */
function overRows(x: Tensor, n: number, multiply: (rows: Tensor) => Tensor): Tensor {
  if (x.rank === 2) return multiply(x);
  const { shape } = x.view, leading = shape.slice(0, -1);
  return reshape(multiply(reshape(x, [sizeOf(leading), shape[leading.length]])), [...leading, n]);
}

/** activation(x·Wᵀ + bias) for [..., k] and [n, k], which the caller has checked. */
export function affineProduct(x: Tensor, weight: Tensor, bias: Tensor | null, activation?: Epilogue): Tensor {
  return overRows(x, weight.view.shape[0], (rows) => product("abᵀ", rows, weight, bias, activation));
}

function checkProduct(a: Shape, b: Shape): void {
  const operands = () => `cannot multiply ${showList(a)} by ${showList(b)}`;
  if (a.length === 0 || b.length === 0) fail("matmul", `${operands()}; use .mul for a scalar`);
  const [left, right] = [a[a.length - 1], b[Math.max(0, b.length - 2)]];
  if (left !== right) fail("matmul", `${operands()}: inner sizes ${left} and ${right} differ`);
  for (let i = 3; i <= Math.min(a.length, b.length); i++) {
    const [p, q] = [a[a.length - i], b[b.length - i]];
    if (p !== q && p !== 1 && q !== 1) fail("matmul", `${operands()}: batch sizes ${p} and ${q} do not broadcast`);
  }
}

export function matmul(a: Tensor, b: Tensor): Tensor {
  checkProduct(a.view.shape, checkTensor("matmul", b).view.shape);
  const dtype = promote(promote(a.dtype, b.dtype), "int32");
  return scope(() => {
    const left = converted(a, dtype), right = converted(b, dtype);
    if (b.rank === 1) return matmul(left, right.unsqueeze(1)).squeeze(-1);
    if (b.rank === 2) return overRows(left, b.view.shape[1], (rows) => stridedProduct(rows, right));
    return a.rank === 1 ? stridedProduct(left.unsqueeze(0), right).squeeze(-2) : stridedProduct(left, right);
  });
}
