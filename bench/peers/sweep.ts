// Times single operations in Fluxion, forward and then backward too: `sweep.ts <patience> <names…>`.

import process from "node:process";
import * as fx from "../../mod.ts";
import { median } from "../timing/measure.ts";
import { operations } from "../workloads/operations.ts";

function make(input) {
  const { shape = input, kind } = input;
  if (typeof kind === "number") return fx.rand(shape).mul(kind).cast("int32");
  return kind === "positive" ? fx.rand(shape).add(0.5) : fx.randn(shape, { dtype: kind });
}

async function measure({ run, layer, inputs }, patience) {
  const xs = inputs.map(make);
  const dy = fx.scope(() => fx.onesLike(run(...xs)));
  // It hands dy to the backward pass, with no loss to compute.
  const seeded = fx.customGradient(() => fx.zeros([], { dtype: dy.dtype }), () => [dy]);
  const both = () => fx.gradient((m, ...xs) => seeded((m ?? run)(...xs)), layer ?? null, ...xs);
  const time = (step) => median(() => fx.scope(() => void step()), patience);
  const times = [await time(() => run(...xs)), dy.dtype.startsWith("float") ? await time(both) : null];
  fx.dispose([xs, dy]);
  return times;
}

fx.configure({ threads: fx.info().threads });
const [patience, ...names] = process.argv.slice(2);
const times = [];
for (const operation of operations()) {
  if (names.includes(operation.name)) times.push(await measure(operation, Number(patience)));
}
console.log(JSON.stringify(times));
process.exit(0);
