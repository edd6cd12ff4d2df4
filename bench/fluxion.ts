import process from "node:process";
import { configure, info } from "../mod.ts";
import { report } from "./measure.ts";
import { workloads } from "./workloads.ts";

// Asking for the threads starts them during the warm-up, rather than part way through a measurement.
configure({ threads: Number(process.env.THREADS ?? info().threads) });
await report(workloads);
