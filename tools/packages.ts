// Lets esbuild find the packages of package.json where Deno keeps them, as a clone need have no node_modules.
import type { Plugin } from "esbuild";
import { fileURLToPath } from "node:url";

export const denoPackages: Plugin = {
  name: "Deno's packages",
  setup: (build) =>
    build.onResolve({ filter: /^@huggingface\// }, ({ path }) => ({ path: fileURLToPath(import.meta.resolve(path)) })),
};
