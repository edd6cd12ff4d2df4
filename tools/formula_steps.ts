// Compiles each float32 instruction of wasm/elementwise/steps.ts, and reads it back as a list of vector operations,
// from which src/backend/cpu/launchers/emitter.ts writes the code of a formula.
import asc from "assemblyscript/asc";
import binaryen from "assemblyscript/binaryen";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { Opcode } from "../src/backend/cpu/protocol.ts";

const SOURCE = "wasm/elementwise/steps.ts";
const ENTRY = "wasm/elementwise/entry.ts";
const OPERANDS = ["a", "b", "c", "d", "e"];

// WebAssembly's codes.
const CODE_SECTION = 10;
const [END, GET, SET, TEE, INTEGER, VECTOR, LITERAL] = [0x0b, 0x20, 0x21, 0x22, 0x41, 0xfd, 0x0c];
/** not, ceil, floor, nearest, sqrt and convert. */
const UNARY = [0x4d, 0x67, 0x68, 0x6a, 0xe3, 0xfa];
/** bitselect, madd and laneselect. */
const TERNARY = [0x52, 0x105, 0x10b];

const names = [...readFileSync(SOURCE, "utf8").matchAll(/op == Opcode\.(\w+)/g)].map(([, name]) => name);

/** A function for each step, exported by its name. */
async function compile(features: string): Promise<Uint8Array> {
  const functions = names.map((name) =>
    `export function ${name}(${OPERANDS.map((x) => `${x}: v128`)}): v128 {
      return Step.apply(Opcode.${name}, ${OPERANDS});
    }`
  );
  const entry = `import { Opcode } from "../../src/backend/cpu/protocol"; import { Step } from "./steps";
    ${functions.join("\n")}`;
  let binary: unknown;
  const flags = `${ENTRY} --outFile steps.wasm -O3 --runtime stub --use abort= --enable ${features}`;
  const { error, stderr } = await asc.main(flags.split(" "), {
    readFile: (path) => path === ENTRY ? entry : path.endsWith(".ts") ? readFileSync(path, "utf8") : null,
    writeFile: (_, contents) => void (binary = contents),
  });
  if (error) throw new Error(`AssemblyScript failed:\n${stderr}`);
  return binary as Uint8Array;
}

/**
 * A module of the one step `name`, with no call and no branch. A step branches only to take a short cut when all of
 * its lanes are ordinary, and the long way gives the same bits.
 */
function straightened(binary: Uint8Array, name: string): Buffer {
  const text = binaryen.readBinaryWithFeatures(binary, binaryen.Features.All).emitText()
    .replaceAll("(i32x4.all_true", "(call $no")
    // Bun would build these masks from an integer at every use.
    .replaceAll("(f32x4.abs", `(v128.and (v128.const i32x4 ${"0x7fffffff ".repeat(4)})`)
    .replaceAll("(f32x4.neg", `(v128.xor (v128.const i32x4 ${"0x80000000 ".repeat(4)})`);
  const module = binaryen.parseText(text.replace(/\)\s*$/, "(func $no (param v128) (result i32) (i32.const 0)))"));
  module.setFeatures(binaryen.Features.SIMD128 | binaryen.Features.RelaxedSIMD);
  for (const other of names) if (other !== name) module.removeExport(other);
  const usual = binaryen.getAlwaysInlineMaxSize();
  binaryen.setAlwaysInlineMaxSize(1000);
  module.runPasses(["inlining-optimizing", "inlining-optimizing", "remove-unused-module-elements"]);
  binaryen.setAlwaysInlineMaxSize(usual);
  return Buffer.from(module.emitBinary());
}

/** The bits of every lane of each vector constant. */
const constants: number[] = [];

function constantOf(lanes: Buffer): number {
  const bits = lanes.readUint32LE();
  if (!lanes.equals(Buffer.alloc(16, lanes.subarray(0, 4)))) throw new Error("A step's constant has lanes that differ");
  if (!constants.includes(bits)) constants.push(bits);
  return ~constants.indexOf(bits);
}

/** Follows the only function of a module, noting each operation with the values that it finds on the stack. */
function operationsOf(bytes: Buffer, name: string): (number | string)[][] {
  let at = 8;
  const read = (): number => bytes[at] < 128 ? bytes[at++] : bytes[at++] - 128 + 128 * read();
  while (bytes[at++] !== CODE_SECTION) {
    const size = read();
    at += size;
  }
  const [_sectionSize, _functions, _size, localGroups] = [read(), read(), read(), read()];
  at += 2 * localGroups;

  const locals: (number | string)[] = [...OPERANDS.keys()];
  const stack: (number | string)[] = [];
  const operations: (number | string)[][] = [];
  for (let code; (code = bytes[at++]) !== END;) {
    const argument = read();
    if (code === GET) stack.push(locals[argument] ?? constantOf(Buffer.alloc(16)));
    else if (code === SET) locals[argument] = stack.pop()!;
    else if (code === TEE) locals[argument] = stack.at(-1)!;
    else if (code === INTEGER) stack.push(String(argument));
    else if (code !== VECTOR) throw new Error(`The step ${name} has more than vector arithmetic: the code ${code}`);
    else if (argument === LITERAL) stack.push(constantOf(bytes.subarray(at, at += 16)));
    else {
      const arity = UNARY.includes(argument) ? 1 : TERNARY.includes(argument) ? 3 : 2;
      if (stack.length < arity) throw new Error(`The step ${name} has an operation whose operands are not known here`);
      const count = operations.push([argument, ...stack.splice(-arity)]);
      stack.push(OPERANDS.length + count - 1);
    }
  }
  const last = operations.length > 0 ? OPERANDS.length + operations.length - 1 : 0;
  if (String(stack) !== String(last)) throw new Error(`The step ${name} does not end with its result alone`);
  return operations;
}

async function stepsWith(features: string): Promise<string[]> {
  const binary = await compile(features);
  return names.map((name) => JSON.stringify(operationsOf(straightened(binary, name), name)));
}

export async function printSteps(): Promise<string> {
  const plain = await stepsWith("simd");
  const relaxed = await stepsWith("simd,relaxed-simd");
  const rows = names.map((name, i) =>
    `  ${Opcode[name as keyof typeof Opcode]}: [${[...new Set([plain[i], relaxed[i]])]}], // ${name}`
  );
  return `
/**
 * A vector instruction's code, and its operands. Those from 0 are the step's own ${OPERANDS.length}, then the results so far.
 * Those below are the complement of a constant's index, and a string is the distance of a shift.
 */
export type Operation = [code: number, ...operands: (number | string)[]];

export const STEP_OPERANDS = ${OPERANDS.length};

/** The operations of each opcode, and then those with relaxed SIMD, if they differ. A copy has none. */
export const STEPS: Partial<Record<number, Operation[][]>> = {
${rows.join("\n")}
};

/** The bits of every lane of each. */
export const STEP_CONSTANTS: number[] = ${JSON.stringify(constants)};
`;
}
