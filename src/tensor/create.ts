// Making tensors from values.
import type { Backend } from "../backend/contract.ts";
import { cpuBackend } from "../backend/cpu/backend.ts";
import { ARRAY_OF, type DType, DTYPES, type TypedArray } from "../backend/dtype.ts";
import { type Shape, sizeOf, View } from "../backend/view.ts";
import { context } from "../context.ts";
import {
  checkChoice,
  checkCount,
  checkOptions,
  describe,
  fail,
  refuseExtra,
  SEVERAL_TENSORS,
  showList,
} from "../errors.ts";
import { isA } from "../realms.ts";
import { backendFrom, type DeviceOption } from "./device.ts";
import { checkTensor, isTensor, scope } from "./handle.ts";
import { checkFits, copyOf } from "./ops/layout.ts";
import { uploaded } from "./placement.ts";
import { checkRank, checkShape } from "./shape.ts";
import { Tensor } from "./tensor.ts";

/** What `tensor` takes: a number, a boolean, a typed array, or arrays of these to any depth. */
export type TensorLike = number | boolean | ArrayLike<number> | readonly TensorLike[];

/** The options that every constructor of tensors takes. */
export interface DTypeOption extends DeviceOption {
  /** The type of the elements. */
  dtype?: DType;
}

/** The options of `tensor`. */
export interface TensorOptions extends DTypeOption {
  /** Arranges the values, row-major, in this shape. One length may be −1. */
  shape?: Shape;
}

/** A tensor on the CPU. Unless `values` are `borrowed`, it may keep them, and nobody else may change them. */
export function fromValues(values: TypedArray, shape: Shape, dtype: DType, borrowed = false): Tensor {
  return new Tensor(new View(cpuBackend.upload(dtype, values, borrowed), shape));
}

/** The type and the device that `options` ask for. */
export interface Kind {
  readonly dtype: DType;
  readonly backend: Backend;
}

export function kindFrom(operation: string, options: DTypeOption, fallback: DType, home?: Backend): Kind {
  const dtype = checkChoice(operation, "dtype", options.dtype ?? fallback, DTYPES);
  const backend = backendFrom(operation, options.device, home);
  const narrows = dtype === "float64" && options.device?.kind === "gpu";
  return { dtype: narrows ? "float32" : dtype, backend };
}

function checkedKind(operation: string, options: DTypeOption, fallback: DType = "float32", home?: Backend): Kind {
  return kindFrom(operation, checkOptions(operation, options, ["dtype", "device"]), fallback, home);
}

function isList(value: unknown): value is ArrayLike<unknown> {
  return Array.isArray(value) || (ArrayBuffer.isView(value) && "length" in value);
}

/** The type that holds the values of a typed array, or undefined for anything else. */
function dtypeOfArray(values: unknown): DType | undefined {
  if (!ArrayBuffer.isView(values)) return undefined;
  if (isA("Uint8Array", values) || isA("Uint8ClampedArray", values)) return "uint8";
  if (isA("Float64Array", values)) return "float64";
  return /^Float/.test((values as Float32Array)[Symbol.toStringTag]) ? "float32" : "int32";
}

/** The shape, going by the first entry at each level, and the type that the innermost ones suggest. */
function outline(data: unknown): [shape: number[], dtype: DType] {
  const shape: number[] = [];
  let dtype: DType | undefined;
  for (; isList(data); data = data[0]) {
    checkRank("tensor", shape.push(data.length));
    dtype = dtypeOfArray(data);
  }
  return [shape, dtype ?? (typeof data === "boolean" ? "bool" : "float32")];
}

const MAX_VALUES = 2 ** 32 - 1;

function valuesFor(operation: string, dtype: DType, size: number): TypedArray {
  if (size > MAX_VALUES / ARRAY_OF[dtype].BYTES_PER_ELEMENT) {
    fail(operation, `out of memory: ${size} values of ${dtype} are past the limit of 4 GB for one tensor`);
  }
  return new ARRAY_OF[dtype](size);
}

