// Reusing one batch's memory for the next.
import type { TypedArray } from "../backend/dtype.ts";
import { isTensor } from "../tensor/handle.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { childOf, isNode, keysOf, setChild } from "../tree/node.ts";

/** Whether `buffer` has the structure and the shapes of `value`. */
export function fits(buffer: unknown, value: unknown): boolean {
  if (isTensor(value)) return isTensor(buffer) && sameShape(buffer.view.shape, value.view.shape);
  if (ArrayBuffer.isView(value)) {
    return ArrayBuffer.isView(buffer) && (buffer as TypedArray).length === (value as TypedArray).length;
  }
  if (!isNode(value)) return true;
  return isNode(buffer) && keysOf(buffer).length === keysOf(value).length &&
    keysOf(value).every((key) => fits(childOf(buffer, key), childOf(value, key)));
}

/** `value` in the tensors and typed arrays of a buffer that fits it. */
export function fillBuffer(buffer: unknown, value: unknown): unknown {
  if (isTensor(value)) return (buffer as Tensor).assign(value);
  if (ArrayBuffer.isView(value)) return ((buffer as TypedArray).set(value as TypedArray), buffer);
  if (!isNode(value)) return value;
  for (const key of keysOf(value)) {
    setChild(buffer as object, key, fillBuffer(childOf(buffer as object, key), childOf(value, key)));
  }
  return buffer;
}
