// Cuts the core out of the whole module of kernels, as binaryen prints it.

/** The export that leads to the optional kernels. */
const OPTIONAL_ENTRY = /^ \(export "run" .*$/m;
/** A function's first line, which has its signature, and then its body. */
const FUNCTION = /^( \(func (\$"[^"]*"|\$\S+).*)\n([^]*?)^ \)$/gm;
const REFERENCE = /\((?:call|return_call|ref\.func|func|start) (\$"[^"]*"|\$[^\s)]+)/g;

const referencesIn = (text: string) => Array.from(text.matchAll(REFERENCE), ([, name]) => name);

/**
 * Empties the functions that only optional kernels reach. All keep their indices, so the others keep their bytes, and
 * the whole is a short list of insertions into the core.
 */
export function coreOf(whole: string): string {
  const outline = whole.replace(FUNCTION, "");
  if (/^ \(elem /m.test(outline)) throw new Error("Kernels must call each other directly, not through a table");
  const bodies = new Map(Array.from(whole.matchAll(FUNCTION), ([, , name, body]) => [name, body]));
  const [entry] = referencesIn(outline.match(OPTIONAL_ENTRY)![0]);
  bodies.delete(entry);
  const needed = new Set(referencesIn(outline));
  for (const name of needed) referencesIn(bodies.get(name) ?? "").forEach((callee) => needed.add(callee));
  needed.delete(entry);
  return whole.replace(FUNCTION, (text, signature, name) => needed.has(name) ? text : `${signature} (unreachable))`);
}
