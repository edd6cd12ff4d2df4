// Finds a file that another file names, such as a shard.
import { describe, fail } from "../errors.ts";
import { builtinModule } from "../host.ts";
import { isA } from "../realms.ts";
import type { Source } from "./source.ts";

const isWithin = (folder: string, path: string) =>
  path.startsWith(folder) && /[\\/]/.test(folder.at(-1)! + path[folder.length]);

/**
 * Where the file called `name` is. The name comes from a file that the user may not have written, so it must stay in the
 * folder of `source`. A link there may lead anywhere, as those of a model cache do. A file of raw bytes could then be any
 * secret, so with `links: "cache"` one may lead out only if `source` does too.
 */
export async function locateBeside(
  operation: string,
  source: Source,
  name: string,
  links: "any" | "cache",
): Promise<string> {
  const refuse = () => fail(operation, `${describe(name)} is not beside the file that names it, and is not read`);
  const parts = name.split(/[\\/]/).filter((part) => part !== ".");
  if (parts.length === 0 || parts.some((part) => part === "" || part === ".." || /[:\p{Cc}]/u.test(part))) refuse();
  if ((typeof source !== "string" && !isA("URL", source)) || /^(data|blob):/i.test(String(source))) {
    fail(
      operation,
      `the file needs ${describe(name)} from its folder, so give its path or URL rather than its contents`,
    );
  }
  const text = String(source);
  const files = builtinModule("node:fs/promises");
  if (!files || /^https?:/i.test(text)) {
    // The query may be a signature that opens the whole folder.
    const [, address, query] = /^([^?#]*)([^#]*)/.exec(text)!;
    return address.replace(/[^/]*$/, "") + parts.map(encodeURIComponent).join("/") + query;
  }
  const { dirname } = builtinModule("node:path")!;
  const own = /^file:/i.test(text) ? builtinModule("node:url")!.fileURLToPath(text) : text;
  const real = await files.realpath([dirname(own), ...parts].join("/")).catch(() =>
    fail(operation, `the file needs ${describe(name)} beside it, which is missing`)
  );
  if (links === "any") return real;
  const folder = await files.realpath(dirname(own));
  return isWithin(folder, real) || !isWithin(folder, await files.realpath(own)) ? real : refuse();
}
