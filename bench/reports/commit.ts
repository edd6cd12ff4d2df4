// Sets the working tree beside a commit.
import { execFileSync } from "node:child_process";
import { cpSync } from "node:fs";
import { join, resolve } from "node:path";
import { withCheckout } from "../../tools/checkout.ts";
import { each } from "../timing/contenders.ts";
import { middleOf, race, slowest, speedOver } from "../timing/turns.ts";
import { ratio, show, type Table } from "./format.ts";

const runIn = (folder: string) => each((runtime) => [...runtime, resolve(folder, "bench/peers/run.ts"), "fluxion"]);

export function againstCommit(commit: string, names: string[]): Promise<Table> {
  const hash = execFileSync("git", ["rev-parse", "--verify", `${commit}^{commit}`], { encoding: "utf8" }).trim();
  return withCheckout(hash, async (folder) => {
    // Both run today's workloads, timed in today's way.
    cpSync("bench", join(folder, "bench"), { recursive: true, filter: (path) => !path.includes("node_modules") });
    const rows = [];
    for (const name of names) {
      console.error(`Measuring ${name}`);
      const { before, after } = await race(name, { before: runIn(folder), after: runIn(".") });
      const speeds = after.map((times, runtime) => speedOver(times, before[runtime]));
      const ofSlower = speedOver(slowest(after), slowest(before));
      rows.push([
        `\`${name}\``,
        show(before.map(middleOf)),
        show(after.map(middleOf)),
        ratio(speeds),
        ratio([ofSlower]),
      ]);
    }
    return { head: ["Milliseconds", commit, "Now", "Speed", "Of the slower"], rows };
  });
}
