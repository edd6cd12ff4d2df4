// A formula gives the same bits interpreted and compiled, so no result depends on when it became hot.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../../mod.ts";
import { cpuBackend } from "../../../src/backend/cpu/backend.ts";
import { engine } from "../../../src/backend/cpu/engine.ts";
import { assemble } from "../../../src/backend/cpu/launchers/assembler.ts";
import { MAX_MODULES, MIN_SIZE } from "../../../src/backend/cpu/launchers/compiler.ts";
import { emit, lengthOf } from "../../../src/backend/cpu/launchers/emitter.ts";
import { placeModule } from "../../../src/backend/cpu/modules.ts";
import { STEPS } from "../../../src/backend/cpu/steps.generated.ts";
import { sizeOf, View } from "../../../src/backend/view.ts";
import { uniformStream } from "../../support/inputs.ts";
import { evaluate, SLOW } from "../../support/processes.ts";
import { builtInRules } from "../../support/rules.ts";
import { activations } from "../../tables/activations.ts";
import { arithmetic } from "../../tables/arithmetic.ts";
import { losses } from "../../tables/losses.ts";
import { ops } from "../../tables/ops.ts";

const EDGES = [0, 1e-45, 1e-39, 1.2e-38, 1e-20, 0.5, 1, 2.5, 3.92, 10, 80, 86.9, 87.5, 88.7, 89, 104, 3e38, Infinity];
const EXTREMES = [NaN, ...EDGES, ...EDGES.map((x) => -x)];

/** The distinct programs that `work` runs and that can be compiled. */
function programsOf(work) {
  const programs = new Map();
  const { map } = cpuBackend;
  cpuBackend.map = (program, ...rest) => {
    if (lengthOf(assemble(program)) < Infinity) programs.set(JSON.stringify(program), structuredClone(program));
    return map(program, ...rest);
  };
  try {
    fx.scope(() => void work());
  } finally {
    cpuBackend.map = map;
  }
  return [...programs.values()];
}

function runTables() {
  for (const { run, inputs, gradients } of [...activations, ...arithmetic, ...ops, ...losses]) {
    const xs = inputs.map(({ values, shape, dtype }) => fx.tensor(values, { shape, dtype }));
    const [y] = [run(...xs)].flat(Infinity);
    if (gradients && y.dtype === "float32") fx.gradient((...xs) => [run(...xs)].flat(Infinity)[0].sum(), ...xs);
  }
  for (const rule of Object.values(builtInRules)) {
    const model = { x: fx.ones([3]) };
    fx.update(fx.setup(rule, model), model, { x: fx.ones([3]) });
    fx.updated(fx.setup(rule, model), model, { x: fx.ones([3]) });
  }
}

const moduleOf = (program) => placeModule(emit(program, assemble(program), engine().kernelSet === "relaxed-simd"));

/** The outputs of `program`, from the module at `compiled`, or with 0 from the interpreter. */
function outputsOf(program, compiled, inputs, scalars, shape, targets) {
  assert.ok(sizeOf(shape) >= MIN_SIZE, "this would be interpreted in any case");
  Object.assign(assemble(program), { compiled, spent: Infinity });
  const results = cpuBackend.map(program, inputs.map((x) => x.view), scalars, shape, targets);
  return results.map((storage) => inputs[0].derive(new View(storage, shape)).data());
}

/** Tells −0 from 0, but not one NaN from another, which WebAssembly leaves to the processor. */
function assertSame(actual, expected, what) {
  expected.forEach((values, output) => {
    const at = values.findIndex((x, i) => !Object.is(x, actual[output][i]));
    if (at >= 0) assert.fail(`${what}: output ${output} has ${actual[output][at]} for ${values[at]} at ${at}`);
  });
}

