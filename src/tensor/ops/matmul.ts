// Matrix products.
import type { Epilogue } from "../../backend/contract.ts";
import { isFloat, promote } from "../../backend/dtype.ts";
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

/** activation(a·b + bias), for float operands of one type with at least two axes. */
export function product(a: Tensor, b: Tensor, bias: Tensor | null = null, activation?: Epilogue): Tensor {
  const like = sameBackend("matmul", bias ? sameBackend("matmul", a, bias) : a, b), left = a.view, right = b.view;
  const batch = left.shape.length + right.shape.length === 4
    ? []
    : broadcastShapes("matmul", left.shape.slice(0, -2), right.shape.slice(0, -2));
  const [m, k] = left.shape.slice(-2), shape = [...batch, m, right.shape[right.shape.length - 1]];
  // An empty sum is 0, and so is the product of a column of zeros and a row of them.
  const [p, q] = k > 0 ? [left, right] : [constant(like, [m, 1], 0).view, constant(like, [1, shape.at(-1)!], 0).view];
  const y = like.derive(new View(like.backend.matmul(p, q, batch, bias?.view, activation), shape));

  const flipA = isColumnMajor(left), flipB = isColumnMajor(right);
  const saved = [isTracked(b) ? a : null, isTracked(a) ? b : null, activation ? y : null] as const;
  return recorded(y, [a, b, bias], saved, (dy, [a, b, y], wanted) => {
    const g = throughActivation(activation, dy, y);
    // A gradient is laid out like its operand, so that of a transposed weight is dense once transposed back.
    return [
      wanted[0] && (flipA ? transposed(product(b!, transposed(g))) : product(g, transposed(b!))),
      wanted[1] && (flipB ? transposed(product(transposed(g), a!)) : product(transposed(a!), g)),
      wanted[2] && g,
    ];
  });
}

/** The same for any [..., k] by [k, n], as one tall product. */
export function rowsProduct(a: Tensor, b: Tensor, bias: Tensor | null = null, activation?: Epilogue): Tensor {
  if (a.rank === 2) return product(a, b, bias, activation);
  const leading = a.view.shape.slice(0, -1), [k, n] = b.view.shape;
  return reshape(product(reshape(a, [sizeOf(leading), k]), b, bias, activation), [...leading, n]);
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
  const dtype = promote(a.dtype, b.dtype);
  return scope(() => {
    if (!isFloat(dtype)) return converted(matmul(converted(a, "float64"), converted(b, "float64")), "int32");
    const left = converted(a, dtype), right = converted(b, dtype);
    if (b.rank === 1) return rowsProduct(left, right.unsqueeze(1)).squeeze(-1);
    if (b.rank === 2) return rowsProduct(left, right);
    return a.rank === 1 ? product(left.unsqueeze(0), right).squeeze(-2) : product(left, right);
  });
}
