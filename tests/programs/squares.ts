// A data set for worker threads.
import { threadId } from "node:worker_threads";
import process from "node:process";
import { tensor } from "../../mod.ts";

export default ({ length, failAt, exitAt }: { length: number; failAt?: number; exitAt?: number }) => ({
  length,
  get(i: number) {
    if (i === failAt) throw new Error(`item ${i} is damaged`);
    if (i === exitAt) process.exit(1);
    return { x: tensor([i, i * i]), thread: threadId };
  },
});
