// Times one JavaScript contender on the workloads that follow its name, and prints a line of JSON for each.
// A workload's name is a kind of work, perhaps with a slash and a variant. It is here so as to find the peers.
import process from "node:process";
import { median, takeTurns } from "../timing/measure.ts";
import fullSizes from "../workloads/full_sizes.json" with { type: "json" };
import sizes from "../workloads/sizes.json" with { type: "json" };

async function workloadsOf(contender) {
  if (!contender.startsWith("fluxion")) return await (await import(`./${contender}.ts`)).workloadsOn("wasm");
  const { configure, info, useBlas } = await import("../../mod.ts");
  if (contender === "fluxion+blas") await useBlas();
  // Asking for the threads starts them during the warm-up, rather than part way through a measurement.
  configure({ threads: Number(process.env.THREADS ?? info().threads) });
  return {
    ...(await import("../workloads/small.ts")).workloads,
    ...(await import("../workloads/full_size.ts")).fullWorkloads,
  };
}

const [contender, ...names] = process.argv.slice(2);
const workloads = await workloadsOf(contender);
for (const name of names) {
  try {
    const step = workloads[name.split("/")[0]](sizes[name] ?? fullSizes[name]);
    if (process.env.TURNS) await takeTurns(step, process.stdin);
    else console.log(JSON.stringify({ name, ms: await median(step) }));
  } catch (error) {
    console.log(JSON.stringify({ name, error: String(error) }));
  }
}
// Some peers leave workers running.
process.exit(0);
