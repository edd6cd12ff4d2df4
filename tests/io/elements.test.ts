import assert from "node:assert/strict";
import { test } from "node:test";
import { decodeElements, ELEMENT_TYPES } from "../../src/io/elements.ts";

/** The number that 16 bits stand for, by the definition in IEEE 754. */
function valueOf(bits, fractionBits) {
  const top = 2 ** (15 - fractionBits) - 1;
  const exponent = bits >> fractionBits & top;
  const fraction = bits / 2 ** fractionBits % 1;
  const sign = bits >> 15 ? -1 : 1;
  if (exponent === top) return fraction ? NaN : sign * Infinity;
  return sign * (exponent ? 1 + fraction : 2 * fraction) * 2 ** (exponent - (top >> 1));
}

for (const [type, fractionBits] of [["F16", 10], ["BF16", 7]]) {
  test(`every ${type} is read exactly, at an even or an odd address`, () => {
    const all = Uint16Array.from({ length: 2 ** 16 }, (_, i) => i);
    for (const offset of [1, 2]) {
      const bytes = new Uint8Array(offset + all.byteLength).subarray(offset);
      bytes.set(new Uint8Array(all.buffer));
      const values = decodeElements(ELEMENT_TYPES.get(type), bytes, false, assert.fail);
      assert.equal(all.find((bits) => !Object.is(values[bits], valueOf(bits, fractionBits))), undefined);
    }
  });
}
