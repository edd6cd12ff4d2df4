// `cholesky`, `solve` and a float64 product at n = 1,000, beside PyTorch. Set PYTHON to one that has it.
import { execFileSync } from "node:child_process";
import process from "node:process";
import * as fx from "../../mod.ts";
import { median } from "../timing/measure.ts";
import { torches } from "../timing/pytorch.ts";

const N = 1000;
const TARGET = 0.5;
const threads = Number(process.env.THREADS ?? fx.info().threads);

const TASKS: Record<string, [ours: (a: fx.Tensor, b: fx.Tensor) => fx.Tensor, theirs: string]> = {
  cholesky: [(a) => fx.cholesky(a), "torch.linalg.cholesky(a)"],
  solve: [(a, b) => fx.solve(a, b), "torch.linalg.solve(a, b)"],
  matmul: [(a) => a.matmul(a), "a @ a"],
};

/** The median milliseconds of each task, in the fastest PyTorch for it. */
function timeTorch(dtype: string): number[] {
  const script = `
import timeit, torch
x = torch.randn(${N}, ${N}, dtype=torch.${dtype})
a, b = x @ x.T / ${N} + torch.eye(${N}), x[0].clone()
for task in [${Object.values(TASKS).map(([, code]) => `lambda: ${code}`)}]:
    print(1000 * sorted(timeit.repeat(task, number=1, repeat=15))[7])`;
  const runs = torches([threads]).map(([command, ...args]) =>
    String(execFileSync(command, [...args, "-c", script])).trim().split("\n").map(Number)
  );
  return Object.keys(TASKS).map((_, i) => Math.min(...runs.map((times) => times[i])));
}

fx.configure({ threads });
if (!process.argv.includes("--no-blas")) await fx.useBlas();
console.log(`${threads} threads, BLAS: ${fx.info().blas}`);

for (const dtype of ["float32", "float64"] as const) {
  const x = fx.randn([N, N], { dtype });
  const a = x.matmul(x.T).div(N).add(fx.eye(N));
  const b = x.slice(0);
  const theirs = timeTorch(dtype);
  for (const [i, [name, [run]]] of Object.entries(TASKS).entries()) {
    const ours = await median(() => fx.scope(() => run(a, b).slice(0).data()), 0.5);
    const speed = theirs[i] / ours;
    console.log(
      `${name} in ${dtype}: ${ours.toFixed(1)} ms against ${theirs[i].toFixed(1)}, ${speed.toFixed(2)} of its speed`,
    );
    if (name !== "matmul" && fx.info().blas && speed < TARGET) process.exitCode = 1;
  }
}
