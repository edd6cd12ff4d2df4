// Cutting a long series into sequences for a recurrent model, and back.
import { checkCount, fail, showList, unlessMapped } from "../errors.ts";
import type { TensorLike } from "../tensor/create.ts";
import { checkTensor, scope } from "../tensor/handle.ts";
import { concat } from "../tensor/ops/slicing.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { asTensor } from "./batching.ts";

/**
 * `[T, k]`, or `[T]` for k = 1, to `[windows, size, k]`, with `stride` (default `size`) from each window to the next.
 * If they do not come out even, it is the oldest steps that are dropped.
 */
export function batchTimeseries(series: Tensor | TensorLike, size: number, stride: number = size): Tensor {
  const operation = "batchTimeseries";
  return scope(() => {
    const x = asTensor(series);
    const [steps, features = 1] = x.shape;
    if (x.rank !== 1 && x.rank !== 2) {
      fail(operation, `expected a series of shape [T, k] or [T], got ${showList(x.shape)}`);
    }
    if (checkCount(operation, "the size", size) > steps) {
      fail(operation, `a window of ${size} does not fit ${steps} steps; time comes first`);
    }
    const dropped = (steps - size) % checkCount(operation, "the stride", stride);
    const windows = (steps - size - dropped) / stride + 1;
    const indices = new Int32Array(windows * size).map((_, i) => dropped + Math.floor(i / size) * stride + i % size);
    return x.take(indices).reshape([windows, size, features]);
  });
}

/**
 * The inverse of `batchTimeseries`: `[windows, size, k]` to `[T, k]`. Where windows overlap, each step comes from the
 * one that has seen the most before it.
 */
export function unbatchTimeseries(windows: Tensor, stride?: number): Tensor {
  const operation = "unbatchTimeseries";
  const { shape } = checkTensor(operation, windows);
  const [count, size, features] = shape;
  if (shape.length !== 3 || count === 0) fail(operation, `expected shape [windows, size, k], got ${showList(shape)}`);
  const step = checkCount(operation, "the stride", unlessMapped(arguments, stride, size) ?? size);
  if (step > size) fail(operation, `a stride of ${step} leaves gaps between windows of ${size}`);
  return scope(() =>
    concat([windows.slice(0), windows.slice([1, null], [size - step, null]).reshape([(count - 1) * step, features])])
  );
}
