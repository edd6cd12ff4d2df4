// Writes a float32 formula as a WebAssembly module: one loop, with its values in locals. The operations of each
// instruction are the interpreter's own, which the build has read from its code.
import type { Program } from "../../program.ts";
import { Type } from "../protocol.ts";
import { STEP_CONSTANTS, STEP_OPERANDS, STEPS } from "../steps.generated.ts";
import type { Assembly } from "./assembler.ts";

type Code = number | readonly Code[];

const I32 = 0x7f;
const V128 = 0x7b;
const END = 0x0b;
const LOOP = [0x03, 0x40];
const REPEAT_IF = [0x0d, 0];
const I32_ADD = 0x6a;
const I32_LESS = 0x49;
const SECTION = { types: 1, imports: 2, functions: 3, globals: 6, exports: 7, code: 10 };

/** Vectors to a turn of the loop. Their operations alternate, so that one's latency hides the other's. Bun spills four. */
const WIDTH = 2;

/** Of `run`'s parameters: the table of where each register is, and the range of bytes to compute. */
const PLACES = 1;
const FIRST = 2;
const LAST = 3;
const PARAMETERS = 5;

const flat = (code: Code): number[] => typeof code === "number" ? [code] : code.flatMap(flat);
/** LEB128, with the top bit of the last digit clear, so that it is right as a signed number too. */
const number = (n: number): Code => n < 64 ? n : [n & 127 | 128, number(n >> 7)];
const list = (items: readonly Code[]): Code => [number(items.length), items];
const sized = (...code: Code[]) => list(flat(code));
const name = (text: string) => list([...new TextEncoder().encode(text)]);
const section = (id: number, ...entries: Code[]) => [id, sized(list(entries))];
const times = <T>(count: number, make: (i: number) => T) => Array.from({ length: count }, (_, i) => make(i));

const get = (local: number) => [0x20, number(local)];
const set = (local: number) => [0x21, number(local)];
const setGlobal = (global: number) => [0x24, number(global)];
const getGlobal = (global: number) => [0x23, number(global)];
const integer = (n: number) => [0x41, number(n)];
const loadInteger = (offset: number) => [0x28, 2, number(offset)];
const vector = (code: number) => [0xfd, number(code)];
const loadVector = (offset: number) => [vector(0x00), 2, number(offset)];
const storeVector = (offset: number) => [vector(0x0b), 2, number(offset)];

/** Mutable, or the runtime would fold it back into a literal. */
function globalOf(bits: number): Code {
  const lanes = new Uint8Array(new Uint32Array(4).fill(bits).buffer);
  return [V128, 1, vector(0x0c), ...lanes, END];
}

function moduleOf(globals: number[], body: Code): Uint8Array {
  // With at least one page, the check of an address need not allow for an empty memory.
  const sharedMemory = [2, 3, 1, number(65536)];
  return Uint8Array.from(flat([
    [0, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
    section(SECTION.types, [0x60, list(times(PARAMETERS, () => I32)), list([])]),
    section(SECTION.imports, [name("env"), name("memory"), sharedMemory]),
    section(SECTION.functions, 0),
    section(SECTION.globals, ...globals.map(globalOf)),
    section(SECTION.exports, [name("run"), 0, 0]),
    section(SECTION.code, sized(body, END)),
  ]));
}

/** How many operations its code would have, or Infinity if only the interpreter can run it. */
export function lengthOf({ instructions }: Assembly): number {
  const steps = instructions.map(({ opcode, lane }) => lane === Type.float32 ? STEPS[opcode] : undefined);
  return steps.reduce((total, step) => total + (step?.at(-1)?.length ?? Infinity), 0);
}

/** Like the interpreter, the module may read and write up to the next multiple of 16 elements. */
export function emit(program: Program, { instructions, outputRegisters }: Assembly, relaxed: boolean): Uint8Array {
  const { inputs: { length: inputs }, scalars: { length: scalars }, outputs } = program;
  // After the parameters, the locals are an address for each input and output, and then vectors.
  const addresses = inputs + outputs.length;
  let vectors = 0;
  const newVector = () => PARAMETERS + addresses + vectors++;
  const placeOf = (register: number) => [get(PLACES), loadInteger(4 * register)];
  const addressOf = (tensor: number) => [get(PARAMETERS + tensor), get(FIRST), I32_ADD];
  const globalOfScalar = (i: number) => STEP_CONSTANTS.length + i;

  // A value is the code that fetches each of its WIDTH vectors. Scalars are in globals, which leaves registers free.
  const values: Code[][] = [];
  for (let i = 0; i < scalars; i++) values[inputs + i] = times(WIDTH, () => getGlobal(globalOfScalar(i)));
  const loop: Code[] = [];
  const define = (compute: (i: number) => Code) =>
    times(WIDTH, (i) => {
      const local = newVector();
      loop.push(compute(i), set(local));
      return get(local);
    });

  for (const { opcode, operands, value } of instructions) {
    // An input is loaded when it is first needed.
    const known = operands.map((x) => values[x] ??= define((i) => [addressOf(x), loadVector(16 * i)]));
    const fetch = (x: number | string, i: number) =>
      typeof x === "string" ? integer(Number(x)) : x < 0 ? getGlobal(~x) : known[x][i];
    values[value] = known[0];
    STEPS[opcode]!.at(relaxed ? -1 : 0)!.forEach(([operation, ...given], n) => {
      values[value] = known[STEP_OPERANDS + n] = define((i) => [given.map((x) => fetch(x, i)), vector(operation)]);
    });
  }
  outputs.forEach(({ value }, output) => {
    loop.push(times(WIDTH, (i) => [addressOf(inputs + output), values[value][i], storeVector(16 * i)]));
  });

  return moduleOf([...STEP_CONSTANTS, ...times(scalars, () => 0)], [
    list([[number(addresses), I32], [number(vectors), V128]]),
    times(inputs, (i) => [placeOf(i), set(PARAMETERS + i)]),
    outputRegisters.map((register, i) => [placeOf(register), set(PARAMETERS + inputs + i)]),
    times(scalars, (i) => [placeOf(inputs + i), loadVector(0), setGlobal(globalOfScalar(i))]),
    LOOP,
    loop,
    [get(FIRST), integer(16 * WIDTH), I32_ADD, set(FIRST)],
    [get(FIRST), get(LAST), I32_LESS, REPEAT_IF],
    END,
  ]);
}
