// Matrix products.
import type { Epilogue } from "../../backend/contract.ts";
import { promote } from "../../backend/dtype.ts";
import { type Shape, sizeOf, View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { fail, showList } from "../../errors.ts";
import { DEFINITIONS } from "../elementwise/definitions.ts";
import { converted, formulaOf } from "../elementwise/formula.ts";
import { checkTensor, scope } from "../handle.ts";
import { kernelFor } from "../kernels.ts";
import { colocated } from "../placement.ts";
import { broadcastShapes } from "../shape.ts";
import { isTracked, recorded } from "../tape.ts";
import type { Tensor } from "../tensor.ts";
import { checkNotWrapped } from "./checks.ts";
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

/** All the rows of [..., k] as one tall matrix. */
function rowsOf(x: Tensor): Tensor {
  const { shape } = x.view;
  const last = shape.length - 1;
  return last === 1 ? x : reshape(x, [sizeOf(shape, 0, last), shape[last]]);
}

/** The same for a kernel to read, which for a dense tensor takes no operation. */
function viewOfRows(x: Tensor): View {
  const { view } = x;
  const { shape } = view;
  const last = shape.length - 1;
  if (last === 1 || !view.dense) return rowsOf(x).view;
  return new View(view.storage, [sizeOf(shape, 0, last), shape[last]], undefined, view.offset);
}

/** The gradients of the weight and the bias of x·Wᵀ + bias from one kernel, where that can be had. */
function affineGradient(g: Tensor, x: Tensor): Tensor[] | undefined {
  if (x.size === 0 || isTracked(g) || isTracked(x) || g.backend !== x.backend) return undefined;
  return kernelFor("affineGradient", g)?.(viewOfRows(g), viewOfRows(x)).map((view) => g.derive(view));
}

/**
 * activation(a·b + bias), for operands of one type. `b` has at least two axes. If it has only two and `a` is not
 * transposed, `a` may have any number.
 */
function product(form: Form, a: Tensor, b: Tensor, bias: Tensor | null = null, activation?: Epilogue): Tensor {
  [a, b, bias] = colocated("matmul", [a, b, bias]);
  const flipA = form === "aᵀb" || form === "aᵀbᵀ";
  const flipB = form === "abᵀ" || form === "aᵀbᵀ";
  const tall = !flipA && b.rank === 2;
  let left = flipA ? a.view.swap(a.rank - 2, a.rank - 1) : tall ? viewOfRows(a) : a.view;
  let right = flipB ? b.view.swap(b.rank - 2, b.rank - 1) : b.view;
  const rank = left.shape.length;
  const m = left.shape[rank - 2];
  const n = right.shape[b.rank - 1];
  const batch = rank + b.rank === 4 ? [] : broadcastShapes("matmul", left.shape.slice(0, -2), right.shape.slice(0, -2));
  const shape = tall ? a.view.shape.with(-1, n) : [...batch, m, n];
  // An empty sum is 0, and so is the product of a column of zeros and a row of them.
  if (left.shape[rank - 1] === 0) [left, right] = [constant(a, [m, 1], 0).view, constant(a, [1, n], 0).view];
  const y = a.derive(new View(a.backend.matmul(left, right, batch, bias?.view, activation), shape));

  const saved = [isTracked(b) ? a : null, isTracked(a) ? b : null, activation ? y : null] as const;
  return recorded(y, [a, b, bias], saved, (dy, [a, b, y], wanted) => {
    const g = throughActivation(activation, dy, y);
    const da = wanted[0] && (flipA ? product(flipB ? "aᵀbᵀ" : "abᵀ", b!, g) : product(flipB ? "ab" : "abᵀ", g, b!));
    if (!wanted[1]) return [da, false, g];
    const both = wanted[2] && affineGradient(g, a!);
    if (both) return [da, ...both];
    const x = tall ? rowsOf(a!) : a!;
    const rows = tall ? rowsOf(g) : g;
    return [da, flipB ? product(flipA ? "aᵀbᵀ" : "aᵀb", rows, x) : product(flipA ? "ab" : "aᵀb", x, rows), g];
  });
}

/** Takes a transposed operand as it is stored, so that its gradient comes out in that layout too. */
function stridedProduct(a: Tensor, b: Tensor): Tensor {
  const flipA = (a.rank === 2 || b.rank > 2) && isColumnMajor(a.view);
  const flipB = isColumnMajor(b.view);
  return product(`a${flipA ? "ᵀ" : ""}b${flipB ? "ᵀ" : ""}`, flipA ? transposed(a) : a, flipB ? transposed(b) : b);
}

/** activation(x·Wᵀ + bias) for [..., k] and [n, k], which the caller has checked. */
export function affineProduct(x: Tensor, weight: Tensor, bias: Tensor | null, activation?: Epilogue): Tensor {
  if (context.tracer) return context.tracer.note("affine", affineProduct, x, weight, bias, activation);
  return product("abᵀ", x, weight, bias, activation);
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

/** For operands of one type. */
function multiply(a: Tensor, b: Tensor): Tensor {
  if (b.rank === 1) return multiply(a, b.unsqueeze(1)).squeeze(-1);
  if (a.rank === 1 && b.rank > 2) return stridedProduct(a.unsqueeze(0), b).squeeze(-2);
  return stridedProduct(a, b);
}

export function matmul(a: Tensor, b: Tensor): Tensor {
  if (context.tracer) return context.tracer.note("matmul", matmul, a, b);
  checkProduct(a.view.shape, checkTensor("matmul", b).view.shape);
  [a, b] = colocated("matmul", [a, b]);
  const dtype = promote(promote(a.dtype, b.dtype), "int32");
  return scope(() => {
    const y = multiply(converted(a, dtype), converted(b, dtype));
    if (dtype !== "int32") return y;
    const [left, right] = [a, b].map((x) => converted(x, "float32"));
    checkNotWrapped("matmul", y, multiply(left, right), multiply(left.abs(), right.abs()));
    return y;
  });
}
