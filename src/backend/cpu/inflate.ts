// Undoes DEFLATE (RFC 1951) for the kernels, which must load synchronously. It has no stored blocks, and the build
// checks that it gives back what was packed.

const CODE_LENGTH_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
const END_OF_BLOCK = 256;
const LONGEST_MATCH = 285;

/** How many codes there are of each length, and the symbols in the order of their codes. */
type Code = readonly [counts: Uint16Array, symbols: number[]];

function codeFrom(lengths: readonly number[]): Code {
  const counts = new Uint16Array(16);
  for (const length of lengths) counts[length]++;
  return [counts, [...lengths.keys()].filter((symbol) => lengths[symbol] > 0).sort((a, b) => lengths[a] - lengths[b])];
}

function fixedCodes(): Code[] {
  const lengthOf = (symbol: number) => symbol < 144 || symbol >= 280 ? 8 : symbol < 256 ? 9 : 7;
  return [Array.from({ length: 288 }, (_, symbol) => lengthOf(symbol)), Array(30).fill(5)].map(codeFrom);
}

/** `packed` has a byte in each character. */
export function inflate(packed: string, size: number): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(size);
  let position = 0;
  const bits = (count: number) => {
    let value = 0;
    for (let i = 0; i < count; i++, position++) value |= (packed.charCodeAt(position >> 3) >> (position & 7) & 1) << i;
    return value;
  };
  const decode = (code: Code) => {
    // The code so far, less the first code of its length.
    let excess = 0;
    let passed = 0;
    for (let length = 1; length < 16; length++) {
      const count = code[0][length];
      excess = 2 * excess + (packed.charCodeAt(position >> 3) >> (position++ & 7) & 1);
      if (excess < count) return code[1][passed + excess];
      excess -= count;
      passed += count;
    }
    throw new Error("Fluxion's kernels are damaged");
  };
  // Symbols for lengths and distances come in groups, each with one more extra bit than the last.
  const amount = (symbol: number, group: number) => {
    const extra = Math.max(0, Math.floor(symbol / group) - 1);
    return extra > 0 ? (group + symbol % group << extra) + bits(extra) : symbol;
  };
  const readCodes = () => {
    const [literals, distances, lengthCodes] = [bits(5) + 257, bits(5) + 1, bits(4) + 4];
    const lengths: number[] = Array(19).fill(0);
    for (const symbol of CODE_LENGTH_ORDER.slice(0, lengthCodes)) lengths[symbol] = bits(3);
    const code = codeFrom(lengths.splice(0));
    while (lengths.length < literals + distances) {
      const symbol = decode(code);
      if (symbol < 16) lengths.push(symbol);
      else if (symbol === 16) lengths.push(...Array(3 + bits(2)).fill(lengths.at(-1)));
      else lengths.push(...Array(symbol === 17 ? 3 + bits(3) : 11 + bits(7)).fill(0));
    }
    return [lengths.slice(0, literals), lengths.slice(literals)].map(codeFrom);
  };

  for (let end = 0; end < size;) {
    const isFixed = bits(3) >> 1 === 1;
    const [literals, distances] = isFixed ? fixedCodes() : readCodes();
    for (let symbol = decode(literals); symbol !== END_OF_BLOCK; symbol = decode(literals)) {
      if (symbol < END_OF_BLOCK) {
        bytes[end++] = symbol;
        continue;
      }
      const stop = end + (symbol === LONGEST_MATCH ? 258 : 3 + amount(symbol - 257, 4));
      for (const distance = 1 + amount(decode(distances), 2); end < stop; end++) bytes[end] = bytes[end - distance];
    }
  }
  return bytes;
}
