import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import * as fx from "../../mod.ts";
import { serve } from "../../tools/browser.ts";
import { blank, NOTES, trained } from "../support/checkpoint.ts";
import { assertClose } from "../support/close.ts";
import { device, testOnGpu } from "../support/gpu.ts";
import { commandFor, evaluate, inFolder, MOD, SLOW, testOnEachRuntime, THIS_RUNTIME } from "../support/processes.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

const { Chain, Dense, load, loadModel, save, tensor, toSafetensors } = fx;
const FILES = ["--allow-read", "--allow-write"];

function assertTrained({ model: { layers }, state, rng, epoch, notes }) {
  assertClose(layers[0].weight, [0.9, 1.9, 2.9, 3.9]);
  assert.equal(layers[3].weight, layers[0].weight);
  assertValues(layers[1].mean, [0.5, 0.5]);
  const { weight, bias } = state.layers[0];
  const adam = (record) => record.rule.rules[1];
  assertClose([weight.state[1].m.toArray(), weight.state[1].v.toArray()], [Array(4).fill(0.2), Array(4).fill(0.004)]);
  assert.deepEqual([adam(weight).eta, adam(weight).beta, weight.frozen, bias.frozen], [0.1, [0.9, 0.999], false, true]);
  assert.deepEqual([adam(state.layers[1].gamma).eta, adam(state.layers[1].gamma).beta], [0.25, [0.5, 0.75]]);
  assert.deepEqual([rng instanceof fx.Rng, rng.seed, rng.draws, epoch, notes], [true, 42, 3, 7, NOTES]);
}

test("a version 1 checkpoint opens, into a tree or alone", async () => {
  const fixture = new URL("../fixtures/version_1.safetensors", import.meta.url);
  assertTrained(await load(fixture, blank()));
  assertTrained(await load(fixture));
});

test("a checkpoint comes back from a path, a URL or bytes", async () => {
  await inFolder({}, async (folder) => {
    const path = join(folder, "run 1.safetensors");
    await save(pathToFileURL(path), trained());
    const bytes = readFileSync(path);
    const site = await serve({ run: bytes });
    try {
      for (const source of [path, pathToFileURL(path), bytes, `${site.origin}/run`]) {
        assertTrained(await load(source, blank()));
      }
    } finally {
      site.close();
    }
    assert.deepEqual(readdirSync(folder), ["run 1.safetensors"]);
  });
});

test("load fills lists and streams in place, and leaves the caller's rule alone", async () => {
  const make = (eta, history) => {
    const model = new Dense(1, 1);
    const rule = new fx.Descent(eta);
    return [rule, { model, state: fx.setup(rule, model), history, rng: new fx.Rng(history.length) }];
  };
  const history = [];
  const [rule, into] = make(0.1, history);
  const { rng } = into;
  await load(await toSafetensors(make(0.5, [{ loss: 2 }, { loss: 1 }])[1]), into);
  assert.deepEqual([history, rng.seed, rule.eta, into.state.weight.rule.eta], [
    [{ loss: 2 }, { loss: 1 }],
    2,
    0.1,
    0.5,
  ]);
});

test("the model alone can be taken from a checkpoint, and a Recur's place in a sequence is not saved", async () => {
  const { model } = await load(await toSafetensors(trained()), { model: blank().model }, { partial: true });
  assertClose(model.layers[0].weight, [0.9, 1.9, 2.9, 3.9]);
  const used = new fx.Recur(new fx.LSTMCell(2, 3));
  used(fx.ones([2]));
  assert.equal((await load(await toSafetensors(used), new fx.Recur(new fx.LSTMCell(2, 3)))).state, null);
});

test("save writes the values that the tree had when it was called", async () => {
  const x = tensor([1, 2]);
  const bytes = toSafetensors({ x });
  x.assign(0);
  assertValues(fx.fromSafetensors(await bytes).x, [1, 2]);
});

test("loadModel copies from a model, a plain tree or named tensors, and the copies are independent", async () => {
  const source = trained().model;
  const bytes = await toSafetensors(source);
  for (const from of [source, await load(bytes), fx.fromSafetensors(bytes)]) {
    const model = loadModel(blank().model, from);
    assertValues(model.layers[1].mean, [0.5, 0.5]);
    fx.update(fx.setup(new fx.Descent(1), model), model, {
      layers: [{ weight: fx.ones([2, 2]), bias: null }, null, null, null],
    });
    assertClose(model.layers[3].weight, [-0.1, 0.9, 1.9, 2.9]);
    assertClose(source.layers[0].weight, [0.9, 1.9, 2.9, 3.9]);
  }
  assertValues(loadModel(new Dense(fx.ones([1, 1]), fx.ones([1])), new Dense(1, 1, { bias: false })).bias, [0]);
  const head = new Dense(2, 5);
  const filter = (name) => name.startsWith("layers.0.");
  assertClose(loadModel(new Chain(new Dense(2, 2), head), source, { filter }).layers[0].weight, [0.9, 1.9, 2.9, 3.9]);
});

