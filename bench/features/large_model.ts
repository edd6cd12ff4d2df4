// A random model of 1.5 billion weights, which as floats would not fit the heap, loads at 4 bits and writes.
// It needs 3.1 GB in the temporary folder. An argument gives it fewer blocks than 28.
import process from "node:process";
import { markdown, show } from "../reports/format.ts";
import { answerOf, RUNTIMES } from "../timing/contenders.ts";
import { withTemporaryFolder, writeLlama } from "../workloads/checkpoints.ts";
import type { Served } from "../workloads/serving.ts";

/** That of Qwen2.5-1.5B. */
const SHAPE = {
  words: 151936,
  width: 1536,
  hidden: 8960,
  blocks: Number(process.argv[2] ?? 28),
  heads: 12,
  kvHeads: 2,
};
const [BITS, READ, WRITTEN, REQUESTS] = [4, 8, 16, 1];

await withTemporaryFolder((folder) => {
  const billions = show(writeLlama(folder, SHAPE) / 1e9);
  const rows = Object.entries(RUNTIMES).map(([runtime, command]) => {
    const settings = [BITS, READ, WRITTEN, REQUESTS].map(String);
    const { loading, request, megabytes } = answerOf<Served>([
      ...command,
      "../workloads/serving.ts",
      folder,
      ...settings,
    ]);
    return [runtime, ...[loading, request, megabytes].map(show)];
  });
  const work = `Reading ${READ} tokens and writing ${WRITTEN} (s)`;
  console.log(
    markdown({ head: [`${billions} billion weights at ${BITS} bits`, "Loading (s)", work, "Peak MB"], rows }),
  );
});
