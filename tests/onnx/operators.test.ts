// ONNX models as layers: the standard's own cases, PyTorch's exports, and graphs small enough to work out by hand.
import assert from "node:assert/strict";
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { serve } from "../../tools/browser.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice } from "../support/devices.ts";
import { device, testOnGpu } from "../support/gpu.ts";
import {
  assertNear,
  BOOL,
  FLOAT,
  floats,
  graph,
  initialiser,
  INT64,
  int64s,
  model,
  node,
  NODE_CASES,
  outcomeOf,
} from "../support/onnx.ts";
import { inFolder, ROOT, SLOW, testWith, thoroughly } from "../support/processes.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";
import { differing, refused, refusedOnGpu } from "../tables/onnx_refusals.ts";

const exported = (name) => join(ROOT, "tests/fixtures/onnx", `${name}.onnx`);
const expected = fx.fromSafetensors(readFileSync(join(ROOT, "tests/fixtures/onnx/expected.safetensors")));
const EXPORTS = ["resnet", "mobilenet", "upsampler", "transformer", "recurrent", "looping"];

/** Fails with a line for each case that does other than the tables say, and for each listed case that does not exist. */
async function checkNodeCases(move, refusals) {
  const listed = new Map([
    ...differing.map((name) => [`test_${name}`, ["wrong", ""]]),
    ...Object.entries(refusals).flatMap(([cause, names]) => names.map((name) => [`test_${name}`, ["refused", cause]])),
  ]);
  const names = readdirSync(NODE_CASES);
  const surprises = [...listed.keys()].filter((name) => !names.includes(name)).map((name) => `${name}: no such case`);
  for (const name of names) {
    const [wanted, cause] = listed.get(name) ?? ["passed", ""];
    const [outcome, reason = ""] = await outcomeOf(name, move);
    if (outcome !== wanted || !reason.includes(cause)) {
      surprises.push(`${name}: expected ${wanted} ${cause}, got ${outcome} ${reason}`);
    }
  }
  assert.deepEqual(surprises, []);
}

testWith(
  existsSync(NODE_CASES),
  "install Debian's libonnx-testdata",
  "ONNX's node cases pass, but for those listed",
  () => checkNodeCases(fx.cpu, refused),
);

if (existsSync(NODE_CASES)) {
  thoroughly(testOnGpu)("ONNX's node cases pass, but for those listed", () => checkNodeCases(device, refusedOnGpu));
}

for (const name of EXPORTS) {
  testOnEachDevice(`PyTorch's ${name} gives its outputs at two sizes, and its gradients`, async (move) => {
    const net = await move(await fx.loadOnnx(exported(name)));
    for (const i of [0, 1]) {
      await assertNear(net(await move(expected[`${name}/x${i}`])), expected[`${name}/y${i}`], 1e-4, `output ${i}`);
    }
    const x = await move(expected[`${name}/x0`]);
    const [{ weights }] = fx.gradient((m) => m(x).sin().sum(), net);
    const prefix = `${name}/gradient/`;
    const parameters = Object.keys(expected).filter((key) => key.startsWith(prefix)).map((key) =>
      key.slice(prefix.length)
    );
    assert.deepEqual(Object.keys(net.weights).sort(), parameters.sort());
    for (const key of parameters) await assertNear(weights[key], expected[prefix + key], 1e-3, key);
  });
}

const AFFINE = [["x", FLOAT, [null, 2]]];
const affine = (weight = floats("w", fx.tensor([[1, 2], [3, 4]]))) =>
  model(AFFINE, ["y"], [node("MatMul", ["x", "w"], ["inner"]), node("Neg", ["inner"], ["y"])], [weight]);

test("it says what it takes and gives, and can be cut at an inner value", async () => {
  const net = await fx.loadOnnx(affine(), { outputs: ["inner", "y"] });
  assert.deepEqual(net.inputs, [{ name: "x", shape: [null, 2], dtype: "float32" }]);
  assertValues(net([[1, 1]]), [[4, 6]]);
  assertValues(net.run({ x: fx.tensor([[1, 1]]) }).y, [[-4, -6]]);
  assert.match(String(new fx.Chain(net)), /OnnxModel.*x \[any, 2\].*4 parameters/s);
  assert.deepEqual(fx.outputSize(await fx.loadOnnx(exported("resnet")), [7, 3, 20, 20]), [7, 3]);
  assert.deepEqual(fx.outputSize(await fx.loadOnnx(exported("transformer")), [7, 9]), [7, 9, 8]);
  assertValues(fx.vmap((x) => net(x))(fx.tensor([[[1, 1]], [[1, 0]]])), [[[4, 6]], [[1, 2]]]);
});