const reload = async (saved, into) => load(await toSafetensors(saved), into);
testRefusals("saving", [
  [() => reload(new Dense(2, 3), new Dense(3, 2)), /"weight" is \[2, 3\] in the model, but got \[3, 2\]/],
  [() => reload({ a: tensor(1), b: tensor(2) }, { a: tensor(1), c: tensor(2) }), /missing "c"; unused "b"/],
  [() => reload({ a: tensor(1) }, { a: tensor(1), epoch: 0 }), /missing "epoch"/],
  [() => reload({ a: tensor(1), epoch: 3 }, { a: tensor(1) }), /unused "epoch".*partial/],
  [
    () => reload({ a: tensor(1.5) }, { a: tensor(Int32Array.of(1)).reshape([]) }),
    /int32 in the model, but got float32/,
  ],
  [() => reload({ rng: 3 }, { rng: new fx.Rng(1) }), /rng is an instance of Rng, but the file has 3/],
  [() => loadModel(new Dense(1, 1, { bias: false }), new Dense(1, 1)), /unused "bias"/],
  [() => toSafetensors({ "a.b": tensor(1), a: { b: tensor(2) } }), /both be called "a.b"/],
  [() => toSafetensors({ model: Promise.resolve() }), /await missing/],
  [() => toSafetensors({ pattern: /a/ }), /cannot store an instance of RegExp, at pattern/],
  [() => save(new Dense(1, 1), "model.safetensors"), /path of a file and then the tree/],
]);

test("a save that fails leaves nothing behind", () =>
  inFolder({}, async (folder) => {
    mkdirSync(join(folder, "taken"));
    await assert.rejects(save(join(folder, "taken"), blank()), /cannot write .*taken/);
    assert.deepEqual(readdirSync(folder), ["taken"]);
  }));

test("a save that is killed leaves the earlier file whole", SLOW, () => {
  const script = `import { save, tensor } from "${MOD}";
    await save("run", { x: tensor([1, 2]) });
    const x = tensor(new Float32Array(1 << 20));
    await save("run", Array.from({ length: 200 }, () => x.detach()));`;
  return inFolder({ "main.js": script }, async (cwd) => {
    const [command, ...args] = commandFor(THIS_RUNTIME, "main.js", FILES);
    const child = spawn(command, args, { cwd });
    const closed = once(child, "close");
    const writing = (names) => names.includes("run") && names.some((name) => name.endsWith(".tmp"));
    while (!writing(readdirSync(cwd)) && child.exitCode === null) {
      await new Promise((resolve) => setTimeout(resolve, 2));
    }
    child.kill("SIGKILL");
    await closed;
    assert.ok(writing(readdirSync(cwd)), "the second save was not interrupted");
    assertValues((await load(join(cwd, "run"))).x, [1, 2]);
  });
});

testOnEachRuntime(
  "a run with dropout and shuffling, resumed in a new process, ends bit for bit the same",
  (runtime) =>
    inFolder({}, async (folder) => {
      const session = (start, stop) =>
        evaluate(
          `const x = fx.randn([40, 6], { rng: new fx.Rng(5) }), y = x.sum(1).gt(0).cast("int32");
        const rng = fx.seed(${start + 1}), path = ${JSON.stringify(join(folder, "run"))};
        const model = new fx.Chain(new fx.Dense(6, 16), new fx.BatchNorm(16, fx.relu), new fx.Dropout(0.3), new fx.Dense(16, 2));
        const run = { model, state: fx.setup(new fx.Adam(0.01), model), rng, epoch: 0 };
        if (${start} > 0) await fx.load(path, run);
        for (; run.epoch < ${stop}; run.epoch++) {
          if (run.epoch === 2) fx.adjust(run.state.layers[0], 0.003);
          if (run.epoch === 3) fx.freeze(run.state.layers[3].bias);
          const data = new fx.DataLoader([x, y], { batchSize: 8, shuffle: true });
          await fx.train((m, x, y) => fx.logitCrossEntropy(m(x), y), model, data, run.state);
        }
        await fx.save(path, run);
        answer([...await fx.toSafetensors(run)]);`,
          { runtime, permissions: FILES },
        );
      const unbroken = await session(0, 10);
      assert.notDeepEqual(await session(0, 5), unbroken);
      assert.deepEqual(await session(5, 10), unbroken);
    }),
);

testOnGpu("trees save and load directly", async () => {
  const into = await load(await toSafetensors(await device(trained())), await device(blank()));
  assert.equal(fx.getDevice(into), device);
  assertTrained(await fx.cpu(into));
});

test("of saves that overlap, the last to be called wins", () =>
  inFolder({}, async (folder) => {
    const paths = [`${folder}/run.safetensors`, `${folder}/./run.safetensors`];
    const saves = [4_000_000, 400_000, 4000, 4].map((size, i) => fx.save(paths[i % 2], { x: fx.zeros([size]), i }));
    const refused = assert.rejects(fx.save(`${folder}/missing/run.safetensors`, { i: 4 }), /cannot write/);
    await Promise.all([...saves, refused]);
    assert.equal((await fx.load(paths[0])).i, 3);
  }));
