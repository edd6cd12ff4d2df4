import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";

const { minimise, tensor } = fx;
const doubles = (values) => tensor(values, { dtype: "float64" });
const valley = (size) => Array.from({ length: size }, (_, i) => i % 2 ? 1 : -1.2);

function rosenbrock(x) {
  const [a, b] = [x.slice([0, -1]), x.slice([1, null])];
  return b.sub(a.square()).square().mul(100).add(a.sub(1).square()).sum();
}

// The evaluations of torch.optim.LBFGS, with strong_wolfe, tolerance_grad=1e-7 and tolerance_change=0.
for (const [size, inPyTorch] of [[2, 46], [10, 91], [30, 189]]) {
  test(`minimise crosses Rosenbrock's valley in ${size} dimensions about as quickly as PyTorch`, async () => {
    const x = doubles(valley(size));
    let evaluations = 0;
    const { loss, converged } = await minimise((x) => (evaluations++, rosenbrock(x)), x, { iterations: 500 });
    assertClose(x.toArray(), Array(size).fill(1), 1e-6);
    assert.ok(converged && loss < 1e-13);
    assert.ok(evaluations <= 1.15 * inPyTorch, `${evaluations} evaluations`);
  });
}

testOnEachDevice("minimise fits a line by least squares, and knows when it starts there", async (device) => {
  const [model, x, y] = await device([new fx.Dense(1, 1), tensor([[0], [1], [2]]), tensor([[10], [30], [20]])]);
  for (let run = 0; run < 2; run++) {
    const { loss, converged } = await minimise((m) => fx.mse(m(x), y), model);
    assertClose([...await valuesOf(model.weight), ...await valuesOf(model.bias)], [5, 15], 1e-3);
    assertClose([loss], [50]);
    assert.ok(converged);
  }
});

test("minimise keeps ties and types, and leaves what does not train or is not used", async () => {
  const tied = tensor([0]);
  const fixed = { value: tensor([4]), trainable: () => [] };
  const model = { a: tied, b: tied, wide: doubles([0]), unused: tensor([7]), fixed };
  await minimise((m) => m.a.add(m.b).sub(m.fixed.value).square().add(m.wide.sub(3).square()).sum(), model);
  assert.ok(model.a === tied && model.b === tied);
  assertClose([tied, model.wide, model.unused, fixed.value].map((x) => x.item()), [2, 3, 7, 4]);
  assert.deepEqual([tied.dtype, model.wide.dtype], ["float32", "float64"]);
});

testOnEachDevice("minimise backs off from NaN and from an InputError", async (device) => {
  const table = await device(tensor([0]));
  const barrier = (x) => x.mul(100).sub(x.log()).sum();
  const indexed = (x) => x.sub(0.01).square().add(table.take(x.lt(0).cast("int32"))).sum();
  for (const loss of [barrier, indexed]) {
    const x = await device(tensor([0.5]));
    assert.ok((await minimise(loss, x)).converged);
    assertClose(await valuesOf(x), [0.01]);
  }
});

test("minimise undoes what a failed trial wrote to the model", async () => {
  const model = { x: tensor(0.5), state: { total: tensor(0), trainable: () => [] } };
  await minimise(({ x, state }) => {
    state.total.assign(state.total.add(x.detach().log()));
    return x.mul(100).sub(x.log());
  }, model);
  assert.ok(model.state.total.item() < 0);
});

test("minimise does not claim to converge on a slope, at a wall, with a wrong gradient or out of steps", async () => {
  const wrong = (x) => x.detach().square().mul(2).sub(x.square());
  for (const loss of [(x) => x.neg(), (x) => fx.where(x.gt(0), x, NaN), wrong]) {
    assert.equal((await minimise(loss, tensor(1), { iterations: 10 })).converged, false);
  }
  const { iterations, converged } = await minimise(rosenbrock, doubles(valley(2)), { iterations: 3 });
  assert.deepEqual([iterations, converged], [3, false]);
});

test("minimise leaves the best point when the loss fails", async () => {
  const x = doubles(valley(2));
  const seen = [];
  const failing = (x) => {
    if (seen.length === 8) throw new RangeError("broken");
    seen.push(rosenbrock(x).item());
    return rosenbrock(x);
  };
  await assert.rejects(minimise(failing, x), RangeError);
  assert.equal(rosenbrock(x).item(), Math.min(...seen));
});

test("minimise refuses a bad start and bad arguments", async () => {
  const x = tensor([0]);
  const refuses = (says, ...args) => assert.rejects(minimise(...args), { name: "InputError", message: says });
  await refuses(/the loss at the start is -Infinity/, (x) => x.log().sum(), x);
  await refuses(/the gradient at the start is not finite/, (x) => x.sqrt().sum(), x);
  await refuses(/reshape/, (x) => x.reshape([5]), x);
  await refuses(/does not depend/, () => tensor(1), x);
  await refuses(/float tensors to train/, (x) => x, 3);
  await refuses(/unknown option "steps"/, (x) => x, x, { steps: 1 });
  await refuses(/iterations must be/, (x) => x, x, { iterations: Infinity });
  assert.equal(x.item(), 0);
});

test("minimise lets timers run, and frees what it makes", async () => {
  const x = doubles(valley(2));
  const made = [];
  let hasRun = false;
  setTimeout(() => hasRun = true);
  await minimise(
    (x) => {
      for (const end = performance.now() + 5; performance.now() < end;);
      made.push(rosenbrock(x));
      return made.at(-1);
    },
    x,
    { iterations: 8 },
  );
  assert.ok(hasRun);
  assert.ok(made.every((t) => t.released));
  assert.equal(x.view.storage.owners, 1);
});
