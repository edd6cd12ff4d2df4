// Searches a folder of text files by meaning. Arguments: the folder, and then any number of queries. By default it searches
// this manual. `deno task search` serves the same as a page.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { makeIndex } from "./search/passages.ts";

const [folder = "docs", ...queries] = process.argv.slice(2);
const names = readdirSync(folder, { recursive: true, encoding: "utf8" })
  .filter((name) => /\.(txt|md)$/i.test(name) && statSync(join(folder, name)).isFile());
const search = await makeIndex(names.map((name) => [name, readFileSync(join(folder, name), "utf8")]));

for (const query of queries.length > 0 ? queries : ["How do I carry on after an interruption?"]) {
  console.log(query);
  for (const { score, file, text } of search(query)) {
    console.log(`  ${score.toFixed(2)}  ${file}: ${text.replace(/\s+/g, " ").slice(0, 100)}`);
  }
}
