// Runs onnx.checker over the exports of the tests' tables and models: `PYTHON=… deno run -A tools/check_exports/export.ts`.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { toOnnx } from "../../mod.ts";
import { models } from "../../tests/support/exported_models.ts";
import { exportable, exportRow } from "../../tests/support/exports.ts";
import { inFolder } from "../../tests/support/processes.ts";

await inFolder({}, async (folder: string) => {
  const names: string[] = [];
  const write = (name: string, bytes: Uint8Array) => writeFileSync(join(folder, `${names.push(name) - 1}.onnx`), bytes);
  for (const row of exportable) write(row.name, (await exportRow(row)).bytes);
  for (const [name, make] of Object.entries(models)) {
    const [model, options] = await make();
    write(name, await toOnnx(model, options));
  }
  writeFileSync(join(folder, "names.json"), JSON.stringify(names));
  execFileSync(process.env.PYTHON ?? "python3", ["tools/check_exports/check.py", folder], { stdio: "inherit" });
});
