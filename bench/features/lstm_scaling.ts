// What ten times the sequence length costs an LSTM's training step, in time and in memory.
import { customGradient, gradient, info, LSTM, randn } from "../../mod.ts";
import { median } from "../timing/measure.ts";
import sizes from "../workloads/sizes.json" with { type: "json" };
import { workloads } from "../workloads/small.ts";

/** The bytes that the forward pass holds for the backward one. */
function heldBytes(steps: number): number {
  const { batch, inputs, size } = sizes.lstm;
  const layer = new LSTM(inputs, size);
  const x = randn([batch, steps, inputs]);
  const before = info().liveBytes;
  let peak = 0;
  const probe = customGradient((y) => y, (dy) => (peak = Math.max(peak, info().liveBytes - before), [dy]));
  gradient((layer, x) => probe(layer(probe(x))).sum(), layer, x);
  return peak;
}

for (const steps of [20, 200]) {
  const [short, long] = [
    await median(workloads.lstm({ ...sizes.lstm, steps })),
    await median(workloads.lstm({ ...sizes.lstm, steps: 10 * steps })),
  ];
  const memory = heldBytes(10 * steps) / heldBytes(steps);
  console.log(
    `${steps} to ${10 * steps} steps: ${(long / short).toFixed(1)} times the time, ${
      memory.toFixed(1)
    } times the memory`,
  );
}
