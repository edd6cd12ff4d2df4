// Has a release save a checkpoint of every layer and rule, and notes how it carries on from each.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { namesOfPrograms, saveAndCarryOn } from "../../tests/tables/checkpoints.ts";

/** Enough to tell any two float32 values apart. */
const DIGITS = 9;

function isLayerOrRule(value: { prototype?: object }): boolean {
  const { prototype = {} } = value;
  return "forward" in prototype || ("init" in prototype && "apply" in prototype);
}

export async function recordCheckpoints(release: string, folder: string): Promise<void> {
  const fx = await import(pathToFileURL(join(release, "mod.ts")).href);
  const names = namesOfPrograms(fx);
  const uncovered = Object.keys(fx).filter((name) => isLayerOrRule(fx[name]) && !names.includes(name));
  if (uncovered.length > 0) throw new Error(`Add rows to tests/tables/checkpoints.ts for ${uncovered.join(", ")}`);

  mkdirSync(join(folder, "checkpoints"), { recursive: true });
  const rounded = (_: string, value: unknown) => typeof value === "number" ? Number(value.toPrecision(DIGITS)) : value;
  const lines = [];
  for (const name of names) {
    const outcome = await saveAndCarryOn(fx, name, join(folder, "checkpoints", `${name}.safetensors`));
    if (!Object.values(outcome).flat().every(Number.isFinite)) throw new Error(`The program for ${name} diverges`);
    lines.push(`"${name}": ${JSON.stringify(outcome, rounded)}`);
  }
  writeFileSync(join(folder, "outcomes.json"), `{\n${lines.join(",\n")}\n}\n`);
}