test("it shares nothing with the bytes that it came from", async () => {
  const bytes = readFileSync(exported("transformer"));
  const net = await fx.loadOnnx(bytes);
  bytes.fill(0);
  const again = await fx.loadOnnx(await fx.toOnnx(net));
  await assertNear(again(expected["transformer/x0"]), expected["transformer/y0"], 1e-4, "output");
});

testOnEachDevice(
  "in a Chain it trains, freezes, copies, and saves in either format",
  (move) =>
    inFolder({}, async (folder) => {
      fx.seed(1);
      const make = async () => new fx.Chain(await fx.loadOnnx(exported("resnet")), new fx.Dense(3, 2));
      const chain = await move(await make());
      const [x, y] = await move([fx.randn([8, 3, 12, 12]), fx.tensor([0, 1, 1, 0, 1, 0, 0, 1])]);
      const loss = (m, x, y) => fx.logitCrossEntropy(m(x), y);
      const before = fx.copy(chain);
      const state = fx.setup(new fx.Adam(0.02), chain);
      fx.freeze(state.layers[0].weights["0.weight"]);
      await fx.train(loss, chain, [[x, y]], state, { epochs: 30 });
      const [first, last] = await fx.cpu([loss(before, x, y), loss(chain, x, y)]);
      assert.ok(last.item() < first.item() / 2, `${first} to ${last}`);
      const [old, now] = await fx.cpu([before, chain].map(({ layers }) => layers[0].weights));
      assert.deepEqual(now["0.weight"], old["0.weight"]);
      assert.notDeepEqual(now["0.bias"], old["0.bias"]);

      const images = await fx.cpu(x);
      await fx.save(join(folder, "chain"), chain);
      const restored = await make();
      await fx.load(join(folder, "chain"), restored);
      await assertNear(chain(x), restored(images), 1e-4, "from a checkpoint");
      await fx.saveOnnx(join(folder, "body.onnx"), chain.layers[0]);
      await assertNear(chain.layers[0](x), (await fx.loadOnnx(join(folder, "body.onnx")))(images), 1e-4, "from ONNX");
      assert.deepEqual(readdirSync(folder).sort(), ["body.onnx", "chain"]);
    }),
);

test("each value is freed after its last use", async () => {
  const nodes = Array.from({ length: 40 }, (_, i) => node("Softmax", [`v${i}`], [`v${i + 1}`]));
  const net = await fx.loadOnnx(model(["v0"], ["v40"], nodes));
  const x = fx.randn([1024, 1024]);
  const { heapBytes } = fx.info();
  fx.dispose(net(x));
  assert.ok(fx.info().heapBytes - heapBytes < 40e6);
});

testOnEachDevice("arithmetic on shapes follows the input, whatever is done to earlier results", async (move) => {
  const nodes = [
    node("Shape", ["x"], ["shape"]),
    node("Mul", ["shape", "factors"], ["scaled"]),
    node("Expand", ["x", "scaled"], ["y"]),
  ];
  const net = await move(await fx.loadOnnx(model(["x"], ["scaled", "y"], nodes, [int64s("factors", [1, 3])])));
  for (const rows of [2, 2, 5, 2, 5, 5]) {
    const { scaled, y } = net.run({ x: await move(fx.ones([rows, 1])) });
    assert.deepEqual([...await scaled.read()], [rows, 3]);
    assert.deepEqual(y.shape, [rows, 3]);
    scaled.assignSlice([0], 9);
    fx.dispose(scaled);
  }
});

test("masks, bounds, exponents and tables of positions are not weights", async () => {
  const steps = fx.arange(4).unsqueeze(1).mul(fx.tensor([1, 0.1, 0.01, 0.001]));
  const constants = {
    Add: [
      fx.randn([4]),
      steps.sin(),
      fx.ones([4, 4]).triu(1).mul(-1e9),
      fx.ones([4, 4]).triu(1).mul(-100),
      fx.tensor(3),
    ],
    Mul: [steps.cos(), steps.slice(1), fx.ones([4, 4]).tril()],
    Pow: [fx.rand([4])],
    Max: [fx.randn([4])],
  };
  const all = Object.entries(constants).flatMap(([operator, values]) => values.map((x) => [operator, x]));
  const nodes = all.map(([operator], i) => node(operator, [`v${i}`, `c${i}`], [`v${i + 1}`]));
  const net = await fx.loadOnnx(model(["v0"], [`v${all.length}`], nodes, all.map(([, x], i) => floats(`c${i}`, x))));
  assert.deepEqual(Object.keys(net.weights), ["c0"]);
});

