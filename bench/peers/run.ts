// Takes turns at the workloads in one JavaScript contender: `run.ts <fluxion, fluxion+blas, tfjs or jax>`.
// A workload's name is a kind of work, perhaps with a slash and a variant. It is here so as to find the peers.
import process from "node:process";
import { RUNTIME, shortTurn, takeTurns } from "../timing/measure.ts";
import fullSizes from "../workloads/full_sizes.json" with { type: "json" };
import sizes from "../workloads/sizes.json" with { type: "json" };

const PEERS = { tfjs: "TensorFlow.js", jax: "jax-js" };

async function start(contender) {
  if (contender in PEERS) {
    const workloads = await (await import(`./${contender}.ts`)).workloadsOn("wasm");
    return [`${PEERS[contender]} on ${RUNTIME}, in WebAssembly`, workloads];
  }
  const { startEngine } = await import("../workloads/engine.ts");
  return [await startEngine({ blas: contender === "fluxion+blas" }), {
    ...(await import("../workloads/small.ts")).workloads,
    ...(await import("../workloads/full_size.ts")).fullWorkloads,
  }];
}

const [description, workloads] = await start(process.argv[2]);
await takeTurns(description, (name) => shortTurn(workloads[name.split("/")[0]](sizes[name] ?? fullSizes[name])));
