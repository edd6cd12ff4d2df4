// Elementary functions on a GPU, against JavaScript's in double precision.
import assert from "node:assert/strict";
import * as fx from "../../../mod.ts";
import { valuesOf } from "../../support/devices.ts";
import { device, instrumented, testOnGpu } from "../../support/gpu.ts";
import { uniformStream } from "../../support/inputs.ts";

const next = uniformStream(1);
/** Floats of every size and both signs, denormals too, and then many of an everyday size. */
const anyFloats = () => {
  const bits = Uint32Array.from({ length: 20_000 }, () => (next() * 2 ** 16 << 16) + next() * 2 ** 16);
  const everyday = Array.from({ length: 20_000 }, (_, i) => (next() - 0.5) * [1, 8, 200, 1e4][i % 4]);
  return Float32Array.of(...new Float32Array(bits.buffer), ...everyday, 0, 1, 1e7, 88.7228, Infinity, -Infinity);
};

/** Within `ulps` units in the last place. A GPU may give 0 for a denormal. */
function assertNear(name, actual, exact, inputs, ulps) {
  const wrong = actual.findIndex((value, i) => {
    const wanted = Math.fround(exact[i]);
    const allowed = Math.max(ulps * 2 ** -23 * Math.abs(wanted), 2 ** -126);
    return !Object.is(value, wanted) && !(Number.isFinite(wanted) && Math.abs(value - exact[i]) <= allowed);
  });
  assert.equal(wrong, -1, `${name} of ${inputs.map((x) => x[wrong])} gave ${actual[wrong]}, not ${exact[wrong]}`);
}

/** A device whose own quotients, roots and exponentials are as far out as WGSL allows. */
async function sloppyDevice(factor) {
  const sloppy = (code) =>
    code.replace(/([\w.]+) \/ ([\w.]+\.mantissa|sum)\b|\b(sqrt|exp)\(square\)/g, (exact) => `(${exact} * ${factor})`);
  const tamper = (handle) => {
    const compile = handle.createShaderModule;
    handle.createShaderModule = (descriptor) => compile({ ...descriptor, code: sloppy(descriptor.code) });
  };
  return (await instrumented({ device: tamper })).device;
}

const on = (device, values) => fx.tensor(values, { device });

testOnGpu("functions of one argument hold over the whole range", async () => {
  const x = anyFloats();
  for (const name of ["sqrt", "exp", "expm1", "log", "log1p", "sin", "cos", "tanh"]) {
    assertNear(name, await valuesOf(on(device, x)[name]()), Array.from(x, Math[name]), [x], 3);
  }
  assertNear(
    "sigmoid",
    await valuesOf(fx.sigmoid(on(device, x))),
    Array.from(x, (x) => 1 / (1 + Math.exp(-x))),
    [x],
    3,
  );
  const erf = fx.tensor(x).cast("float64").erf().data();
  assertNear("erf", await valuesOf(on(device, x).erf()), erf, [x], 5);
});

testOnGpu("quotients and powers hold over the whole range", async () => {
  const x = anyFloats();
  const y = anyFloats().reverse();
  assertNear("div", await valuesOf(on(device, x).div(on(device, y))), Array.from(x, (x, i) => x / y[i]), [x, y], 0.51);
  // Exponents that take each base across the range of results.
  const base = x.map(Math.abs);
  const exponent = base.map((x) => x === 1 ? 2 : (next() - 0.5) * 180 / Math.log(x));
  const powers = await valuesOf(on(device, base).pow(on(device, exponent)));
  assertNear("pow", powers, Array.from(base, (x, i) => x ** exponent[i]), [base, exponent], 8);
});

testOnGpu("small whole results are exact, even on a device as inexact as WGSL allows", async () => {
  const pairs = (count, other) =>
    Array.from({ length: count * other }, (_, i) => [1 + i % count, 1 + Math.floor(i / count)]);
  const powers = pairs(40, 24).filter(([a, b]) => a ** b <= 2 ** 24);
  const cases = [
    ["div", pairs(300, 300).map(([a, b]) => [a * b, b, a])],
    ["pow", powers.map(([a, b]) => [-a, b, (-a) ** b])],
    ["pow", pairs(1000, 1).flatMap(([a]) => [[a * a, 0.5, a], [a + 0.1, 1, Math.fround(a + 0.1)]])],
    ["pow", pairs(20, 1).map(([a]) => [0.5, -a, 2 ** a])],
    ["sqrt", pairs(4096, 1).map(([a]) => [a * a, 0, a])],
    ["exp", [[0, 0, 1]]],
    ["log", [[1, 0, 0]]],
    ["cos", [[0, 0, 1]]],
  ];
  for (const gpu of [device, await sloppyDevice(1 - 3e-7), await sloppyDevice(1 + 3e-7)]) {
    for (const [name, rows] of cases) {
      const [a, b, expected] = [0, 1, 2].map((column) => rows.map((row) => row[column]));
      const others = ["sqrt", "exp", "log", "cos"].includes(name) ? [] : [on(gpu, b)];
      assert.deepEqual(await valuesOf(on(gpu, a)[name](...others)), expected, name);
    }
  }
});

testOnGpu("NaN and infinity come from a uniform, and internal errors are caught", async () => {
  const sources = [];
  const scopes = [];
  let failing = false;
  const { device } = await instrumented({
    device(handle) {
      const { createShaderModule } = handle;
      handle.createShaderModule = (descriptor) => (sources.push(descriptor.code), createShaderModule(descriptor));
      handle.pushErrorScope = (filter) => scopes.push(filter);
      handle.popErrorScope = () =>
        Promise.resolve(scopes.pop() === "internal" && failing ? { message: "too complex" } : null);
    },
  });
  assert.match(sources[0], /fn opaque\(.*\bp\.zero\b[^]*fn nan\(\) -> f32 \{ return opaque\(/);
  failing = true;
  await assert.rejects(fx.ones([2], { device }).cumsum().read(), /too complex/);
});
