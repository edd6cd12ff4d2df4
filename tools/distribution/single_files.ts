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

/** A class is a type too, so it keeps its declaration. An editor shows a value's JSDoc only from its export. */
function classExport(declaration: string, { name, local, doc, generics: [declared, passed] }: Export): string {
  const alias = `const $${name}: typeof ${local} = $();\ntype $${name}${declared} = ${local}${passed};`;
  return `${declaration.replace(doc, "")}\n${doc}\n${alias}\nexport { $${name} as ${name} };`;
}

/** `declaration`, with the export of `value` in its place or after it. */
function withExport(declaration: string, value: Export): string {
  const { name, local, kind, doc } = value;
  if (kind === "class") return classExport(declaration, value);
  if (name in globalThis) throw new Error(`The export ${name} would hide a global from the library's own code`);
  if (name !== local) return `${declaration}\n${doc}\nexport const ${name}: typeof ${local} = $();`;
  if (kind === "constant") return declaration.replace("declare const", "export const").replace(/;\s*$/, " = $();");
  // Repeating the JSDoc costs little once gzipped, as the two are side by side.
  const renamed = declaration.replaceAll(`declare function ${name}`, () => `declare function $${name}`);
  return `${renamed}\n${doc}\nexport const ${name}: typeof $${name} = $();`;
}

/** The code is wrapped in a function. Each call of `$` gives the next export, which is typed and documented as declared. */
function typedScript(script: string, types: Declarations, values: readonly Export[]): string {
  const [, code, list] = script.match(/^([^]*)export\{([^}]*)\};$/)!;
  const minifiedNames = new Map(list.split(",").map((item) => [item.split(" as ").at(-1), item.split(" as ")[0]]));
  const parts = [...types.unexported].map(([name, text]) => ({
    text,
    own: values.filter(({ local }) => local === name).toSorted((a, b) =>
      Number(b.name === name) - Number(a.name === name)
    ),
  }));
  const onlyTypes = types.exports.filter(({ kind }) => kind === "type").map(({ name, local }) => `${local} as ${name}`);
  return `// @ts-nocheck
// deno-fmt-ignore-file
// deno-lint-ignore-file
${BANNER}
const $ = (() => {${code};return ((exports) => () => exports.shift())([${
    parts.flatMap(({ own }) => own).map(({ name }) => minifiedNames.get(name))
  }])})();
${parts.map(({ text, own }) => own.reduce(withExport, text)).join("\n").replace(/^\s+/gm, "")}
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
