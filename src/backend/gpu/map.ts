// Prints an elementwise program as WGSL, and launches it.
import type { Storage } from "../contract.ts";
import { bitsOf, type DType } from "../dtype.ts";
import type { Op, Program } from "../program.ts";
import { type Shape, sizeOf, type View } from "../view.ts";
import { axesOf, type Launcher, wgslType } from "./launcher.ts";
import { ELEMENTARY } from "./shaders.ts";

/** For operands a, b and c of type T. A condition `truth(x)` and `ordered(a, b)` suit either type. */
const COMMON_OPS: Partial<Record<Op, string>> = {
  copy: "a",
  neg: "-a",
  abs: "abs(a)",
  add: "a + b",
  sub: "a - b",
  mul: "a * b",
  mulNonZero: "select(T(), a * b, truth(a))",
  eq: "T(ordered(a, b) && a == b)",
  ne: "T(!ordered(a, b) || a != b)",
  lt: "T(ordered(a, b) && a < b)",
  le: "T(ordered(a, b) && a <= b)",
  and: "T(truth(a) && truth(b))",
  or: "T(truth(a) || truth(b))",
  where: "select(c, b, truth(a))",
};

/** Every other operation on floats is a function in elementary.wgsl. */
const OPS: Record<"f32" | "i32", Partial<Record<Op, string>>> = {
  f32: { ...COMMON_OPS, div: "a / b", floor: "floor(a)", ceil: "ceil(a)", round: "round(a)" },
  i32: {
    ...COMMON_OPS,
    sign: "sign(a)",
    floor: "a",
    ceil: "a",
    round: "a",
    relu: "max(a, 0)",
    maximum: "max(a, b)",
    minimum: "min(a, b)",
  },
};

const PRELUDES = {
  f32:
    "fn truth(x: f32) -> bool { return is_true(x); }\nfn ordered(a: f32, b: f32) -> bool { return is_ordered(a, b); }",
  i32: "fn truth(x: i32) -> bool { return x != 0; }\nfn ordered(a: i32, b: i32) -> bool { return true; }",
};

function stored(value: string, dtype: DType): string {
  if (dtype === "float32") return `bitcast<i32>(f32(${value}))`;
  if (dtype === "bool") return `i32(truth(${value}))`;
  return `select(0, i32(${value}), is_finite(f32(${value})))${dtype === "uint8" ? " & 255" : ""}`;
}

/** `loads` reads each input's bits, and `outputs` are the positions of those to write. */
function print(program: Program, loads: readonly string[], outputs: readonly number[]): string {
  const type = wgslType(program.dtype);
  const values = [
    ...loads.map((load, i) => `T(bitcast<${wgslType(program.inputs[i])}>(${load}))`),
    ...Array.from({ length: program.scalarCount }, (_, i) => `bitcast<T>(p.s${i})`),
    ...program.steps.map(({ op, operands }) => {
      const template = OPS[type][op] ?? `op_${op}(${["a", "b"].slice(0, operands.length)})`;
      return template.replace(/\b[abc]\b/g, (name) => `v${operands["abc".indexOf(name)]}`);
    }),
  ];
  const stores = outputs.map((output, i) =>
    `y${i}[i] = ${stored(`v${program.outputs[output].value}`, program.outputs[output].dtype)};`
  );
  return [
    `alias T = ${type};`,
    ELEMENTARY,
    PRELUDES[type],
    "fn each(i: i32) {",
    ...values.map((value, i) => `let v${i} = ${value};`),
    ...stores,
    "}",
  ].join("\n");
}

const programNumbers = new WeakMap<Program, number>();
let programCount = 0;

function launch(
  gpu: Launcher,
  program: Program,
  inputs: readonly View[],
  scalars: readonly number[],
  shape: Shape,
  outputs: number[],
  results: Storage[],
): void {
  const size = sizeOf(shape), parameters: Record<string, ReturnType<typeof axesOf>> = {};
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
  scalars.forEach((value, i) => parameters[`s${i}`] = program.dtype === "float32" ? bitsOf(value) : value);
  if (!programNumbers.has(program)) programNumbers.set(program, programCount++);
  gpu.run({
    name: "an elementwise formula",
    variant: `${programNumbers.get(program)} ${loads} ${outputs}`,
    source: () => print(program, loads, outputs),
    parameters,
    reads: Object.fromEntries(sources.map((storage, i) => [`x${i}`, storage])),
    writes: Object.fromEntries(results.map((storage, i) => [`y${i}`, storage])),
    raw: true,
    size,
  });
}

export function map(
  gpu: Launcher,
  program: Program,
  inputs: readonly View[],
  scalars: readonly number[],
  shape: Shape,
  targets?: readonly (Storage | null)[],
): Storage[] {
  const needed =
    new Set([...inputs.map(({ storage }) => storage), ...program.outputs.map((_, i) => targets?.[i] ?? i)]).size;
  const fits = needed <= gpu.maxBuffers, outputs = [...program.outputs.keys()];
  const results = program.outputs.map(({ dtype }, i) => (fits && targets?.[i]) || gpu.allocate(dtype, sizeOf(shape)));
  // With too many buffers for one kernel, inputs are packed together and outputs are written a few at a time.
  const perLaunch = fits ? outputs.length : Math.min(outputs.length, gpu.maxBuffers >> 1);
  const views = fits ? inputs : gpu.inFewBuffers(inputs, gpu.maxBuffers - perLaunch);
  for (let i = 0; i < outputs.length; i += perLaunch) {
    launch(gpu, program, views, scalars, shape, outputs.slice(i, i + perLaunch), results.slice(i, i + perLaunch));
  }
  return results;
}
