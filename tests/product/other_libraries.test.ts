// Tensors and models among other libraries: test frameworks, Vue, and code from other realms.
import { equals, iterableEquality } from "@jest/expect-utils";
import { reactive, ref } from "@vue/reactivity";
import assert from "node:assert/strict";
import { test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import { runInNewContext } from "node:vm";
import * as fx from "../../mod.ts";
import { tensor } from "../../mod.ts";
import { device, testOnGpu } from "../support/gpu.ts";
import { assertValues } from "../support/refusals.ts";

const passes = (check) => (a, b) => {
  try {
    check(a, b);
    return true;
  } catch {
    return false;
  }
};

const COMPARISONS = { "node:util": isDeepStrictEqual, Jest: (a, b) => equals(a, b, [iterableEquality]) };
if (globalThis.Bun) {
  const { expect } = await import("bun:test");
  COMPARISONS.toEqual = passes((a, b) => expect(a).toEqual(b));
  COMPARISONS.toStrictEqual = passes((a, b) => expect(a).toStrictEqual(b));
}

test("deep equality compares the type, the shape and the values of tensors", () => {
  const equal = [tensor([1, 2]), tensor([[1, 5], [2, 6]]).slice(null, 0), fx.tracker.param(tensor([1, 2]))];
  const unequal = [tensor([3, 4, 5]), tensor([1, 3]), tensor([[1, 2]]), tensor([1, 2], { dtype: "int32" })];
  for (const [name, same] of Object.entries(COMPARISONS)) {
    for (const x of equal) assert.ok(same({ all: [x] }, { all: [tensor([1, 2])] }), `${name}: ${x}`);
    for (const x of unequal) assert.ok(!same({ all: [x] }, { all: [tensor([1, 2])] }), `${name}: ${x}`);
    assert.ok(!same(new fx.Dense(2, 2), new fx.Dense(2, 2)), name);
    assert.ok(!same(fx.oneHotBatch([0], 2), fx.oneHotBatch([1], 2)), name);
  }
});

testOnGpu("deep equality does not pass for tensors that it cannot read", async () => {
  const [a, b] = await device([tensor([1]), tensor([2])]);
  assert.throws(() => assert.deepEqual(a, b), /await cpu/);
});

const WRAPPERS = {
  ref: (value) => ref(value).value,
  reactive: (value) => reactive({ value }).value,
  "a bare proxy": (value) => new Proxy(value, {}),
};

test("tensors, models, states and loaders work behind proxies", async () => {
  for (const [name, wrap] of Object.entries(WRAPPERS)) {
    const x = wrap(tensor([1, 2]));
    assertValues(x.add(x).mul(tensor(2).mul(x)), [4, 16], name);
    assertValues(fx.scope(() => wrap(x.neg())), [-1, -2], name);
    assertValues(x.assign(3), [3, 3], name);
    assert.equal(String(x), "Tensor float32 [2] [3, 3]");

    const model = wrap({ net: new fx.Dense(tensor([[2]]), false) });
    const state = wrap(fx.setup(new fx.Momentum(0.5, 0), model));
    const data = wrap(new fx.DataLoader([tensor([[1], [2]])], { rng: wrap(new fx.Rng(1)), shuffle: true }));
    await fx.train((m, x) => m.net(x).sum(), model, data, state, wrap({ schedule: 0.5 }));
    assertValues((await fx.load(await fx.toSafetensors(model))).net.weight, [[0.5]], name);
  }
});

const foreign = (source, names = {}) => runInNewContext(`(${source})`, names);

test("typed arrays and options from another realm are as from this one", () => {
  const types = { Float64Array: "float64", Float32Array: "float32", Uint8Array: "uint8", Int16Array: "int32" };
  for (const [name, dtype] of Object.entries(types)) {
    assert.deepEqual(tensor(foreign(`new ${name}([1, 2])`)), tensor([1, 2], { dtype }), name);
  }
  assert.deepEqual(fx.zeros(foreign("[2]"), foreign("{ dtype: 'int32' }")), tensor(new Int32Array(2)));
  assert.equal(new fx.Adam(foreign("{ eta: 0.5 }")).eta, 0.5);
  assert.equal(new fx.Dense(1, 1, foreign("{ bias: false }")).bias, null);
  assert.throws(() => fx.zeros([1], foreign("new (class Options {})")), /expected options/);
});

test("trees, bytes and promises from another realm are as from this one", async () => {
  const tree = (w, day) =>
    foreign(`{ byName: new Map([["w", w]]), day: new Date(${day}), tags: new Set([${day}]), list: [${day}] }`, { w });
  assertValues(fx.gradient((t) => t.byName.get("w").square(), tree(tensor(3), 0))[0].byName.get("w"), 6);

  const bytes = foreign("Uint8Array.from(bytes)", { bytes: await fx.toSafetensors(tree(tensor(3), 7)) });
  for (const source of [bytes, bytes.buffer]) {
    const { byName, day, tags, list } = await fx.load(source, tree(tensor(0), 0));
    assert.deepEqual([byName.get("w").item(), day.getTime(), [...tags], [...list]], [3, 7, [7], [7]]);
    assertValues(fx.fromSafetensors(source)["byName.w"], 3);
  }

  const items = [];
  const data = foreign("{ length: 2, get: async (i) => i }");
  for await (const [item] of new fx.DataLoader(data, { collate: false })) items.push(item);
  assert.deepEqual(items, [0, 1]);
});
