// The peak memory of a training step, with and without `recompute`.
import * as fx from "../../mod.ts";

function peakOfStep(wrap: (block: fx.Layer) => fx.Layer): number {
  let peak = 0;
  const probe = fx.customGradient((x) => x, (dy) => {
    peak = Math.max(peak, fx.info().liveBytes);
    return [dy];
  });
  const block = () =>
    new fx.Chain(
      new fx.LayerNorm(128),
      new fx.Dense(128, 512, fx.gelu),
      new fx.Dropout(0.1),
      new fx.Dense(512, 128),
      probe,
    );
  return fx.scope(() => {
    const before = fx.info().liveBytes;
    const model = new fx.Chain(...Array.from({ length: 16 }, () => wrap(block())));
    fx.trainStep((m, x) => fx.mse(m(x), 0), model, [fx.randn([2048, 128])], fx.setup(new fx.Adam(), model));
    return (peak - before) / 2 ** 20;
  });
}

fx.configure({ threads: fx.info().threads });
const [whole, lean] = [(block: fx.Layer) => block, fx.recompute].map(peakOfStep);
console.log(`A step through 16 blocks peaks at ${whole.toFixed(0)} MB, and with recompute at ${lean.toFixed(0)}`);
