import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { dispose, gradient, info, keep, scope, tensor } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { evaluate, SLOW, thoroughly } from "../support/processes.ts";
import { assertValues } from "../support/refusals.ts";

const RELEASED = /released.*return it.*keep\(\)/;
const MB = 2 ** 20;

test("a tensor can be used twice and is still readable", () => {
  const x = tensor([1, 2]);
  assertValues(x.mul(x).add(x), [2, 6]);
  assertValues(x, [1, 2]);
});

test("a scope releases what it made, but for what it returns or keeps", () => {
  class Box {
    constructor(public content) {}
  }
  const outer = tensor([1, 2]);
  let lost;
  let kept;
  const result = scope(() => {
    lost = outer.add(1);
    kept = scope(() => keep(outer.add(2)));
    const cycle = { set: new Set([outer.add(3)]) };
    cycle.self = cycle;
    return [new Box(new Map([["view", lost.slice([0, 1])]])), cycle, new fx.Dense(1, 1)];
  });
  assert.throws(() => lost.add(1), RELEASED);
  assert.match(String(lost), /released/);
  assertValues(kept, [3, 4]);
  assertValues(result[0].content.get("view"), [2]);
  assertValues([...result[1].set][0], [4, 5]);
  assertValues(result[2](tensor([0])), [0]);
  assertValues(outer, [1, 2]);
});

test("gradient, trainStep, a layer call and a failing scope all release", () => {
  const made = [];
  const note = (x) => (made.push(x.add(1)), x);
  const x = tensor([1, 2]);
  const model = new fx.Chain(new fx.Dense(2, 1), note);
  model(x);
  gradient((x) => note(x).sum(), x);
  fx.trainStep((m, x) => note(m.layers[0](x)).sum(), model, x, fx.setup(new fx.Descent(), model));
  assert.throws(() => scope(() => note(x).sum(5)), /axis/);
  assert.equal(made.length, 4);
  for (const t of made) assert.throws(() => t.data(), RELEASED);
});

test("an assignment to an outer tensor lasts", () => {
  const total = tensor([0, 0]);
  const model = { w: tensor([1, 2]) };
  scope(() => void total.assign(total.add(1)));
  gradient((m) => (total.assign(total.add(m.w)), m.w.assign(m.w.mul(2)).sum()), model);
  assertValues(total, [2, 3]);
  assertValues(model.w, [2, 4]);
});

test("using and dispose free early", () => {
  let seen;
  {
    using t = tensor([1, 2]);
    seen = t;
  }
  assert.throws(() => seen.data(), RELEASED);
  dispose([seen, seen]);
});

test("tensors last across awaits, and a read outlives its tensor", async () => {
  const task = async (value, delay) => {
    const t = tensor([value]).add(1);
    await new Promise((resolve) => setTimeout(resolve, delay));
    return t.toArray();
  };
  assert.deepEqual(await Promise.all([task(1, 5), task(2, 1), scope(() => task(3, 3))]), [[2], [3], [4]]);
  const t = tensor([7, 8]);
  const pending = t.read();
  dispose(t);
  fx.zeros([2]);
  assert.deepEqual([...await pending], [7, 8]);
});

test("after training and disposing, live bytes are back where they began", async () => {
  const [before, during, after] = await evaluate(`
    const x = fx.randn([8, 4]), y = fx.randn([8, 2]), before = fx.info().liveBytes;
    const model = new fx.Chain(new fx.Dense(4, 8, fx.relu), new fx.Dense(8, 2)), state = fx.setup(new fx.Adam(), model);
    for (let i = 0; i < 3; i++) fx.trainStep((m) => fx.mse(m(x), y), model, [], state);
    try { fx.gradient((m) => m(x), model); } catch {}
    const during = fx.info().liveBytes;
    fx.dispose([model, state]);
    answer([before, during, fx.info().liveBytes]);`);
  assert.deepEqual([during - before, after], [3 * 58 * 4, before]);
});

thoroughly(test)("memory levels off under 700 MB in loops that never yield", SLOW, async () => {
  const [first, second] = await evaluate(
    `const model = new fx.Chain(new fx.Dense(32, 64, fx.relu), new fx.Dense(64, 256)), state = fx.setup(new fx.Adam(), model);
    const x = fx.randn([16, 32]), y = fx.randn([16, 256]), early = x.add(1), many = x.repeat(4, 0);
    const round = () => {
      let peak = 0;
      const sample = (i) => i % 100 || (peak = Math.max(peak, process.memoryUsage.rss()));
      for (let i = 0; i < 10000; i++) fx.trainStep((m) => fx.mse(m(x), y), model, [], state), sample(i);
      for (let i = 0; i < 10000; i++) model(many).mul(2).add(1), sample(i);
      return { peak, heap: fx.info().heapBytes, intact: early.allClose(x.add(1)) };
    };
    answer([round(), round()]);`,
    { before: 'import process from "node:process";' },
  );
  // Each round makes 2 GB of garbage. How much of it lingers is the collector's choice: Bun's leaves the most.
  assert.ok(first.intact && second.intact);
  assert.ok(first.peak < 700 * MB && second.peak < 700 * MB, `peaks of ${first.peak} and ${second.peak}`);
  assert.ok(second.peak < first.peak + 150 * MB, `the peak rose from ${first.peak} to ${second.peak}`);
  assert.equal(second.heap, first.heap);
});