function flatten(data: unknown, shape: Shape, dtype: DType, onlyBooleans: boolean): TypedArray {
  const values = valuesFor("tensor", dtype, sizeOf(shape));
  const path: number[] = [];
  const refuse = (wanted: string, item: unknown) => {
    const place = path.length > 0 ? ` at ${showList(path)}` : "";
    const advice = isTensor(item) ? SEVERAL_TENSORS : "";
    const ragged = isList(item) || (typeof item === "number" && path.length < shape.length);
    fail(
      "tensor",
      `${ragged ? "the arrays are ragged: " : ""}expected ${wanted}${place}, got ${describe(item)}${advice}`,
    );
  };
  let next = 0;
  const visit = (item: unknown) => {
    if (path.length === shape.length) {
      const numeric = typeof item === "number" || typeof item === "bigint";
      if (typeof item !== "boolean" && (onlyBooleans || !numeric)) {
        refuse(onlyBooleans ? "a boolean" : "a number", item);
      }
      values[next++] = checkFits("tensor", Number(item), dtype);
      return;
    }
    const axis = path.length;
    if (!isList(item) || item.length !== shape[axis]) return refuse(`an array of ${shape[axis]}`, item);
    for (path.push(0); path[axis] < item.length; path[axis]++) visit(item[path[axis]]);
    path.pop();
  };
  visit(data);
  return values;
}

/**
 * Copies values into a tensor. Numbers become float32, booleans become bool, and a typed array keeps
 * its type (the integer types other than uint8 become int32).
 *
 * ```ts
 * tensor([[1, 2], [3, 4]]);
 * tensor(new Float32Array(6), { shape: [2, 3], dtype: "float64" });
 * ```
 */
export function tensor(data: TensorLike | Tensor, options: TensorOptions = {}): Tensor {
  if (typeof options === "number") fail("tensor", "the values go in one array, as in tensor([1, 2, 3])");
  const { shape: wanted, dtype: chosen } = checkOptions("tensor", options, ["shape", "dtype", "device"]);
  const [shape, natural] = isTensor(data) ? [data.shape, data.dtype] : outline(data);
  const { dtype, backend } = kindFrom("tensor", options, natural, isTensor(data) ? data.backend : undefined);
  return scope(() => {
    const exact = dtype !== "bool" && data instanceof ARRAY_OF[dtype];
    const made = isTensor(data)
      ? data.cast(dtype)
      : fromValues(exact ? data : flatten(data, shape, dtype, !chosen && dtype === "bool"), shape, dtype, exact);
    const x = uploaded(made, backend);
    if (wanted === undefined) return x;
    if (Array.isArray(wanted) && !wanted.includes(-1) && sizeOf(checkShape("tensor", wanted)) !== x.size) {
      fail("tensor", `shape ${showList(wanted)} needs ${sizeOf(wanted)} values, got ${x.size}`);
    }
    return x.reshape(wanted);
  });
}

function filled(
  operation: string,
  shape: Shape,
  value: number | boolean,
  options: DTypeOption,
  fallback?: DType,
  home?: Backend,
): Tensor {
  // The shape is first, as in zeros(2, 3) it is the mistake that puts a number in the place of the options.
  const checked = checkShape(operation, shape);
  const { dtype, backend } = checkedKind(operation, options, fallback, home);
  if (typeof value !== "number" && typeof value !== "boolean") {
    fail(operation, `expected a number, got ${describe(value)}`);
  }
  const element = checkFits(operation, Number(value), dtype);
  const fill = () => {
    const storage = (context.shapesOnly ?? backend).scalar(dtype, element);
    return copyOf(new Tensor(new View(storage, checked, checked.map(() => 0))));
  };
  return scope(() => context.tracer?.note("full", fill, element) ?? fill());
}

/** A tensor of `shape` with `value` everywhere. The default type is float32, or bool for a boolean. */
export function full(shape: Shape, value: number | boolean, options: DTypeOption = {}): Tensor {
  return filled("full", shape, value, options, typeof value === "boolean" ? "bool" : "float32");
}

