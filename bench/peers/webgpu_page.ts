// Runs in Chromium: mlp and matmul on the WebGPU backend of each library in turn.
import "@tensorflow/tfjs-backend-webgpu";
import * as fx from "../../mod.ts";
import { median } from "../timing/measure.ts";
import sizes from "../workloads/sizes.json" with { type: "json" };
import { denseLayers } from "../workloads/small.ts";
import * as jax from "./jax.ts";
import * as tfjs from "./tfjs.ts";

function fluxionOn(device) {
  return {
    async mlp({ batch, widths }) {
      const [model, x, y] = await device([
        new fx.Chain(...denseLayers(widths)),
        fx.randn([batch, widths[0]]),
        fx.rand([batch]).mul(widths.at(-1)).floor(),
      ]);
      const state = fx.setup(new fx.Adam(), model);
      return () => fx.trainStep((m) => fx.logitCrossEntropy(m(x), y), model, [], state).read();
    },
    async matmul({ m, k, n }) {
      const [a, b] = await device([fx.randn([m, k]), fx.randn([k, n])]);
      return async () => {
        using c = a.matmul(b);
        using corner = c.slice(0, 0);
        await corner.read();
      };
    },
  };
}

export default async () => {
  const device = await fx.gpuDevice({ software: true, force: true });
  const times = {};
  const contenders = {
    Fluxion: () => fluxionOn(device),
    "TensorFlow.js": () => tfjs.workloadsOn("webgpu"),
    "jax-js": () => jax.workloadsOn("webgpu"),
  };
  for (const [contender, load] of Object.entries(contenders)) {
    const workloads = await load();
    for (const name of ["mlp", "matmul"]) {
      (times[name] ??= {})[contender] = await median(await workloads[name](sizes[name]));
    }
  }
  return { adapter: device.name, software: device.software, times };
};
