// Sets the working tree beside a commit: `deno run -A bench/against.ts <commit> [workloads…]`.
// A workload is any in sizes.json or full_sizes.json, and `small`, `training` or `predictions` stands for all of that part.
import process from "node:process";
import { againstCommit } from "./reports/commit.ts";
import { markdown } from "./reports/format.ts";
import { PARTS } from "./reports/parts.ts";
import { RUNTIMES } from "./timing/contenders.ts";
import fullSizes from "./workloads/full_sizes.json" with { type: "json" };
import sizes from "./workloads/sizes.json" with { type: "json" };

const [commit, ...chosen] = process.argv.slice(2);
if (!commit) throw new Error("against: expected a commit, and then any workloads");
const names = chosen.flatMap((name) =>
  ["small", "training", "predictions"].includes(name) ? PARTS[name as "small"].workloads : name
);
const known = Object.keys({ ...sizes, ...fullSizes });
const unknown = names.find((name) => !known.includes(name));
if (unknown) throw new Error(`against: expected some of ${known.join(", ")}; got ${unknown}`);

const table = await againstCommit(commit, names.length > 0 ? names : ["tiny", "mlp", "cnn", "lstm", "attention"]);
console.log(`Pairs are for ${Object.keys(RUNTIMES).join(" and ")}.\n\n${markdown(table)}`);