/** A tensor of `shape` filled with 0. The default type is float32. */
export function zeros(shape: Shape, options: DTypeOption = {}): Tensor {
  return filled("zeros", shape, 0, options);
}

/** A tensor of `shape` filled with 1. The default type is float32. */
export function ones(shape: Shape, options: DTypeOption = {}): Tensor {
  return filled("ones", shape, 1, options);
}

/** `value` everywhere, with the shape of `x`, and by default its type and device. */
export function fillLike(x: Tensor, value: number | boolean, options: DTypeOption = {}): Tensor {
  return filled("fillLike", checkTensor("fillLike", x).shape, value, options, x.dtype, x.backend);
}

/** Zeros with the shape of `x`, and by default its type and device. */
export function zerosLike(x: Tensor, options: DTypeOption = {}): Tensor {
  return filled("zerosLike", checkTensor("zerosLike", x).shape, 0, options, x.dtype, x.backend);
}

/** Ones with the shape of `x`, and by default its type and device. */
export function onesLike(x: Tensor, options: DTypeOption = {}): Tensor {
  return filled("onesLike", checkTensor("onesLike", x).shape, 1, options, x.dtype, x.backend);
}

function tabulate(
  operation: string,
  shape: Shape,
  { dtype, backend }: Kind,
  valueAt: (index: number) => number,
): Tensor {
  const values = valuesFor(operation, dtype, sizeOf(shape));
  for (let i = 0; i < values.length; i++) values[i] = checkFits(operation, valueAt(i), dtype);
  return new Tensor(new View(backend.upload(dtype, values, false), shape));
}

/** `[0, 1, …]` up to but not including `end`. The default type is float32. */
export function arange(end: number, options?: DTypeOption): Tensor;
/** `[start, start + 1, …]` up to but not including `end`. The default type is float32. */
export function arange(start: number, end: number, options?: DTypeOption): Tensor;
/** `[start, start + step, …]` up to but not including `end`. The default type is float32. */
export function arange(start: number, end: number, step: number, options?: DTypeOption): Tensor;
export function arange(...args: (number | DTypeOption | undefined)[]): Tensor {
  const given = args.filter((arg) => arg !== undefined);
  const kind = checkedKind("arange", typeof given.at(-1) === "object" ? given.pop() as DTypeOption : {});
  refuseExtra("arange", given, 3);
  const [start, end, step = 1] = (given.length === 1 ? [0, given[0]] : given) as number[];
  if (![start, end, step].every(Number.isFinite) || step === 0) {
    fail("arange", `expected finite numbers and a step other than 0, got ${given.map(describe).join(", ")}`);
  }
  const y = tabulate("arange", [Math.max(0, Math.ceil((end - start) / step))], kind, (i) => start + i * step);
  return context.tracer?.note("range", () => y, start, step) ?? y;
}

/** `count` evenly spaced values from `start` to `end`, both included. The default type is float32. */
export function linspace(start: number, end: number, count: number, options: DTypeOption = {}): Tensor {
  if (![start, end].every(Number.isFinite)) {
    fail("linspace", `the ends must be finite, got ${[start, end].map(describe).join(" and ")}`);
  }
  const gaps = checkCount("linspace", "count", count, 0) - 1;
  const valueAt = (i: number) => i === 0 ? start : i === gaps ? end : start + i * (end - start) / gaps;
  const y = tabulate("linspace", [count], checkedKind("linspace", options), valueAt);
  return context.tracer?.note("range", () => y, start, gaps > 0 ? (end - start) / gaps : 0) ?? y;
}

/** The `[n, n]` identity matrix. The default type is float32. */
export function eye(n: number, options: DTypeOption = {}): Tensor {
  if (typeof options === "number") fail("eye", "expected one size, got two; slice a square one for a rectangle");
  checkCount("eye", "the size", n, 0);
  const y = tabulate("eye", [n, n], checkedKind("eye", options), (i) => Number(i % (n + 1) === 0));
  return context.tracer?.note("eye", () => y) ?? y;
}
