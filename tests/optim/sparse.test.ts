import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { valuesOf } from "../support/devices.ts";
import { device, testOnGpu } from "../support/gpu.ts";
import { testRefusals } from "../support/refusals.ts";

const RULES = [
  ...[
    "Descent",
    "Momentum",
    "Nesterov",
    "RMSProp",
    "AdaGrad",
    "AdaDelta",
    "Rprop",
    "Lion",
    "Adam",
    "RAdam",
    "NAdam",
    "OAdam",
  ],
  ...[
    "AdamW",
    "AdaMax",
    "AMSGrad",
    "AdaBelief",
    "WeightDecay",
    "SignDecay",
    "ExpDecay",
    "InvDecay",
    "ClipGrad",
    "ClipNorm",
  ],
].map((name) => new fx[name]());
const CHAINS = [
  new fx.OptimiserChain(new fx.ClipNorm(0.1), new fx.WeightDecay(0.1), new fx.Adam(0.1)),
  new fx.OptimiserChain(new fx.ClipGrad(0.5), new fx.AccumGrad(1), new fx.Momentum()),
];

/** Rows 1 and 2 are looked up twice, and then row 3, for which the first two must stand still. */
async function checkSparse(rule, rows, device) {
  fx.seed(1);
  const start = fx.randn([rows, 3], { device });
  const [table, pair] = [new fx.Embedding(fx.copy(start), { sparse: true }), new fx.Embedding(start.slice([1, 3]))];
  const [state, pairState] = [table, pair].map((model) => fx.setup(rule, model));
  const loss = (m, ids) => m(ids).sin().sum();
  for (let i = 0; i < 2; i++) {
    fx.trainStep(loss, table, [[1, 2, 1]], state);
    fx.trainStep(loss, pair, [[0, 1, 0]], pairState);
  }
  const memory = () => Promise.all(fx.trainables(state).map((moment) => valuesOf(moment.slice([0, 3]))));
  const before = await memory();
  fx.trainStep(loss, table, [[3]], state);
  assert.deepEqual(await memory(), before);
  assertClose(
    await valuesOf(table.weight.slice([1, 3])),
    await valuesOf(pair.weight),
    1e-6,
    1e-6,
    rule.constructor.name,
  );
  assert.deepEqual(
    await valuesOf(table.weight.ne(start).any(1)),
    Array.from({ length: rows }, (_, i) => Number(i >= 1 && i <= 3)),
  );
}

test("a sparse step changes only the rows that were looked up, under every rule", async () => {
  for (const rule of [...RULES, ...CHAINS]) for (const rows of [5, 50]) await checkSparse(rule, rows, fx.cpuDevice());
});

testOnGpu("a sparse step changes only the rows that were looked up", () => checkSparse(CHAINS[0], 50, device));

test("sparse updates gather rows over AccumGrad, and `updated` makes them too", () => {
  const table = new fx.Embedding(fx.ones([20, 1]), { sparse: true });
  const state = fx.setup(new fx.OptimiserChain(new fx.AccumGrad(2), new fx.WeightDecay(1), new fx.Descent(1)), table);
  const slope = (id) => fx.gradient((m) => m([id]).sum(), table)[0];
  fx.update(state, table, slope(0));
  const [, next] = fx.updated(state, table, slope(2));
  assertClose([next, table].map(({ weight }) => weight.slice([0, 4]).toArray()), [-0.5, 1, -0.5, 1, 1, 1, 1, 1]);
});

const sparse = new fx.Embedding(9, 2, { sparse: true });
testRefusals("sparse updates", [
  [
    () => fx.setup(new fx.OptimiserChain(new fx.Adam(), new fx.ClipNorm()), sparse),
    /sparse, and Adam.*first in the chain/,
  ],
  [() => fx.setup({ init: () => null, apply: (s, _, dx) => [s, dx] }, sparse), /use a built-in rule/],
]);
