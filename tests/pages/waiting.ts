// Trains, and reports the share of the time that went on anything but steps. Timers are as slow as in a hidden tab.
import * as fx from "../../mod.ts";

export default async () => {
  const { setTimeout } = globalThis;
  globalThis.setTimeout = (callback, delay = 0) => setTimeout(callback, Math.max(1000, delay));
  let turns = 0;
  setInterval(() => turns++, 20);

  const x = fx.randn([256, 256]);
  let waiting = 0;
  let stepEnded;
  const loss = (m) => {
    waiting += performance.now() - (stepEnded ?? performance.now());
    // A step does not yield, so this runs as it ends.
    queueMicrotask(() => stepEnded = performance.now());
    return m(x).square().mean();
  };
  const model = new fx.Dense(256, 256);
  const start = performance.now();
  function* batches() {
    while (performance.now() - start < 2000) yield [];
  }
  await fx.train(loss, model, batches(), new fx.Descent(1e-3));
  return { turns, share: waiting / (performance.now() - start) };
};
