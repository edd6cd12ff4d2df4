// The source as JavaScript, file for file. A bundler drops whole files far more surely than parts of one.
import { build, type Plugin } from "esbuild";
import { relative } from "node:path";
import { withClassNames } from "./class_names.ts";
import { BANNER, compactShaders, sourceFiles } from "./common.ts";

const keepImports: Plugin = {
  name: "keep imports",
  setup: (build) =>
    build.onResolve(
      { filter: /\.ts$/ },
      ({ path, kind }) => kind === "entry-point" ? undefined : { path: path.replace(/ts$/, "js"), external: true },
    ),
};

export async function modules(): Promise<Record<string, string>> {
  const { outputFiles } = await build({
    entryPoints: ["./mod.ts", ...sourceFiles()],
    outdir: "modules",
    bundle: true,
    format: "esm",
    target: "es2023",
    charset: "utf8",
    plugins: [keepImports, compactShaders],
    write: false,
  });
  const withCode = outputFiles.filter(({ text }) => text.trim() !== "");
  return Object.fromEntries(
    withCode.map(({ path, text }) => [relative(".", path), `${BANNER}\n${withClassNames(text)}`]),
  );
}
