// Prints an elementwise program as WGSL, and launches it.
import type { Storage } from "../../contract.ts";
import { bitsOf, type DType } from "../../dtype.ts";
import { lanesOf, type Op, type Program } from "../../program.ts";
import { type Shape, sizeOf, type View } from "../../view.ts";
import { axesOf, type Dispatcher, wgslType } from "../dispatcher.ts";
import { ELEMENTARY, MAP } from "../shaders.ts";

/** For operands a, b and c of type T. */
const COMMON_OPS: Partial<Record<Op, string>> = {
  copy: "T(a)",
  neg: "-a",
  abs: "abs(a)",
  add: "a + b",
  sub: "a - b",
  mul: "a * b",
  mulNonZero: "select(T(), a * b, truth_T(a))",
  eq: "T(ordered_T(a, b) && a == b)",
  ne: "T(!ordered_T(a, b) || a != b)",
  lt: "T(ordered_T(a, b) && a < b)",
  le: "T(ordered_T(a, b) && a <= b)",
  and: "T(truth_T(a) && truth_T(b))",
  or: "T(truth_T(a) || truth_T(b))",
  where: "select(c, b, truth_T(a))",
};

/** Every other operation on floats is a function in elementary.wgsl. */
const OPS: Record<"f32" | "i32", Partial<Record<Op, string>>> = {
  f32: { ...COMMON_OPS, floor: "floor(a)", ceil: "ceil(a)", round: "round(a)" },
  i32: {
    ...COMMON_OPS,
    lowByte: "a & 255",
    mod: "modulo(a, b)",
    sign: "sign(a)",
    floor: "a",
    ceil: "a",
    round: "a",
    relu: "max(a, 0)",
    maximum: "max(a, b)",
    minimum: "min(a, b)",
  },
};

/** The bits of `value`, a WGSL `type`, as an element of `dtype`. */
function stored(value: string, type: string, dtype: DType): string {
  if (dtype === "float32") return `bitcast<i32>(f32(${value}))`;
  if (dtype === "bool") return `i32(truth_${type}(${value}))`;
  return `${type === "f32" ? `wrapped(${value})` : value}${dtype === "uint8" ? " & 255" : ""}`;
}

/** `loads` reads each input's bits, and `outputs` are the positions of those to write. */
function print(program: Program, loads: readonly string[], outputs: readonly number[]): string {
  const types = lanesOf(program).map(wgslType);
  const values = [
    ...loads.map((load, i) => `${types[i]}(bitcast<${wgslType(program.inputs[i])}>(${load}))`),
    ...program.scalars.map((lane, i) => `bitcast<${wgslType(lane)}>(p.s${i})`),
    ...program.statements.map(({ op, lane, operands }) => {
      const type = wgslType(lane);
      const template = OPS[type][op] ?? `op_${op}(${["a", "b"].slice(0, operands.length)})`;
      return template.replaceAll("T", type).replace(/\b[abc]\b/g, (name) => `v${operands["abc".indexOf(name)]}`);
    }),
  ];
  const stores = outputs.map((output, i) => {
    const { value, dtype } = program.outputs[output];
    return `y${i}[i] = ${stored(`v${value}`, types[value], dtype)};`;
  });
  const statements = [...values.map((value, i) => `let v${i} = ${value};`), ...stores];
  return [ELEMENTARY, MAP, "fn each(i: i32) {", ...statements, "}"].join("\n");
}

const numbersByText = new Map<string, number>();
const programNumbers = new WeakMap<Program, number>();

/** Programs that read alike share a number, and so a shader. */
function numberOf(program: Program): number {
  if (!programNumbers.has(program)) {
    const text = JSON.stringify(program);
    if (!numbersByText.has(text)) numbersByText.set(text, numbersByText.size);
    programNumbers.set(program, numbersByText.get(text)!);
  }
  return programNumbers.get(program)!;
}

function launch(
  gpu: Dispatcher,
  program: Program,
  inputs: readonly View[],
  scalars: readonly number[],
  shape: Shape,
  outputs: number[],
  results: Storage[],
): void {
  const size = sizeOf(shape);
  const parameters: Record<string, ReturnType<typeof axesOf>> = {};
  const sources = [...new Set(inputs.map(({ storage }) => storage))].filter((storage) => !results.includes(storage));
  const loads = inputs.map((view, i) => {
    const buffer = results.includes(view.storage)
      ? `y${results.indexOf(view.storage)}`
      : `x${sources.indexOf(view.storage)}`;
    parameters[`offset${i}`] = view.offset;
    if (view.size === 1 || (view.dense && view.size === size)) {
      return `${buffer}[p.offset${i}${view.size === 1 ? "" : " + i"}]`;
    }
    parameters[`axes${i}`] = axesOf(view, shape);
    return `${buffer}[p.offset${i} + offset_in(p.axes${i}, i)]`;
  });
  scalars.forEach((value, i) => parameters[`s${i}`] = program.scalars[i] === "float32" ? bitsOf(value) : value);
  gpu.run({
    name: "an elementwise formula",
    variant: `${numberOf(program)} ${loads} ${outputs}`,
    source: () => print(program, loads, outputs),
    parameters,
    reads: Object.fromEntries(sources.map((storage, i) => [`x${i}`, storage])),
    writes: Object.fromEntries(results.map((storage, i) => [`y${i}`, storage])),
    raw: true,
    size,
  });
}

export function map(
  gpu: Dispatcher,
  program: Program,
  inputs: readonly View[],
  scalars: readonly number[],
  shape: Shape,
  targets?: readonly (Storage | null)[],
): Storage[] {
  const needed =
    new Set([...inputs.map(({ storage }) => storage), ...program.outputs.map((_, i) => targets?.[i] ?? i)]).size;
  const fits = needed <= gpu.maxBuffers;
  const outputs = [...program.outputs.keys()];
  const results = program.outputs.map(({ dtype }, i) => (fits && targets?.[i]) || gpu.allocate(dtype, sizeOf(shape)));
  // With too many buffers for one kernel, inputs are packed together and outputs are written a few at a time.
  const perLaunch = fits ? outputs.length : Math.min(outputs.length, gpu.maxBuffers >> 1);
  const views = fits ? inputs : gpu.inFewBuffers(inputs, gpu.maxBuffers - perLaunch);
  for (let i = 0; i < outputs.length; i += perLaunch) {
    launch(gpu, program, views, scalars, shape, outputs.slice(i, i + perLaunch), results.slice(i, i + perLaunch));
  }
  return results;
}