test("every formula of the tables gives the same bits compiled, on ordinary and extreme values", SLOW, () => {
  const next = uniformStream(1);
  const ordinary = () => (next() - 0.5) * 10 ** (5 * next() - 3);
  const positive = () => Math.abs(ordinary());
  const extreme = () => next() < 0.3 ? ordinary() : EXTREMES[Math.floor(next() * EXTREMES.length)];
  const programs = programsOf(runTables).filter(({ inputs }) => inputs.length > 0);
  for (const program of programs) {
    const compiled = moduleOf(program);
    for (const [size, draw, setting] of [[259, ordinary, next], [513, positive, next], [1031, extreme, extreme]]) {
      fx.scope(() => {
        const inputs = program.inputs.map((dtype) => fx.tensor(Array.from({ length: size }, draw)).cast(dtype));
        const scalars = program.scalars.map(() => setting());
        const [actual, expected] = [compiled, 0].map((code) => outputsOf(program, code, inputs, scalars, [size]));
        assertSame(actual, expected, JSON.stringify(program));
      });
    }
  }
  const reached = new Set(programs.flatMap((program) => assemble(program).instructions.map(({ opcode }) => opcode)));
  assert.deepEqual(Object.keys(STEPS).filter((opcode) => !reached.has(Number(opcode))), []);
});

test("compiled code reads broadcast and strided inputs, and overwrites one that it still needs", () => {
  const formula = fx.fuse((x, row, column, one, across) => [x.mul(row).tanh(), x.add(column).mul(one).sub(across)]);
  for (const [rows, columns] of [[21, 13], [37, 701], [4099, 37]]) {
    fx.scope(() => {
      const rng = new fx.Rng(rows);
      const shapes = [[rows, columns], [columns], [rows, 1], [], [columns, rows]];
      const [x, row, column, one, across] = shapes.map((shape) => fx.randn(shape, { rng }));
      const others = [row, column, one, across.T];
      const [program] = programsOf(() => formula(x, ...others));
      const expected = outputsOf(program, 0, [x, ...others], [], x.shape);
      const actual = outputsOf(program, moduleOf(program), [x, ...others], [], x.shape, [x.view.storage]);
      assertSame(actual, expected, `${x.shape}`);
    });
  }
});

test("a formula is compiled once it is hot, once however often it is traced, and only so many are", SLOW, async () => {
  const before = `let modules = 0;
    WebAssembly.Module = new Proxy(WebAssembly.Module, { construct: (Module, args) => (modules++, new Module(...args)) });`;
  const counts = await evaluate(
    `fx.configure({ threads: 1 });
    const [small, large] = [fx.ones([1000]), fx.ones([2_000_000])];
    const compiledBy = (work) => {
      const start = modules;
      fx.scope(() => void work());
      return modules - start;
    };
    // The bits of a number choose the operations, so each gives another formula.
    const numbered = (n) => fx.fuse((x) => [...n.toString(2)].reduce((y, bit) => +bit ? y.add(x) : y.sub(x), x.mul(x)));
    const heat = (n) => fx.scope(() => numbered(n)(large).slice(-1).item());
    const cold = compiledBy(() => numbered(512)(small));
    const hot = compiledBy(() => heat(512));
    const again = compiledBy(() => heat(512));
    const rest = compiledBy(() => Array.from({ length: ${MAX_MODULES} + 2 }, (_, i) => heat(513 + i)));
    answer([cold, hot, again, rest, heat(512), heat(1023)]);`,
    { before },
  );
  assert.deepEqual(counts, [0, 1, 0, MAX_MODULES - 1, 1 + 1 - 9, 1 + 10]);
});

for (const kernels of ["relaxed-simd", "simd"]) {
  test(`a formula gives the same bits before and after it is hot, on two threads with ${kernels}`, SLOW, async () => {
    // The engine's second question is whether there is relaxed SIMD.
    const before = `const answers = [true, ${
      kernels === "relaxed-simd"
    }]; WebAssembly.validate = () => answers.shift();`;
    const source = `fx.configure({ threads: 2 });
      const formula = fx.fuse((x) => fx.geluErf(x).add(fx.mish(x)).add(fx.elu(x)).mul(x.exp()));
      const row = fx.linspace(-90, 90, 1001);
      const cold = formula(row).data();
      const rows = row.add(fx.zeros([500, 1]));
      const agrees = () => fx.scope(() => formula(rows).data()).every((x, i) => Object.is(x, cold[i % 1001]));
      answer([fx.info().kernels, Array.from({ length: 10 }, agrees).every(Boolean)]);`;
    assert.deepEqual(await evaluate(source, { before }), [kernels, true]);
  });
}
