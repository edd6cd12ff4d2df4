// The element types of safetensors, and how each becomes one of Fluxion's.
import { ARRAY_OF, type DType, type TypedArray } from "../backend/dtype.ts";

export interface ElementType {
  readonly width: number;
  readonly dtype: DType;
  /** Reads the element at a byte offset. With neither this nor `widen`, the bytes are already those of `dtype`. */
  readonly read?: (bytes: DataView, at: number) => number;
  /** Turns the bits of 16-bit floats into those of float32, all in one loop, as whole models are stored so. */
  readonly widen?: (halves: Uint16Array, words: Int32Array) => void;
}

/** The bits of the float32 that equals a float16. */
function widenedHalf(bits: number): number {
  const sign = bits >> 15 << 31;
  const magnitude = bits & 0x7fff;
  if (magnitude >= 0x7c00) return sign | 0x7f800000 | magnitude << 13;
  if (magnitude === 0) return sign;
  // A subnormal's leading one moves up to become the implicit bit. The exponents' biases differ by 112.
  const shift = Math.max(0, Math.clz32(magnitude) - 21);
  return sign | (magnitude << 13 + shift) + (112 - shift << 23);
}

function widenHalves(halves: Uint16Array, words: Int32Array): void {
  for (let i = 0; i < halves.length; i++) words[i] = widenedHalf(halves[i]);
}

function widenBrainFloats(halves: Uint16Array, words: Int32Array): void {
  for (let i = 0; i < halves.length; i++) words[i] = halves[i] << 16;
}

const wide = (bytes: DataView, at: number, high: number) => high * 2 ** 32 + bytes.getUint32(at, true);

export const ELEMENT_TYPES: ReadonlyMap<string, ElementType> = /* @__PURE__ */ new Map<string, ElementType>([
  ["F64", { width: 8, dtype: "float64" }],
  ["F32", { width: 4, dtype: "float32" }],
  ["I32", { width: 4, dtype: "int32" }],
  ["U8", { width: 1, dtype: "uint8" }],
  ["BOOL", { width: 1, dtype: "bool", read: (bytes, at) => bytes.getUint8(at) && 1 }],
  ["F16", { width: 2, dtype: "float32", widen: widenHalves }],
  ["BF16", { width: 2, dtype: "float32", widen: widenBrainFloats }],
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

/** The real and the imaginary parts of complex numbers, which files keep in turn. */
export function partsOf(values: TypedArray): TypedArray[] {
  return [0, 1].map((part) => values.slice(values.length / 2).map((_, i) => values[2 * i + part]));
}

/** The values in `bytes`. With `share`, they stay where they are if they can. Widened floats go into `room`, if given. */
export function decodeElements(
  { width, dtype, read, widen }: ElementType,
  bytes: Uint8Array,
  share: boolean,
  overflow: (value: number) => never,
  room?: ArrayBuffer,
): TypedArray {
  const count = bytes.length / width;
  if (widen) {
    const { buffer, byteOffset } = bytes.byteOffset % width === 0 ? bytes : new Uint8Array(bytes);
    const words = new Int32Array(room ?? new ArrayBuffer(4 * count), 0, count);
    widen(new Uint16Array(buffer, byteOffset, count), words);
    return new Float32Array(words.buffer, 0, count);
  }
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
