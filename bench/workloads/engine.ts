import process from "node:process";
import { configure, info, useBlas } from "../../mod.ts";
import { RUNTIME } from "../timing/measure.ts";

/** Readies Fluxion for its turns, and says what it runs on. THREADS sets the number of threads. */
export async function startEngine({ blas = false } = {}): Promise<string> {
  const library = blas ? ` and ${await useBlas()}` : "";
  // Asking for the threads starts them during the warm-up, rather than part way through a measurement.
  configure({ threads: Number(process.env.THREADS ?? info().threads) });
  const { kernels, threads } = info();
  return `Fluxion on ${RUNTIME}, with its ${kernels} kernels${library}; threads: ${threads}`;
}
