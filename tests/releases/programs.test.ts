// A program that was written against a release keeps working.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { DENO, ROOT, run, testOnce, thoroughly } from "../support/processes.ts";
import { releases } from "../support/releases.ts";

for (const { commit, folder } of releases) {
  thoroughly(testOnce, { unless: commit === releases.at(-1).commit })(
    `every export, member and option of ${commit} is still there`,
    async () => {
      const { surfaceOf } = await import("../../tools/release/surface.ts");
      const then = JSON.parse(readFileSync(join(folder, "surface.json"), "utf8"));
      const now = surfaceOf(ROOT, then["mod.ts"]);
      const gone = Object.entries(then).flatMap(([place, names]) =>
        names.filter((name) => !now[place]?.includes(name)).map((name) => `${name} of ${place}`)
      );
      assert.deepEqual(gone, []);
    },
  );

  thoroughly(testOnce)(
    `the examples of ${commit} still type-check`,
    () => void run([DENO, "check", join(folder, "examples")]),
  );
}
