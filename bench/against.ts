// Sets the working tree beside a commit: `deno run -A bench/against.ts <commit> [workloads…]`.
import { execFileSync } from "node:child_process";
import { cpSync } from "node:fs";
import { join, resolve } from "node:path";
import process from "node:process";
import { withCheckout } from "../tools/checkout.ts";
import { each, RUNTIMES } from "./timing/contenders.ts";
import { markdown, ratio, show } from "./reports/format.ts";
import { inTurns, middleOf, speedOver } from "./timing/turns.ts";

const [commit, ...chosen] = process.argv.slice(2);
const hash = execFileSync("git", ["rev-parse", "--verify", `${commit}^{commit}`], { encoding: "utf8" }).trim();
const names = chosen.length > 0 ? chosen : ["tiny", "mlp", "cnn", "lstm", "attention"];

const runIn = (folder: string, name: string) =>
  each((runtime) => [...runtime, resolve(folder, "bench/peers/run.ts"), "fluxion", name]);

await withCheckout(hash, async (folder) => {
  // Both run today's workloads, timed in today's way.
  cpSync("bench", join(folder, "bench"), { recursive: true, filter: (path) => !path.includes("node_modules") });
  const rows = [];
  for (const name of names) {
    const { before, after } = await inTurns({ before: runIn(folder, name), after: runIn(".", name) });
    const speeds = after.map((times, runtime) => speedOver(times, before[runtime]));
    rows.push([`\`${name}\``, show(before.map(middleOf)), show(after.map(middleOf)), ratio(speeds)]);
  }
  console.log(markdown({ head: [`Milliseconds (${Object.keys(RUNTIMES).join(", ")})`, commit, "Now", "Speed"], rows }));
});
