/** The element type of a tensor. `"float64"` exists on the CPU only. */
export type DType = "bool" | "uint8" | "int32" | "float32" | "float64";

/** A tensor's values, flat and row-major. Booleans are bytes of 0 or 1. */
export type TypedArray = Uint8Array | Int32Array | Float32Array | Float64Array;

/** In order of promotion. */
export const DTYPES: readonly DType[] = ["bool", "uint8", "int32", "float32", "float64"];

interface TypedArrayClass {
  new (length: number): TypedArray;
  new (values: ArrayLike<number>): TypedArray;
  new (buffer: ArrayBufferLike, byteOffset: number, length: number): TypedArray;
  readonly BYTES_PER_ELEMENT: number;
}

export const ARRAY_OF: Record<DType, TypedArrayClass> = {
  bool: Uint8Array,
  uint8: Uint8Array,
  int32: Int32Array,
  float32: Float32Array,
  float64: Float64Array,
};

export function widthOf(dtype: DType): number {
  return dtype === "float32" || dtype === "int32" ? 4 : dtype === "float64" ? 8 : 1;
}

export function rankOf(dtype: DType): number {
  return dtype === "float32" ? 3 : DTYPES.indexOf(dtype);
}

export function isFloat(dtype: DType): boolean {
  return dtype === "float32" || dtype === "float64";
}

export function promote(a: DType, b: DType): DType {
  return rankOf(a) >= rankOf(b) ? a : b;
}

/** The type of a result that may have a fraction. */
export function floatFor(dtype: DType): DType {
  return dtype === "float64" ? dtype : "float32";
}

const float = new Float32Array(1);
const floatBits = new Int32Array(float.buffer);

/** A float32 as the word that a kernel's arguments carry. */
export function bitsOf(value: number): number {
  float[0] = value;
  return floatBits[0];
}
