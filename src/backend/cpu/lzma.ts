// Undoes LZMA for the kernels, which must load synchronously. It takes the usual settings (lc = 3, lp = 0, pb = 2) and no
// header, and the build checks that it gives back what was packed.

/** A model is the chance that a bit is 0, in 2,048ths, for each context. A tree of bits takes a run of them. */
const model = (size: number) => new Uint16Array(size).fill(1024);

const SIGN = 1 << 31;

class RangeDecoder {
  // Both are unsigned, but are held as int32 so that runtimes do not box them.
  #range = -1;
  #code = 0;
  #position = 0;

  constructor(readonly packed: string) {
    while (this.#position < 5) this.#shiftIn();
  }

  #shiftIn(): void {
    this.#code = this.#code << 8 | this.packed.charCodeAt(this.#position++);
  }

  #refill(): void {
    if (this.#range >> 24) return;
    this.#range <<= 8;
    this.#shiftIn();
  }

  /** One bit, which the model then learns from. */
  bit(chances: Uint16Array, context: number): number {
    this.#refill();
    const chance = chances[context];
    const bound = Math.imul(this.#range >>> 11, chance);
    if ((this.#code ^ SIGN) < (bound ^ SIGN)) {
      this.#range = bound;
      chances[context] += 2048 - chance >> 5;
      return 0;
    }
    this.#range = this.#range - bound | 0;
    this.#code = this.#code - bound | 0;
    chances[context] -= chance >> 5;
    return 1;
  }

  /** Bits that are as likely 0 as 1. */
  plainBits(count: number): number {
    let value = 0;
    while (count-- > 0) {
      this.#refill();
      this.#range >>>= 1;
      const bit = Number(this.#code >>> 0 >= this.#range);
      this.#code = this.#code - bit * this.#range | 0;
      value = 2 * value + bit;
    }
    return value;
  }

  /** A number, from its highest bit down. Each bit's context is those before it. */
  tree(chances: Uint16Array, start: number, bits: number): number {
    let node = 1;
    while (node < 1 << bits) node = 2 * node + this.bit(chances, start + node);
    return node - (1 << bits);
  }

  /** The same from the lowest bit up. */
  reversedTree(chances: Uint16Array, start: number, bits: number): number {
    const backwards = this.tree(chances, start, bits);
    let value = 0;
    for (let i = 0; i < bits; i++) value = 2 * value + (backwards >> i & 1);
    return value;
  }
}

/** States below this follow a literal, and the others a match. */
const AFTER_MATCH = 7;

/** `packed` has a byte in each character. */
export function decompress(packed: string, size: number): Uint8Array<ArrayBuffer> {
  const decoder = new RangeDecoder(packed);
  const bytes = new Uint8Array(size);
  const [isMatch, isRepeat, isLong, slots, lowBits, aligned, newLengths, repeatLengths] = Array(8).fill(512).map(model);
  const literals = model(8 * 768);
  /** The last four distances, less one, latest first. */
  const distances = [0, 0, 0, 0];
  let state = 0;
  let end = 0;

  // After a match, the byte that would have continued it is context for as long as the two agree.
  const readLiteral = () => {
    const start = 768 * (bytes[end - 1] >> 5);
    const rival = bytes[end - distances[0] - 1];
    let agrees = state >= AFTER_MATCH;
    let node = 1;
    for (let place = 7; place >= 0; place--) {
      const expected = rival >> place & 1;
      node = 2 * node + decoder.bit(literals, start + (agrees ? 256 << expected : 0) + node);
      agrees &&= (node & 1) === expected;
    }
    return node & 255;
  };
  const readLength = (lengths: Uint16Array) => {
    if (!decoder.bit(lengths, 0)) return 2 + decoder.tree(lengths, 8 + 8 * (end & 3), 3);
    if (!decoder.bit(lengths, 1)) return 10 + decoder.tree(lengths, 40 + 8 * (end & 3), 3);
    return 18 + decoder.tree(lengths, 256, 8);
  };
  const readDistance = (length: number) => {
    const slot = decoder.tree(slots, 64 * Math.min(3, length - 2), 6);
    if (slot < 4) return slot;
    const bits = (slot >> 1) - 1;
    const base = (2 | slot & 1) << bits;
    if (slot < 14) return base + decoder.reversedTree(lowBits, base, bits);
    return base + 16 * decoder.plainBits(bits - 4) + decoder.reversedTree(aligned, 0, 4);
  };
  // Each of these two brings its distance to the front, and gives its length.
  const readNewMatch = () => {
    const length = readLength(newLengths);
    distances.pop();
    distances.unshift(readDistance(length));
    state = state < AFTER_MATCH ? 7 : 10;
    return length;
  };
  const readRepeat = () => {
    let age = 0;
    while (age < 3 && decoder.bit(isRepeat, 12 * (age + 1) + state)) age++;
    distances.unshift(...distances.splice(age, 1));
    const isOneByte = age === 0 && !decoder.bit(isLong, 4 * state + (end & 3));
    state = state >= AFTER_MATCH ? 11 : isOneByte ? 9 : 8;
    return isOneByte ? 1 : readLength(repeatLengths);
  };

  while (end < size) {
    if (decoder.bit(isMatch, 4 * state + (end & 3))) {
      const length = decoder.bit(isRepeat, state) ? readRepeat() : readNewMatch();
      for (const stop = end + length; end < stop; end++) bytes[end] = bytes[end - distances[0] - 1];
    } else {
      const literal = readLiteral();
      bytes[end++] = literal;
      state = Math.max(0, state - (state < 10 ? 3 : 6));
    }
  }
  return bytes;
}
