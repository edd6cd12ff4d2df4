// What `deno doc` shows covers all that users meet.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { Tensor } from "../../mod.ts";
import { DENO, inFolder, ROOT, run, testOnce } from "../support/processes.ts";

testOnce("the reference has every method of a tensor, and every member and option of every export", async () => {
  const { surfaceOf } = await import("../../tools/release/surface.ts");
  const surface = surfaceOf(ROOT);
  const reference = run([DENO, "doc", "mod.ts"]);
  const isShown = (name) => new RegExp(`\\b${name}\\??[:(<]|\\b${name}\\b.*=>`).test(reference);

  const methods = surface["Tensor()"];
  assert.ok(["add", "clamp", "sum", "shape"].every((name) => methods.includes(name)));
  assert.deepEqual(methods.filter((name) => !(name in Tensor.prototype)), []);
  const declares = (name) => new RegExp(`^  (override |async |get |readonly )*${name}[(<:]`, "m").test(reference);
  assert.deepEqual(methods.filter((name) => !declares(name)), []);

  const members = Object.entries(surface).flatMap(([place, names]) =>
    place === "mod.ts" ? [] : names.filter((name) => !name.startsWith('"')).map((name) => [name, place])
  );
  assert.ok(members.some(([name]) => name === "keepDims"));
  assert.deepEqual(members.filter(([name]) => !isShown(name)), []);
});

testOnce("one task builds the reference as HTML", () =>
  inFolder({}, (folder) => {
    const { tasks } = JSON.parse(Deno.readTextFileSync(join(ROOT, "deno.json")));
    run([DENO, ...tasks.reference.replace("=reference", `=${folder}`).split(" ").slice(1)]);
    assert.ok(existsSync(join(folder, "~/Arithmetic.prototype.clamp.html")));
  }));
