// Serves an example's folder on loopback, with its script bundled afresh for each visit.
import { context } from "esbuild";
import { dirname } from "node:path";
import process from "node:process";
import { denoPackages } from "./packages.ts";

const [script] = process.argv.slice(2);
const folder = dirname(script);
const options = { entryPoints: [script], outdir: folder, bundle: true, write: false, plugins: [denoPackages] };
const server = await context({ ...options, format: "esm" });
const { port } = await server.serve({ servedir: folder, host: "127.0.0.1", port: 8000 });
console.log(`Open http://127.0.0.1:${port}`);
