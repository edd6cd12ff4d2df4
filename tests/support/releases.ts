// What `deno task record` wrote for each release.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./processes.ts";

const FOLDER = join(ROOT, "tests/fixtures/releases");

export const releases = readdirSync(FOLDER).map((commit) => ({ commit, folder: join(FOLDER, commit) }));
assert.ok(releases.length > 0, `${FOLDER} is empty`);
