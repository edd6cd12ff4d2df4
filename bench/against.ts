// Sets the working tree beside a commit: `deno run -A bench/against.ts <commit> [workloads…]`.
import { join, resolve } from "node:path";
import process from "node:process";
import { withCheckout } from "../tools/checkout.ts";
import { answerOf, RUNTIMES } from "./contenders.ts";
import { ratio, show, table } from "./report.ts";
import { middleOf } from "./turns.ts";

const ROUNDS = Number(process.env.ROUNDS ?? 7);

const [commit, ...chosen] = process.argv.slice(2);
const names = chosen.length > 0 ? chosen : ["tiny", "mlp", "cnn", "lstm", "attention"];

/** The median times in each folder, and the median of their ratios. The two take turns to go first. */
function compare(runtime: string[], folders: string[], name: string) {
  const time = (folder: string) =>
    answerOf<{ ms: number }>([...runtime, join(folder, "bench/peers/run.ts"), "fluxion", name]).ms;
  const rounds = Array.from(
    { length: ROUNDS },
    (_, round) => round % 2 ? folders.map(time) : folders.toReversed().map(time).reverse(),
  );
  return {
    before: middleOf(rounds.map(([before]) => before)),
    after: middleOf(rounds.map(([, after]) => after)),
    speed: middleOf(rounds.map(([before, after]) => before / after)),
  };
}

await withCheckout(commit, (folder) => {
  const rows = names.map((name) => {
    const results = Object.values(RUNTIMES).map((runtime) => compare(runtime, [folder, resolve(".")], name));
    const column = (key: "before" | "after" | "speed") => results.map((result) => result[key]);
    return [`\`${name}\``, show(column("before")), show(column("after")), ratio(column("speed"))];
  });
  console.log(table([`Milliseconds (${Object.keys(RUNTIMES).join(", ")})`, commit, "Now", "Speed"], rows));
});
