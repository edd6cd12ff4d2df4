// The numbers that onnx.proto gives to the fields and the element types that Fluxion reads.

import type { DType } from "../backend/dtype.ts";
import { fail } from "../errors.ts";
import { ELEMENT_TYPES } from "../io/elements.ts";

export const MODEL = { graph: 7, opset: 8, function: 25 } as const;
export const OPSET = { domain: 1, version: 2 } as const;
export const GRAPH = { node: 1, initialiser: 5, input: 11, output: 12, valueInfo: 13, sparseInitialiser: 15 } as const;
export const NODE = { input: 1, output: 2, name: 3, operator: 4, attribute: 5, domain: 7, overload: 8 } as const;
export const FUNCTION = {
  name: 1,
  input: 4,
  output: 5,
  node: 7,
  opset: 9,
  domain: 10,
  default: 11,
  overload: 13,
} as const;
export const ATTRIBUTE = {
  name: 1,
  float: 2,
  int: 3,
  text: 4,
  tensor: 5,
  graph: 6,
  floats: 7,
  ints: 8,
  texts: 9,
  kind: 20,
  reference: 21,
} as const;
export const ATTRIBUTE_KINDS = {
  float: 1,
  int: 2,
  text: 3,
  tensor: 4,
  graph: 5,
  floats: 6,
  ints: 7,
  texts: 8,
} as const;
export const TENSOR = {
  dims: 1,
  type: 2,
  floats: 4,
  int32s: 5,
  int64s: 7,
  name: 8,
  raw: 9,
  doubles: 10,
  uint64s: 11,
  external: 13,
  location: 14,
} as const;
export const ENTRY = { key: 1, value: 2 } as const;
export const VALUE_INFO = { name: 1, type: 2 } as const;
export const TYPE = { tensor: 1, element: 1, shape: 2, dim: 1, length: 1 } as const;

/** Each by its name in safetensors. */
export const ELEMENTS = [
  "",
  "F32",
  "U8",
  "I8",
  "U16",
  "I16",
  "I32",
  "I64",
  "",
  "BOOL",
  "F16",
  "F64",
  "U32",
  "U64",
  "",
  "",
  "BF16",
];

export function elementName(operation: string, code = 0): string {
  const kind = code === 8 ? "strings" : code === 14 || code === 15 ? "complex numbers" : `element type ${code}`;
  return ELEMENTS[code] ||
    fail(operation, `there are no tensors of ${kind}; the types are ${ELEMENTS.filter(Boolean).join(", ")}`);
}

export const elementCode = (name: string): number => ELEMENTS.indexOf(name);
export const dtypeOf = (name: string): DType => ELEMENT_TYPES.get(name)!.dtype;

/** The least and greatest values of the types that quantised numbers have. */
export const RANGES: Record<string, readonly [low: number, high: number]> = {
  U8: [0, 255],
  I8: [-128, 127],
  U16: [0, 65535],
  I16: [-32768, 32767],
  I32: [-(2 ** 31), 2 ** 31 - 1],
};
