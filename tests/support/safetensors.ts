// Safetensors files, built by hand from the format's specification.
import { Buffer } from "node:buffer";

export function file(header, ...data) {
  const text = Buffer.from(typeof header === "string" ? header : JSON.stringify(header));
  const pieces = [BigUint64Array.of(BigInt(text.length)), text, ...data];
  return Buffer.concat(pieces.map(({ buffer, byteOffset, byteLength }) => Buffer.from(buffer, byteOffset, byteLength)));
}

export const entry = (dtype, shape, start, end) => ({ dtype, shape, data_offsets: [start, end] });
export const floats = (...values) => Float32Array.from(values);
