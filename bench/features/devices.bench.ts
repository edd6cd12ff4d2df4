// `deno bench`: the CPU and the GPU side by side. Each timing ends with a read, so it waits for the device.
import * as fx from "../../mod.ts";
import sizes from "../workloads/sizes.json" with { type: "json" };
import { denseLayers } from "../workloads/small.ts";

const gpu = await fx.gpuDevice({ software: true });
const { batch, widths } = sizes.mlp;
console.log(
  gpu.kind === "gpu"
    ? `GPU: ${gpu.name}, which is ${gpu.software ? "software, not a real GPU" : "hardware"}`
    : "There is no GPU",
);

const blend = fx.fuse((x, y) => x.mul(y.tanh()).add(1));
const cases: Record<string, (device: fx.Device) => Promise<() => fx.Tensor>> = {
  "matmul 512³": (device) => device(fx.randn([512, 512])).then((a) => () => a.matmul(a)),
  "convolution 3×3, [16, 32, 28, 28] to 32": (device) =>
    device([new fx.Conv([3, 3], 32, 32), fx.randn([16, 32, 28, 28])] as const).then(([conv, x]) => () => conv(x)),
  "elementwise, 4 million": (device) => device(fx.randn([2048, 2048])).then((x) => () => blend(x, x)),
  "row sums, 4 million": (device) => device(fx.randn([2048, 2048])).then((x) => () => x.sum(1)),
  "mlp training step": async (device) => {
    const [model, x, y] = await device(
      [new fx.Chain(...denseLayers(widths)), fx.randn([batch, widths[0]]), fx.zeros([batch])] as const,
    );
    const state = fx.setup(new fx.Adam(), model);
    return () => fx.trainStep((m) => fx.logitCrossEntropy(m(x), y), model, [], state);
  },
};

for (const [group, prepare] of Object.entries(cases)) {
  for (const device of new Set([fx.cpuDevice(), gpu])) {
    const work = await prepare(device);
    Deno.bench(`${device.kind}: ${group}`, { group }, async () => {
      using first = fx.scope(() => work().reshape([-1]).slice(0));
      await first.read();
    });
  }
}
