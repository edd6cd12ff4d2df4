// Runs in Chromium: the table of ops on its WebGPU, and then a small convolutional network.
import * as fx from "../../mod.ts";
import expected from "../fixtures/ops.json" with { type: "json" };
import { checkAgainstTorch } from "../support/rows.ts";
import { ops } from "../tables/ops.ts";

export default async () => {
  const device = await fx.gpuDevice({ software: true, force: true });
  const failures = [];
  for (const row of ops) {
    await checkAgainstTorch(row, expected[row.name], "float32", device).catch((error) =>
      failures.push(`${row.name}: ${error.message}`)
    );
  }

  // Stripes that run across, or down.
  fx.seed(1);
  const labels = fx.arange(64).lt(32);
  const stripes = fx.randn([64, 1, 1, 8]).broadcastTo([64, 1, 8, 8]);
  const images = fx.where(labels.reshape([-1, 1, 1, 1]), stripes, stripes.transpose([0, 1, 3, 2]));
  const layers = [
    new fx.Conv([3, 3], 1, 12, fx.relu),
    new fx.BatchNorm(12),
    new fx.MaxPool([2, 2]),
    fx.flatten,
    new fx.Dense(108, 2),
  ];
  const [model, x, y] = await device([new fx.Chain(...layers), images, labels.cast("int32")]);
  await fx.train((m, x, y) => fx.logitCrossEntropy(m(x), y), model, [[x, y]], new fx.Adam(0.02), { epochs: 30 });
  return { rows: ops.length, failures, accuracy: (await fx.cpu(fx.accuracy(model(x), y))).item() };
};
