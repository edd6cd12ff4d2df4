// Trains, and reports on the threads that helped.
import * as fx from "../../mod.ts";

export default async () => {
  const problems = [];
  const Original = Worker;
  let workers = 0;
  console.warn = (...parts) => problems.push(parts.join(" "));
  globalThis.Worker = class extends Original {
    constructor(url) {
      super(url);
      workers++;
    }
  };
  fx.configure({ threads: 2 });
  fx.seed(1);
  const x = fx.randn([512, 64]);
  const y = x.sum(1).gt(0).cast("int32");
  const model = new fx.Chain(new fx.Dense(64, 256, fx.relu), new fx.Dense(256, 2));
  await fx.train((m) => fx.logitCrossEntropy(m(x), y), model, [[]], new fx.Adam(0.01), { epochs: 200 });
  const copy = await fx.load(await fx.toSafetensors(model));
  return {
    workers,
    problems,
    threads: fx.info().threads,
    accuracy: fx.accuracy(model(x), y).item(),
    bias: copy.layers[1].bias.shape,
  };
};
