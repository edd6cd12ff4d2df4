// Reads one tensor of a private file, and a gzip file of two members.
import { readCsv } from "../../src/data/csv/read.ts";
import { load } from "../../src/io/files.ts";

const gzip = (text) => new Response(new Blob([text]).stream().pipeThrough(new CompressionStream("gzip"))).blob();

export default async function () {
  const { url, headers } = await (await fetch("job")).json();
  const { e } = await load(url, undefined, { headers, filter: (name) => name === "e" });
  const { a } = await readCsv(new Blob([await gzip("a\n1\n"), await gzip("2\n")]));
  return [e.data()[0], a.toArray()];
}
