// Writes a typed function for each kernel, from the fields of its class, so that a launcher that disagrees cannot compile.
import { readdirSync, readFileSync } from "node:fs";
import ts from "typescript";

/** Each field of each class in wasm/, with its type. */
function fieldsByClass(): Map<string, [name: string, type: string][]> {
  const files = readdirSync("wasm", { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".ts"));
  const classes = files.flatMap((name) =>
    ts.createSourceFile(name, readFileSync(`wasm/${name}`, "utf8"), ts.ScriptTarget.Latest, true).statements
      .filter(ts.isClassDeclaration)
  );
  return new Map(classes.map(({ name, members }) => [
    name!.text,
    members.filter(ts.isPropertyDeclaration).map(({ name, type }) => [name.getText(), type!.getText()]),
  ]));
}

const WORD_TYPES = [
  "usize",
  "i32",
  "u32",
  "f32",
  "Flag",
  "Type",
  "Opcode",
  "Curve",
  "Reducer",
  "Distribution",
  "Combiner",
  "Cell",
];

function wordOf([name, type]: [string, string]): string {
  if (!WORD_TYPES.includes(type)) throw new Error(`A kernel's field must be one word, and ${name} is ${type}`);
  return type === "f32" ? `bitsOf(a.${name})` : type === "Flag" ? `Number(a.${name})` : `a.${name}`;
}

export function printJobs(): string {
  const classes = fieldsByClass();
  const cases = ["dispatch", "dispatch_optional"].flatMap((file) => [
    ...readFileSync(`wasm/runtime/${file}.ts`, "utf8").matchAll(/Kernel\.(\w+):\s+return changetype<(\w+)>/g),
  ]);
  const interfaces = [...new Set(cases.map(([, , name]) => name))].map((name) => {
    const fields = classes.get(name)!.map(([field, type]) => `${field}: ${type === "Flag" ? "boolean" : "number"}`);
    return `export interface ${name}Arguments { ${fields.join("; ")} }`;
  });
  const functions = cases.map(([, kernel, name]) =>
    `export const ${kernel} = (a: ${name}Arguments): Job => [Kernel.${kernel}, ${
      classes.get(name)!.map(wordOf).join(", ")
    }];`
  );
  return `import { bitsOf } from "../dtype.ts";
import { Kernel } from "./protocol.ts";
import type { Job } from "./queue.ts";

${interfaces.join("\n")}

${functions.join("\n")}
`;
}
