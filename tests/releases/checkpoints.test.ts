// What a release saved opens whole, predicts the same and resumes the same.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { LAUNCHERS } from "../../tools/mpi.ts";
import { assertClose } from "../support/close.ts";
import { evaluate, testWith } from "../support/processes.ts";
import { releases } from "../support/releases.ts";
import { loadAndCarryOn } from "../tables/checkpoints.ts";

const TABLE = new URL("../tables/checkpoints.ts", import.meta.url).href;

/** `now` has every value of `saved`, exactly. It may have gained fields. */
function assertHolds(now, saved, path) {
  if (saved instanceof fx.Tensor) {
    const contentsOf = (x) => [x?.dtype, x?.shape, x?.data()];
    return assert.deepEqual(contentsOf(now), contentsOf(saved), `${path} differs from the file`);
  }
  if (typeof saved !== "object" || saved === null) return assert.equal(now, saved, `${path} differs from the file`);
  for (const [key, part] of saved instanceof Map ? saved : Object.entries(saved)) {
    assertHolds(now instanceof Map ? now.get(key) : now?.[key], part, `${path}.${key}`);
  }
}

/** MPI starts only once in a process, and never leaves it. */
function inNewProcess(name, path) {
  const source = `const { loadAndCarryOn } = await import("${TABLE}");
    answer(await loadAndCarryOn(fx, "${name}", ${JSON.stringify(path)}));`;
  return evaluate(source, { permissions: ["--allow-all"] });
}

for (const { commit, folder } of releases) {
  for (const [name, expected] of Object.entries(JSON.parse(readFileSync(join(folder, "outcomes.json"), "utf8")))) {
    const path = join(folder, "checkpoints", `${name}.safetensors`);
    const title = `${name}, as ${commit} saved it, loads whole and carries on the same`;
    const check = async (outcome) => {
      assertHolds(await fx.load(Uint8Array.from(outcome.resaved)), await fx.load(path), name);
      for (const [what, values] of Object.entries(expected)) assertClose(outcome[what], values, 1e-5, 1e-6, what);
    };
    if (name === "DistributedOptimiser") {
      testWith(
        LAUNCHERS[0].installed(),
        "install Debian's mpich",
        title,
        async () => check(await inNewProcess(name, path)),
      );
    } else test(title, async () => check(await loadAndCarryOn(fx, name, path)));
  }
}