test("float16 weights load as float32, and are rounded to the nearest on saving", async () => {
  const net = await fx.loadOnnx(affine(initialiser("w", [2, 2], Uint16Array.of(0x3c00, 0xc000, 0x3800, 1))));
  assertValues(net.weights.w, [[1, -2], [0.5, 2 ** -24]]);
  net.weights.w = fx.tensor([[1 + 2 ** -11, 1 + 3 * 2 ** -11], [-65504, 2047.75]]);
  assertValues((await fx.loadOnnx(await fx.toOnnx(net))).weights.w, [[1, 1 + 2 ** -9], [-65504, 2048]]);
  net.weights.w = fx.full([2, 2], 1e5);
  await assert.rejects(fx.toOnnx(net), /"w" has grown too large for the float16/);
});

test("quantised weights load as floats, have gradients, and widen their scale on saving", async () => {
  const nodes = [node("DequantizeLinear", ["w", "scale", "zero"], ["real"]), node("MatMul", ["x", "real"], ["y"])];
  const stored = [
    initialiser("w", [2, 2], Int8Array.of(2, -4, 6, 9)),
    floats("scale", fx.tensor([0.5, 0.25])),
    initialiser("zero", [2], Int8Array.of(0, 1)),
  ];
  const net = await fx.loadOnnx(model(AFFINE, ["y"], nodes, stored));
  assert.deepEqual(fx.fmap((x) => x.toArray(), net.weights), { w: [[1, -1.25], [3, 2]] });
  assertClose(fx.gradient((m) => m([[2, 3]]).sum(), net)[0].weights.w, [2, 2, 3, 3]);
  net.weights.w = fx.tensor([[1.1, -1.2], [255, 2]]);
  assertClose((await fx.loadOnnx(await fx.toOnnx(net))).weights.w, [2, -1.25, 254, 2]);
});

const outside = (location, more) =>
  affine(initialiser("w", [2, 2], new Float32Array(), { location, offset: 4, ...more }));
const EXTERNAL = new Uint8Array(Float32Array.of(9, 1, 2, 3, 4).buffer);

test("external data is read from beside the model, and from nowhere else", () =>
  inFolder({ "secret": EXTERNAL }, async (root) => {
    const folder = join(root, "model");
    mkdirSync(folder);
    writeFileSync(join(folder, "weights.bin"), EXTERNAL);
    symlinkSync(join(root, "secret"), join(folder, "link"));
    const loading = (...where) => {
      writeFileSync(join(folder, "model.onnx"), outside(...where));
      return fx.loadOnnx(join(folder, "model.onnx"));
    };
    const net = await loading("weights.bin");
    assertValues((await fx.loadOnnx(await fx.toOnnx(net)))([[1, 1]]), [[-4, -6]]);
    for (const location of ["../secret", join(root, "secret"), "link", "..\\secret", `file://${root}/secret`, ""]) {
      await assert.rejects(loading(location), /is not beside the file that names it/);
    }
    await assert.rejects(loading("absent"), /needs "absent" beside it, which is missing/);
    await assert.rejects(loading("weights.bin", { offset: 8 }), /"weights.bin" is cut off/);
    await assert.rejects(fx.loadOnnx(outside("weights.bin")), /give its path or URL/);
  }));

test("a model and its external data load from a server", async () => {
  const server = await serve({ "models/model.onnx": outside("w #1.bin"), "models/w%20%231.bin": EXTERNAL });
  try {
    assertValues((await fx.loadOnnx(`${server.origin}/models/model.onnx`))([[1, 1]]), [[-4, -6]]);
  } finally {
    server.close();
  }
});

function nested(depth) {
  const branch = depth === 0 ? graph([], ["x"], []) : graph([], [`y${depth - 1}`], [nested(depth - 1)]);
  return node("If", ["x"], [`y${depth}`], {
    then_branch: { graph: branch },
    else_branch: { graph: graph([], ["x"], []) },
  });
}

const loadAndCall = (bytes, ...inputs) => async () => (await fx.loadOnnx(bytes))(...inputs);
const text = (contents) => new TextEncoder().encode(contents);
const adding = (stored) => model([["x", INT64]], ["y"], [node("Add", ["x", "w"], ["y"])], [stored]);

