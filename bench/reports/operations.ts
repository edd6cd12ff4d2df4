// Sets single operations beside PyTorch's.

import { answerOf, each } from "../timing/contenders.ts";
import { operations } from "../workloads/operations.ts";
import { describedTorches } from "../timing/pytorch.ts";
import { ratio, show, type Tables } from "./format.ts";

/** Operations take milliseconds, so they need only this part of a workload's time. */
const PATIENCE = "0.25";
/** Contenders take turns at this many, so that each meets the machine in much the same mood. */
const BATCH = 8;

type Times = [forward: number, both: number | null][];

/** For the operations whose names have one of `words`, or for all. */
export async function measureOperations(words: string[]): Promise<Tables> {
  const pythons = await describedTorches();
  const chosen = operations().filter(({ name }) => words.length === 0 || words.some((word) => name.includes(word)));
  const rows = [];
  for (let first = 0; first < chosen.length; first += BATCH) {
    const batch = chosen.slice(first, first + BATCH);
    const ours = each((runtime) =>
      answerOf<Times>([...runtime, "sweep.ts", PATIENCE, ...batch.map(({ name }) => name)])
    );
    const theirs = pythons.map((torch) =>
      answerOf<Times>([...torch, "pytorch/sweep.py", PATIENCE, JSON.stringify(batch)])
    );
    for (const [i, { name }] of batch.entries()) {
      const cells = [0, 1].flatMap((pass) => {
        const slower = Math.max(...ours.map((times) => times[i][pass] ?? NaN));
        const best = Math.min(...theirs.map((times) => times[i][pass] ?? NaN));
        return [show(slower), ratio([best / slower])];
      });
      rows.push([name, ...cells]);
    }
  }
  const head = ["Operation", "Forward (ms)", "Against PyTorch", "With gradient (ms)", "Against PyTorch"];
  return { operations: { head, rows } };
}