test("the heap levels off over a thousand shapes", SLOW, async () => {
  const heaps = await evaluate(`answer([0, 1, 2, 3].map(() => {
    for (let i = 1; i <= 1000; i++) fx.ones([i, 1 + i * 37 % 100]).add(1).sum(0);
    return fx.info().heapBytes;
  }));`);
  assert.ok(heaps[3] <= heaps[1] + 4 * MB && heaps[3] < 64 * MB, `${heaps}`);
});

thoroughly(test)("tensors work above 2 GiB, and running out of memory is an ordinary error", SLOW, async () => {
  const result = await evaluate(`
    fx.configure({ threads: 2 });
    const refusal = (f) => { try { f(); } catch (error) { return error.message; } };
    answer(fx.scope(() => {
      const ballast = fx.zeros([2 ** 29]), high = fx.full([512, 512], 3), product = high.matmul(high.T);
      return {
        heap: fx.info().heapBytes,
        sums: [high.sum(), product.mean(), fx.softmax(high).sum(), high.T.add(high).take([511]).sum(), ballast.slice(-1)].map((t) => t.item()),
        refusals: [refusal(() => fx.zeros([2 ** 29])), refusal(() => fx.rand([1e6, 1e6])), refusal(() => fx.arange(1e12))],
        next: high.add(1).mean().item(),
      };
    }));`);
  assert.ok(result.heap > 2 ** 31);
  assert.deepEqual([result.sums, result.next], [[3 * 512 * 512, 9 * 512, 512, 6 * 512, 0], 4]);
  for (const message of result.refusals) assert.match(message, /out of memory.*4 GB/i);
});

test("a data set stays outside the heap while batches are drawn from it", () => {
  const data = tensor(Float32Array.from({ length: 4_000_000 }, (_, i) => i), { shape: [4000, 1000] });
  const before = info().liveBytes;
  assertValues(fx.getObs(data, [3999, 2]).slice(null, 1), [3_999_001, 2001]);
  assert.equal(data.slice([10, 12]).max().item(), 11_999);
  assert.ok(info().liveBytes < before + MB);
});

/** The peak of the heap, in MB, in a process that runs `program`. */
function heapAfter(program) {
  return evaluate(`${program}; answer(fx.info().heapBytes / 2 ** 20)`);
}

test("the gradient of long attention takes memory linear in the length", SLOW, async () => {
  const megabytes = await heapAfter(`
    const mask = fx.rand([4096]).lt(0.9);
    const options = { nHeads: 4, causal: true, mask, dropout: new fx.Dropout(0.1) };
    fx.gradient((x) => fx.dotProductAttention(x, x, x, options)[0].sum(), fx.randn([1, 4096, 32]))`);
  assert.ok(megabytes < 32, `${megabytes} MB, where the weights would take 256`);
});

test("a prediction's memory follows its widest layer, whoever wrote the layers", SLOW, async () => {
  const through = (layer) =>
    heapAfter(`new fx.Chain(...Array.from({ length: 60 }, () => ${layer}))(fx.randn([1 << 18, 4]))`);
  const block =
    "new fx.SkipConnection(new fx.Chain(new fx.Dense(4, 4, fx.gelu), new fx.LayerNorm(4)), (y, x) => y.add(x))";
  assert.ok(await through(block) < 48);
  assert.ok(await through("new (class extends fx.Layer { forward(x) { return x.sin().cos(); } })()") < 100);
});

test("what a user's function keeps from the middle of a large Chain lasts until the outermost call ends", () => {
  const seen = [];
  const double = () => new fx.Scale(fx.full([4], 2), false);
  const spy = (x) => (seen.push(x), x);
  const middle = Array.from({ length: 20 }, () => [double(), spy, new fx.Dropout(0.5), double()]).flat();
  const model = new fx.Chain(...middle, () => fx.stack(seen.map((x) => x.slice(-1, -1))));
  const x = fx.ones([1 << 18, 4]);
  assertValues(model(x), Array.from({ length: 20 }, (_, i) => 2 * 4 ** i));
  assertValues(x.slice(0), [1, 1, 1, 1]);
});

test("attention's weights can be read long after the call, and after its inputs have changed", () => {
  const q = tensor([[0], [Math.log(3)]]);
  const [, weights] = fx.dotProductAttention(q, tensor([[0], [1]]), q);
  fx.update(fx.setup(new fx.Descent(1), q), q, fx.ones([2, 1]));
  dispose(q);
  assertClose(weights, [0.5, 0.5, 0.25, 0.75]);
});

test("an embedding's gradient is not written out for a step, and gives the step that a dense one does", () => {
  const ids = tensor([[3, 70_000, 3], [9, 3, 99_999]]);
  const loss = (m) => m(ids).sin().sum().add(m(ids.slice(0)).square().sum());
  const [lazy, dense] = [false, true].map((writtenOut) => {
    fx.seed(1);
    const model = new fx.Embedding(100_000, 8);
    const state = fx.setup(new fx.AdamW(0.1, [0.9, 0.99], 0.1), model);
    for (let step = 0; step < 3; step++) {
      scope(() => {
        model.weight.sum();
        const before = info().liveBytes;
        const [{ weight }] = gradient(loss, model);
        assert.ok(info().liveBytes - before < MB / 4);
        fx.update(state, model, { weight: writtenOut ? weight.mul(1) : weight });
      });
    }
    return model.weight;
  });
  assert.ok(lazy.allClose(dense, { rtol: 0, atol: 0 }));
});
