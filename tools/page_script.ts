// Bundles a script for a page, to standard output. Its imports of mod.ts are left to ./fluxion.js.
import { build, stop } from "esbuild";
import process from "node:process";
import { denoPackages } from "./packages.ts";

const { outputFiles } = await build({
  entryPoints: [process.argv[2]],
  bundle: true,
  write: false,
  format: "esm",
  external: ["fs", "path", "os", "worker_threads", "perf_hooks"],
  target: "es2023",
  plugins: [denoPackages, {
    name: "fluxion",
    setup: (build) => build.onResolve({ filter: /\/mod\.ts$/ }, () => ({ path: "./fluxion.js", external: true })),
  }],
});
process.stdout.write(outputFiles[0].contents);
await stop();
