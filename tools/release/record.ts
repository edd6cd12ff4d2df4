// Records what a release offers and saves, for the tests that hold every later version to it.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { withCheckout } from "../checkout.ts";
import { recordCheckpoints } from "./checkpoints.ts";
import { recordExamples } from "./examples.ts";
import { surfaceOf } from "./surface.ts";

const [source] = process.argv.slice(2);
if (!source) throw new Error("Give the release's commit or folder: deno task record <release>");

await withCheckout(source, async (release) => {
  const { version } = JSON.parse(readFileSync(join(release, "package.json"), "utf8"));
  const folder = join("tests/fixtures/releases", version);
  await recordCheckpoints(release, folder);
  recordExamples(release, folder);
  const lines = Object.entries(surfaceOf(release)).map(([place, names]) => `"${place}": ${JSON.stringify(names)}`);
  writeFileSync(join(folder, "surface.json"), `{\n${lines.join(",\n")}\n}\n`);
  console.log(`Wrote ${folder}`);
});