testRefusals("ONNX", [
  [
    loadAndCall(
      model(["x"], ["c"], [node("Det", ["x"], ["a"]), node("my.Op", ["a"], ["b"]), node("Det", ["b"], ["c"])]),
    ),
    /not supported: Det \("the a", "the c"\); my.Op \("the b"\)/,
  ],
  [loadAndCall(text("version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n")), /Git LFS/],
  [loadAndCall(new Uint8Array()), /no graph/],
  [loadAndCall(affine().slice(0, 60)), /cut off/],
  [loadAndCall(model(["x"], ["a"], [node("Neg", ["b"], ["a"]), node("Neg", ["a"], ["b"])])), /a cycle through Neg/],
  [loadAndCall(model(["x"], ["a"], [node("Neg", ["b"], ["a"])])), /"b" is used, and never defined/],
  [loadAndCall(affine(initialiser("w", [2, 2], new Float32Array(3)))), /"w" is F32 \[2, 2\].*16 bytes, but it has 12/],
  [loadAndCall(affine(initialiser("w", [2, 2], new Float32Array(5)))), /"w" is F32 \[2, 2\].*16 bytes, but it has 20/],
  [loadAndCall(affine(initialiser("w", [2 ** 20, 2 ** 20], new Float32Array(1)))), /limit of 2 GB/],
  [loadAndCall(model([["x", BOOL]], ["y40"], [nested(40)])), /nested past the limit of 32/],
  [loadAndCall(adding(int64s("w", [2 ** 40]))), /"w" holds 1099511627776, which does not fit/],
  [loadAndCall(adding(int64s("w", [1])), BigInt64Array.of(2n ** 40n)), /int32/],
  [loadAndCall(adding(int64s("w", [1])), fx.tensor([0.5])), /input "x": expected whole numbers/],
  [loadAndCall(affine(), fx.ones([1, 3])), /input "x": expected shape \[any, 2\], got \[1, 3\]/],
  [loadAndCall(affine()), /expected the inputs x, got 0/],
  [loadAndCall(affine(floats("w", fx.ones([3, 2]))), fx.ones([1, 2])), /MatMul node "the inner": .*\[3, 2\]/],
  [loadAndCall(model(["x"], ["y"], [node("Relu", ["x"], ["y"], { novel: 1 })]), fx.ones([1])), /attribute "novel"/],
  [async () => (await fx.loadOnnx(affine())).run({ z: fx.ones([1, 2]) }), /The inputs are \{ x \}/],
  [() => fx.loadOnnx(affine(), { outputs: ["pooled"] }), /no value "pooled"; its last are "inner", "y"/],
  [() => fx.toOnnx(new fx.Dense(2, 2)), /expected a model from loadOnnx/],
]);

test("a mutated file runs or is refused, and never fails in some other way", SLOW, async () => {
  const rng = new fx.Rng(7);
  let failures = 0;
  for (const name of EXPORTS) {
    const original = readFileSync(exported(name));
    for (const [place, value, kind] of fx.randInt(0, 1 << 20, [150, 3], { rng }).toArray()) {
      const at = place % original.length;
      const bytes = kind % 8 === 0 ? original.subarray(0, at) : Uint8Array.from(original).with(at, value);
      try {
        const net = await fx.loadOnnx(bytes);
        fx.dispose([net(expected[`${name}/x0`]), net]);
      } catch (error) {
        assert.equal(error.constructor.name, "InputError", `${name}, byte ${at}: ${error.stack}`);
        failures++;
      }
    }
  }
  assert.ok(failures > 200 && failures < 800, `${failures} were refused`);
  await assertNear(
    (await fx.loadOnnx(exported("resnet")))(expected["resnet/x0"]),
    expected["resnet/y0"],
    1e-4,
    "output",
  );
});

test("a sequence is refused as an output, and so is a position past its end", async () => {
  const nodes = [node("SplitToSequence", ["x"], ["rows"]), node("SequenceAt", ["rows", "third"], ["y"])];
  const bytes = model(AFFINE, ["y"], nodes, [int64s("third", [2], [])]);
  const [whole, cut] = [await fx.loadOnnx(bytes), await fx.loadOnnx(bytes, { outputs: ["rows"] })];
  assertValues(whole([[1, 2], [3, 4], [5, 6]]), [[5, 6]]);
  assert.throws(() => whole([[1, 2], [3, 4]]), /SequenceAt.*2 is out of range for a sequence of 2/);
  assert.throws(() => cut([[1, 2]]), /"rows" is a sequence/);
});

test("GroupQueryAttention refuses lengths that its cache does not hold", async () => {
  const inputs = ["x", "x", "x", "past", "past", "lasts", "total"];
  const nodes = [node("com.microsoft.GroupQueryAttention", inputs, ["y"], { num_heads: 1, kv_num_heads: 1 })];
  const net = await fx.loadOnnx(model(["x", "past", "lasts"], ["y"], nodes, [int64s("total", [3], [])]));
  const after = (last) => net(fx.ones([1, 1, 2]), fx.ones([1, 1, 2, 2]), fx.tensor([last], { dtype: "int32" }));
  assertValues(after(2), [[[1, 1]]]);
  assert.throws(() => after(3), /seqlens_k must be each row's length less 1/);
});
