// Records what a release offers and saves, for the tests that hold every later version to it.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { withCheckout } from "../checkout.ts";
import { recordCheckpoints } from "./checkpoints.ts";
import { recordExamples } from "./examples.ts";
import { surfaceOf } from "./surface.ts";

const [source] = process.argv.slice(2);
if (!source) throw new Error("Give the release's commit: deno task record <commit>");

// Two releases may have one version in package.json, so the commit names the folder.
const commit = execFileSync("git", ["rev-parse", "--short=7", "--verify", "--end-of-options", `${source}^{commit}`], {
  encoding: "utf8",
}).trim();
const folder = join("tests/fixtures/releases", commit);

await withCheckout(commit, async (release) => {
  await recordCheckpoints(release, folder);
  recordExamples(release, folder);
  const lines = Object.entries(surfaceOf(release)).map(([place, names]) => `"${place}": ${JSON.stringify(names)}`);
  writeFileSync(join(folder, "surface.json"), `{\n${lines.join(",\n")}\n}\n`);
  console.log(`Wrote ${folder}`);
});
