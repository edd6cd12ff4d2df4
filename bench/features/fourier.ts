// Fourier transforms beside PyTorch's, and at a prime length. Set PYTHON to one with PyTorch. Argument: how many threads.
import { execFileSync } from "node:child_process";
import process from "node:process";
import * as fx from "../../mod.ts";
import { median, timesAsLong } from "../timing/measure.ts";
import { torches } from "../timing/pytorch.ts";

const threads = Number(process.argv[2] ?? fx.info().threads);
fx.configure({ threads });

const SCRIPT = `
import timeit, torch
x = torch.randn(256, 4096)
print(1000 * sorted(timeit.repeat(lambda: torch.fft.rfft(x), number=1, repeat=401))[200])`;

function stepOf(transform: (x: fx.Tensor) => unknown, length: number) {
  const x = fx.randn([256, length]);
  return () => fx.scope(() => void transform(x));
}

const peers = torches([threads]).map(([command, ...args]) => Number(execFileSync(command, [...args, "-c", SCRIPT])));
const ours = await median(stepOf(fx.rfft, 4096));
console.log(`rfft of [256, 4096] takes ${ours.toFixed(2)} ms`);
if (peers.length > 0) console.log(`  ${(Math.min(...peers) / ours).toFixed(2)} of PyTorch's speed; the target is 0.4`);
for (const [name, transform] of Object.entries({ rfft: fx.rfft, fft: fx.fft })) {
  const ratio = await timesAsLong(stepOf(transform, 4093), stepOf(transform, 4096));
  console.log(`${name} takes ${ratio} times as long at the prime 4093 as at 4096; the limit is 8`);
}
