// The whole library in one file: mod.ts, which has its types inside, and fluxion.js with fluxion.d.ts.
import { build, transform } from "esbuild";
import { minify } from "terser";
import { withClassNames } from "./class_names.ts";
import { BANNER, compactShaders } from "./common.ts";
import { type Declarations, declarations, type Export } from "./declarations.ts";

const OUTPUT = { format: "esm", target: "es2023", charset: "utf8" } as const;
const TERSER = { module: true, ecma: 2020, compress: { passes: 2, reduce_funcs: false } } as const;
const EVERYTHING = 'export * from "./mod.ts";';
/** Base64 gzips badly among code, so the kernels' two parts go side by side. */
const KERNELS_FIRST = ["kernels", "optional"].map((part) => `export {} from "./src/backend/cpu/${part}.generated.ts";`);

async function compile(contents: string) {
  const { outputFiles: [{ text }], metafile } = await build({
    stdin: { contents, resolveDir: "." },
    bundle: true,
    ...OUTPUT,
    plugins: [compactShaders],
    write: false,
    metafile: true,
  });
  return { text, exports: Object.values(metafile.outputs)[0].exports };
}

/** Messages and printed models use the names of exported functions, as they do those of classes. */
function entryThatNames(values: readonly Export[]): string {
  const isFirstName = ({ name, local }: Export) => name === local.replace(/\$\d+$/, "");
  const named = values.filter((value) => value.kind === "function" && isFirstName(value)).map(({ name }) => name);
  return `${EVERYTHING} import { ${named} } from "./mod.ts";
    for (const [value, named] of Object.entries({ ${named} })) Object.defineProperty(named, "name", { value });`;
}

/** An editor shows a function's JSDoc from its declaration too, but any other's only from its export. */
function withoutRepeats(declaration: string, exports: readonly Export[]): string {
  const repeated = exports.find(({ kind }) => kind !== "function")?.doc ?? "";
  return declaration.replace(repeated, "").replace(/^\t+/gm, "");
}

/** The code is wrapped in a function. Each call of `$` gives the next export, which is typed and documented as declared. */
function typedScript(script: string, types: Declarations, values: readonly Export[]): string {
  const [, code, list] = script.match(/^([^]*)export\{([^}]*)\};$/)!;
  const minifiedNames = new Map(list.split(",").map((item) => [item.split(" as ").at(-1), item.split(" as ")[0]]));
  const exporting = ({ name, local, kind, doc, generics: [declared, passed] }: Export) => {
    const asType = kind === "class" ? `\ntype $${name}${declared} = ${local}${passed};` : "";
    return `${doc}\nconst $${name}: typeof ${local} = $();${asType}\nexport { $${name} as ${name} };`;
  };
  // An export repeats its declaration's JSDoc, which costs little once gzipped if the two are side by side.
  const parts = [...types.unexported].map(([name, text]) => ({
    text,
    own: values.filter(({ local }) => local === name),
  }));
  const onlyTypes = types.exports.filter(({ kind }) => kind === "type").map(({ name, local }) => `${local} as ${name}`);
  return `// @ts-nocheck
// deno-fmt-ignore-file
// deno-lint-ignore-file
${BANNER}
const $ = (() => {${code};return ((exports) => () => exports.shift())([${
    parts.flatMap(({ own }) => own).map(({ name }) => minifiedNames.get(name))
  }])})();
${parts.flatMap(({ text, own }) => [withoutRepeats(text, own), ...own.map(exporting)]).join("\n")}
export type { ${onlyTypes.join(", ")} };
`;
}

export async function singleFiles(): Promise<Record<string, string>> {
  const types = declarations((await compile(EVERYTHING)).exports);
  const values = types.exports.filter(({ kind }) => kind !== "type");
  const { text } = await compile([...KERNELS_FIRST, entryThatNames(values)].join("\n"));
  const { code } = await transform(withClassNames(text), { ...OUTPUT, minify: true });
  // Terser's names and rewrites gzip better than esbuild's alone.
  const { code: script = "" } = await minify(code, TERSER);
  return {
    "mod.ts": typedScript(script, types, values),
    "fluxion.js": `/* @ts-self-types="./fluxion.d.ts" */\n${BANNER}\n${script}\n`,
    "fluxion.d.ts": `/// <reference lib="esnext.disposable" />\n${BANNER}\n${types.text}`,
  };
}
