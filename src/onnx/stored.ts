// Tensors as a file holds them.

import { bitsOf, type TypedArray } from "../backend/dtype.ts";
import { type Shape, sizeOf } from "../backend/view.ts";
import { joinBytes } from "../bytes/pieces.ts";
import { checkCount, describe, fail, showList } from "../errors.ts";
import { decodeElements, ELEMENT_TYPES } from "../io/elements.ts";
import { fromValues } from "../tensor/create.ts";
import { roundToEven } from "../tensor/elementwise/definitions.ts";
import { isInt32 } from "../tensor/elementwise/lowering.ts";
import { checkRank } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { damaged, type Encoded, field, lengthOf, type Message } from "./protobuf.ts";
import { elementCode, elementName, ENTRY, TENSOR } from "./schema.ts";

/** Where in another file a tensor's bytes are. */
export interface External {
  readonly location: string;
  readonly offset: number;
}

export interface Stored {
  readonly name: string;
  /** As in safetensors, such as "F32". */
  readonly type: string;
  readonly shape: Shape;
  /** Little-endian. They are absent until an external file has been read, and once a weight has been made of them. */
  bytes?: Uint8Array;
  readonly external?: External;
}

/** The limit of Protocol Buffers, for the model and for any one tensor. */
export const MAX_MODEL_BYTES = 2 ** 31 - 1;

export const bytesIn = ({ type, shape }: Stored): number => sizeOf(shape) * ELEMENT_TYPES.get(type)!.width;

/** The integers of whichever list this type uses, narrowed to its width. */
function listedBytes(message: Message, type: string): Uint8Array {
  if (type === "F32" || type === "F64") {
    return joinBytes(message.parts(type === "F32" ? TENSOR.floats : TENSOR.doubles));
  }
  const list = type === "I64" ? TENSOR.int64s : type === "U32" || type === "U64" ? TENSOR.uint64s : TENSOR.int32s;
  const { width } = ELEMENT_TYPES.get(type)!;
  const bytes = new Uint8Array(width * lengthOf(message.parts(list)));
  let end = 0;
  message.forEachInt(list, (_, low, high) => {
    for (let i = 0; i < width; i++) bytes[end++] = (i < 4 ? low : high) >> 8 * (i & 3);
  });
  return bytes.subarray(0, end);
}

export function readStored(message: Message, name = message.text(TENSOR.name)): Stored {
  const shape = message.ints(TENSOR.dims);
  checkRank("loadOnnx", shape.length);
  const stored = { name, type: elementName(`loadOnnx: ${describe(name)}`, message.int(TENSOR.type)), shape };
  const size = `${describe(name)} is ${stored.type} ${showList(shape)}`;
  if (shape.some((length) => length < 0 || length > MAX_MODEL_BYTES) || !(bytesIn(stored) <= MAX_MODEL_BYTES)) {
    fail("loadOnnx", `${size}, which is negative or past the limit of 2 GB for one tensor`);
  }
  const checkLength = (length: number) =>
    length === bytesIn(stored) || damaged(`${size}, which takes ${bytesIn(stored)} bytes, but it has ${length}`);
  const entries = new Map(
    message.messages(TENSOR.external).map((entry) => [entry.text(ENTRY.key), entry.text(ENTRY.value)]),
  );
  const inline = message.parts(TENSOR.raw).at(-1) ?? listedBytes(message, stored.type);
  // A tensor that has been brought back into the file may keep its old entries.
  if (message.int(TENSOR.location) === 1 || (entries.size > 0 && inline.length === 0)) {
    checkLength(Number(entries.get("length") ?? bytesIn(stored)));
    const offset = checkCount("loadOnnx", `the offset of ${describe(name)}`, Number(entries.get("offset") ?? 0), 0);
    return { ...stored, external: { location: entries.get("location") ?? "", offset } };
  }
  checkLength(inline.length);
  return { ...stored, bytes: inline };
}

/** For a constant that an attribute gives as numbers. */
export function storedFrom(name: string, values: number | number[], type: "F32" | "I64"): Stored {
  const list = [values].flat();
  const clamped = (value: number) => BigInt(Math.min(value, 2 ** 63 - 1024));
  const { buffer } = type === "F32" ? Float32Array.from(list) : BigInt64Array.from(list, clamped);
  return { name, type, shape: Array.isArray(values) ? [values.length] : [], bytes: new Uint8Array(buffer) };
}

/** An integer that int32 cannot hold becomes the nearest that it can, if `overflow` returns. */
export function tensorFrom({ type, shape, bytes }: Stored, overflow: (value: number) => void): Tensor {
  const element = ELEMENT_TYPES.get(type)!;
  const saturated = (view: DataView, at: number) => {
    const value = element.read!(view, at);
    if (!isInt32(value)) overflow(value);
    return Math.max(-(2 ** 31), Math.min(2 ** 31 - 1, value));
  };
  const reader = element.dtype === "int32" && element.read ? { ...element, read: saturated } : element;
  return fromValues(decodeElements(reader, bytes!, false, overflow as never), shape, element.dtype);
}

/** Rounds to the nearest float16, and ties to the even one. */
function toHalf(value: number): number {
  const size = Math.abs(value);
  if (!(size < 65520)) return Number.isNaN(size) ? 0x7e00 : value < 0 ? 0xfc00 : 0x7c00;
  const exponent = Math.max(-14, Math.floor(Math.log2(size)));
  return (value < 0 ? 0x8000 : 0) | (exponent + 14) * 1024 + roundToEven(size / 2 ** (exponent - 10));
}

const toBrainFloat = (value: number) => bitsOf(value) + 0x7fff + (bitsOf(value) >>> 16 & 1) >>> 16;

const ENCODERS: Record<string, (values: ArrayLike<number>) => ArrayBufferView> = {
  F32: (values) => new Float32Array(values),
  F64: (values) => new Float64Array(values),
  F16: (values) => Uint16Array.from(values, toHalf),
  BF16: (values) => Uint16Array.from(values, toBrainFloat),
  U8: (values) => new Uint8Array(values),
  I8: (values) => new Int8Array(values),
  U16: (values) => new Uint16Array(values),
  I16: (values) => new Int16Array(values),
  I32: (values) => new Int32Array(values),
};

export function bytesFor(operation: string, { name, type }: Stored, values: TypedArray): Uint8Array {
  if (type === "F16" && values.some((value) => Math.abs(value) >= 65520 && Number.isFinite(value))) {
    fail(operation, `${describe(name)} has grown too large for the float16 that the file keeps it in`);
  }
  return new Uint8Array(ENCODERS[type](values).buffer);
}

export function encodeStored({ name, type, shape }: Stored, bytes: Uint8Array): Encoded {
  const dims = shape.map((length) => field(TENSOR.dims, length));
  return [...dims, field(TENSOR.type, elementCode(type)), field(TENSOR.name, name), field(TENSOR.raw, [bytes])].flat();
}
