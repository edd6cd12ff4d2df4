// What `deno doc` shows covers all that users meet.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { Tensor } from "../../mod.ts";
import { DENO, inFolder, ROOT, run, testOnce, thoroughly } from "../support/processes.ts";
import { readReference } from "../support/reference.ts";

testOnce("the reference has every method and member, and explains each option on its own function's page", async () => {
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
  assert.deepEqual(members.filter(([name]) => !isShown(name)), []);

  const explainedOn = readReference();
  const options = members.filter(([, place]) => place.includes("(…)"));
  assert.ok(options.some(([name]) => name === "keepDims"));
  assert.ok(explainedOn("Conv").has("stride") && !explainedOn("Dense").has("stride"));
  assert.deepEqual(options.filter(([name, place]) => !explainedOn(place.match(/^\w+/)[0]).has(name)), []);
});

thoroughly(testOnce)("one task builds the reference as HTML", () =>
  inFolder({}, (folder) => {
    const { tasks } = JSON.parse(Deno.readTextFileSync(join(ROOT, "deno.json")));
    run([DENO, ...tasks.reference.replace("=reference", `=${folder}`).split(" ").slice(1)]);
    assert.ok(existsSync(join(folder, "~/Arithmetic.prototype.clamp.html")));
  }));
