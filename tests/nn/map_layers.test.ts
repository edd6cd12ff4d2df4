import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { mapLayers, tensor } from "../../mod.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

const times = (factor) => new fx.Dense(tensor([[factor]]), false);

class Shifted extends fx.Layer {
  shift = tensor([10]);
  constructor(public inner) {
    super();
  }
  forward(x) {
    return this.inner(x).add(this.shift);
  }
}

const shiftDense = (layer) => layer instanceof fx.Dense ? new Shifted(layer) : layer;

test("each layer is given once, inner ones first, with its first path", () => {
  const shared = new fx.Chain(times(2));
  const paths = [];
  const note = (layer, path) => (paths.push(path.join(".")), shiftDense(layer));
  mapLayers(note, {
    a: new fx.Chain({ first: shared, act: fx.relu }),
    b: new Map([["k", times(3)], ["again", shared]]),
  });
  assert.deepEqual(paths, ["a.layers.first.layers.0", "a.layers.first", "a", "b.k"]);
  assertValues(mapLayers(shiftDense, times(2))(tensor([1])), [12]);
});

test("the result is a copy that keeps its ties, even where the function changes a layer", () => {
  const layer = times(2);
  const model = new fx.Chain(layer, layer, new fx.Dense(layer.weight, false));
  const mapped = mapLayers((part) => {
    if (part instanceof fx.Dense) part.bias = tensor([1]);
    return shiftDense(part);
  }, model);
  const [first, second, third] = mapped.layers;
  assert.ok(first === second && first.inner.weight === third.inner.weight);
  first.inner.weight.assign(1);
  assertValues(mapped(tensor([1])), [34]);
  assertValues(model(tensor([1])), [8]);
});

class ByField extends fx.Layer {
  dense = times(2);
  run = (x) => this.dense(x);
  forward(x) {
    return this.run(x);
  }
}

function byVariable() {
  const dense = times(2);
  return new (class extends fx.Layer {
    dense = dense;
    run = (x) => dense(x);
    forward(x) {
      return this.run(x);
    }
  })();
}

testOnEachDevice("closures follow the layers that replace theirs, through a move and a step", async (device) => {
  for (const model of [new ByField(), byVariable()]) {
    const [mapped, x] = await device([mapLayers(shiftDense, model), tensor([3])]);
    assert.deepEqual(await valuesOf(fx.trainStep((m) => m(x).sum(), mapped, [], fx.setup(new fx.Descent(1), mapped))), [
      16,
    ]);
    assert.deepEqual(await valuesOf(mapped(x)), [-3 + 9]);
    assertValues(model(tensor([3])), [6]);
  }
});

test("a closure works when its own layer is wrapped too, again and again", () => {
  const shiftAll = (layer) => layer instanceof Shifted ? layer : new Shifted(layer);
  for (const model of [new ByField(), byVariable()]) {
    const once = mapLayers(shiftAll, model);
    assertValues(once(tensor([3])), [26]);
    assertValues(mapLayers(shiftAll, fx.copy(once))(tensor([3])), [46]);
  }
});

test("a plain function may replace a layer, or a closure", () => {
  const negate = (x) => x.neg();
  for (const model of [new ByField(), byVariable()]) {
    const mapped = mapLayers((layer) => layer instanceof fx.Dense ? negate : layer, model);
    assert.equal(mapped.dense.toString(), negate.toString());
    assertValues(mapped(tensor([3])), [-3]);
    assertValues(
      mapLayers((layer) => "run" in layer ? Object.assign(layer, { run: fx.relu }) : layer, model)(tensor([3])),
      [3],
    );
  }
});

test("closures follow in a model that has no tensor", () => {
  class Noisy extends fx.Layer {
    dropout = new fx.Dropout(0.5);
    run = (x) => this.dropout(x);
    forward(x) {
      return this.run(x);
    }
  }
  assertValues(mapLayers((layer) => layer instanceof fx.Dropout ? times(5) : layer, new Noisy())(tensor([1])), [5]);
});

testRefusals("mapLayers", [
  [() => mapLayers(times(1), shiftDense), /function comes first/],
  [() => mapLayers(shiftDense, Promise.resolve()), /await/],
  [() => mapLayers(() => {}, new fx.Chain(times(1))), /got undefined for layers\.0; to keep a layer, return it/],
]);
