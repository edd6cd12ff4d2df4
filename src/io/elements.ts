// The element types of safetensors, and how each becomes one of Fluxion's.
import { ARRAY_OF, type DType, type TypedArray } from "../backend/dtype.ts";

export interface ElementType {
  readonly width: number;
  readonly dtype: DType;
  /** Reads the element at a byte offset. Absent where the bytes are already those of `dtype`. */
  readonly read?: (bytes: DataView, at: number) => number;
}

function fromHalf(bits: number): number {
  const exponent = bits >> 10 & 31;
  const fraction = bits & 1023;
  const sign = bits >> 15 ? -1 : 1;
  if (exponent === 31) return fraction ? NaN : sign * Infinity;
  return sign * (exponent ? (1024 + fraction) * (1 << exponent - 1) : fraction) / (1 << 24);
}

const word = new DataView(new ArrayBuffer(4));

function fromBrainFloat(bits: number): number {
  word.setUint32(0, bits << 16);
  return word.getFloat32(0);
}

const wide = (bytes: DataView, at: number, high: number) => high * 2 ** 32 + bytes.getUint32(at, true);

export const ELEMENT_TYPES: ReadonlyMap<string, ElementType> = /* @__PURE__ */ new Map<string, ElementType>([
  ["F64", { width: 8, dtype: "float64" }],
  ["F32", { width: 4, dtype: "float32" }],
  ["I32", { width: 4, dtype: "int32" }],
  ["U8", { width: 1, dtype: "uint8" }],
  ["BOOL", { width: 1, dtype: "bool", read: (bytes, at) => bytes.getUint8(at) && 1 }],
  ["F16", { width: 2, dtype: "float32", read: (bytes, at) => fromHalf(bytes.getUint16(at, true)) }],
  ["BF16", { width: 2, dtype: "float32", read: (bytes, at) => fromBrainFloat(bytes.getUint16(at, true)) }],
  ["I8", { width: 1, dtype: "int32", read: (bytes, at) => bytes.getInt8(at) }],
  ["I16", { width: 2, dtype: "int32", read: (bytes, at) => bytes.getInt16(at, true) }],
  ["U16", { width: 2, dtype: "int32", read: (bytes, at) => bytes.getUint16(at, true) }],
  ["U32", { width: 4, dtype: "int32", read: (bytes, at) => bytes.getUint32(at, true) }],
  ["I64", { width: 8, dtype: "int32", read: (bytes, at) => wide(bytes, at, bytes.getInt32(at + 4, true)) }],
  ["U64", { width: 8, dtype: "int32", read: (bytes, at) => wide(bytes, at, bytes.getUint32(at + 4, true)) }],
]);

export const TYPE_NAMES: Record<DType, string> = {
  float64: "F64",
  float32: "F32",
  int32: "I32",
  uint8: "U8",
  bool: "BOOL",
};

/** The values in `bytes`. With `share`, they stay where they are if they can. */
export function decodeElements(
  { width, dtype, read }: ElementType,
  bytes: Uint8Array,
  share: boolean,
  overflow: (value: number) => never,
): TypedArray {
  const count = bytes.length / width;
  if (!read) {
    const { buffer, byteOffset } = share && bytes.byteOffset % width === 0 ? bytes : new Uint8Array(bytes);
    return new ARRAY_OF[dtype](buffer, byteOffset, count);
  }
  const values = new ARRAY_OF[dtype](count);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let i = 0; i < count; i++) {
    const value = values[i] = read(view, i * width);
    if (dtype === "int32" && values[i] !== value) overflow(value);
  }
  return values;
}
