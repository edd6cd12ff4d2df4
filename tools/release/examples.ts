// Keeps a release's examples, as programs that every later version must still accept.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";

export function recordExamples(release: string, folder: string): void {
  const names = readdirSync(join(release, "examples"), { recursive: true, encoding: "utf8" });
  for (const name of names.filter((name) => name.endsWith(".ts"))) {
    const copy = join(folder, "examples", name);
    const library = JSON.stringify(relative(dirname(copy), "mod.ts"));
    mkdirSync(dirname(copy), { recursive: true });
    writeFileSync(copy, readFileSync(join(release, "examples", name), "utf8").replace(/"(\.\.\/)+mod\.ts"/g, library));
  }
}
