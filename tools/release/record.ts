// Records what a release offers and saves, for the tests that hold every later version to it.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { withCheckout } from "../checkout.ts";
import { recordCheckpoints } from "./checkpoints.ts";

const [source] = process.argv.slice(2);
if (!source) throw new Error("Give the release's commit or folder: deno task record <release>");

await withCheckout(source, async (release) => {
  const { version } = JSON.parse(readFileSync(join(release, "package.json"), "utf8"));
  const folder = join("tests/fixtures/releases", version);
  await recordCheckpoints(release, folder);
  console.log(`Wrote ${folder}`);
});
