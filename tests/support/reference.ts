// The reference as `deno doc` gives it, a page to an export.
import { isDeepStrictEqual } from "node:util";
import { DENO, run } from "./processes.ts";

/** Every object in a tree of JSON, but for what is marked as internal. */
function* partsOf(node) {
  if (typeof node !== "object" || node === null) return;
  if (node.jsDoc?.tags?.some(({ kind }) => kind === "internal")) return;
  yield node;
  for (const child of Object.values(node)) yield* partsOf(child);
}

/** For each export, the names that its page explains, and the types that it links to. */
function readPages() {
  const [{ symbols }] = Object.values(JSON.parse(run([DENO, "doc", "--json", "mod.ts"])).nodes);
  const all = symbols.flatMap(({ declarations }) => declarations);
  // The page of an alias leads to that of the original.
  const originalOf = ({ def }) => def?.target && all.find(({ location }) => isDeepStrictEqual(location, def.target));
  return new Map(symbols.map(({ name, declarations: own }) => {
    const declarations = own.map((declaration) => originalOf(declaration) ?? declaration);
    const parts = [...partsOf(declarations)];
    const code = parts.flatMap(({ doc }) => doc?.match(/```[^]*?```|`[^`]+`/g) ?? []);
    const explained = parts.filter(({ jsDoc }) => jsDoc?.doc).map(({ name }) => name);
    const names = [...explained, ...code.join(" ").match(/\w+/g) ?? []];
    const links = parts.flatMap(({ typeName }) => typeName ?? []);
    const bases = declarations.flatMap(({ kind, def }) => kind === "class" && def.extends || []);
    return [name, { names, links, bases, isClass: declarations.some(({ kind }) => kind === "class") }];
  }));
}

/**
 * Gives a function from an export to the names that a reader of its page finds explained: those with a comment of their own,
 * and those that a comment quotes as code. The reader follows links to types and to a base class, but to no other class.
 */
export function readReference() {
  const pages = readPages();
  return (exported) => {
    const reached = new Set([exported]);
    for (const name of reached) {
      const { links, bases } = pages.get(name);
      const types = links.filter((link) => !pages.get(link)?.isClass);
      for (const link of [...types, ...bases]) if (pages.has(link)) reached.add(link);
    }
    return new Set([...reached].flatMap((name) => pages.get(name).names));
  };
}
