// The shape of the source: folders import only from earlier ones, and no files import each other.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { test } from "node:test";
import { ROOT } from "./support/processes.ts";

const ORDER = [
  "realms.ts",
  "errors.ts",
  "host.ts",
  "context.ts",
  "bytes",
  "backend",
  "tree",
  "tensor",
  "autodiff",
  "nn",
  "optim",
  "data",
  "train",
  "device",
  "io",
  "onnx",
  "hub",
  "models",
  "pretrained",
  "distributed",
];

const files = readdirSync(join(ROOT, "src"), { recursive: true }).map((file) => file.replaceAll("\\", "/")).filter((
  file,
) => file.endsWith(".ts"));
const sources = new Map(files.map((file) => [file, readFileSync(join(ROOT, "src", file), "utf8")]));

function importsOf(file) {
  return [...sources.get(file).matchAll(/^(?:import|export) (type )?[^;=(]*?from "(.+)"/gm)].map((
    [, typeOnly, specifier],
  ) => ({
    typeOnly: Boolean(typeOnly),
    specifier,
    target: posix.join(posix.dirname(file), specifier),
  }));
}

test("the source imports nothing but itself, and only from earlier folders", () => {
  const level = (file) => ORDER.indexOf(file.split("/")[0]);
  for (const file of files) {
    assert.ok(level(file) >= 0, `${file} has no place in the order`);
    for (const { specifier, target, typeOnly } of importsOf(file)) {
      // The context's fields have their types from the folders that set them.
      const isInOrder = level(target) <= level(file) || (file === "context.ts" && typeOnly);
      assert.ok(specifier.startsWith(".") && isInOrder, `${file} imports ${specifier}`);
    }
  }
});

test("there are no import cycles at run time", () => {
  const cleared = new Set();
  const visit = (file, trail) => {
    assert.ok(!trail.includes(file), [...trail, file].join(" → "));
    if (cleared.has(file) || !sources.has(file)) return;
    for (const { typeOnly, target } of importsOf(file)) if (!typeOnly) visit(target, [...trail, file]);
    cleared.add(file);
  };
  for (const file of files) visit(file, []);
});

test("the families of models use nothing that a user could not", () => {
  const namesIn = (list) => list.split(",").map((name) => name.trim().replace(/^type /, "")).filter(Boolean);
  const offered = [
    ...readFileSync(join(ROOT, "mod.ts"), "utf8").matchAll(/export (?:type )?\{([^}]*)\} from "\.\/src\/(.+)"/g),
  ]
    .flatMap(([, list, target]) => namesIn(list).map((name) => `${name} of ${target}`));
  const models = files.filter((file) => file.startsWith("models/"));
  const used = models.flatMap((file) =>
    [...sources.get(file).matchAll(/^import (?:type )?(?:\{([^}]*)\}|(.+)) from "\.\.\/(.+)"/gm)]
      .flatMap(([, list, other, target]) => namesIn(list ?? other).map((name) => `${name} of ${target}`))
  );
  assert.ok(used.includes("Dense of nn/layers/dense.ts"));
  assert.deepEqual(used.filter((name) => !offered.includes(name)), []);
});
