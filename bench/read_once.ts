// Prints the milliseconds that this process's one call of readCsv takes.
import process from "node:process";
import { readCsv } from "../mod.ts";

const start = performance.now();
await readCsv(process.argv[2]);
console.log(performance.now() - start);
