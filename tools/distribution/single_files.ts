// The whole library in one file: mod.ts, which has its types inside, and fluxion.js with fluxion.d.ts.
import { build } from "esbuild";
import { BANNER, compactShaders } from "./common.ts";
import { type Declarations, declarations, type Export } from "./declarations.ts";

const EVERYTHING = 'export * from "./mod.ts";';

async function compile(contents: string) {
  const { outputFiles: [{ text }], metafile } = await build({
    stdin: { contents, resolveDir: "." },
    bundle: true,
    minify: true,
    format: "esm",
    target: "es2023",
    charset: "utf8",
    plugins: [compactShaders],
    write: false,
    metafile: true,
  });
  return { text, exports: Object.values(metafile.outputs)[0].exports };
}

/** Messages and printed models use these names. esbuild's keepNames would also name every closure, at a cost per call. */
function entryThatNames(values: readonly Export[]): string {
  const isFirstName = ({ name, local }: Export) => name === local.replace(/\$\d+$/, "");
  const named = values.filter((value) => value.kind !== "constant" && isFirstName(value)).map(({ name }) => name);
  return `${EVERYTHING} import { ${named} } from "./mod.ts";
    for (const [value, named] of Object.entries({ ${named} })) Object.defineProperty(named, "name", { value });`;
}

/** The code is wrapped in a function. Each call of `$` gives the next export, which is typed and documented as declared. */
function typedScript(script: string, types: Declarations, values: readonly Export[]): string {
  const [, code, list] = script.match(/^([^]*)export\{([^}]*)\};\n$/)!;
  const minifiedNames = new Map(list.split(",").map((item) => [item.split(" as ").at(-1), item.split(" as ")[0]]));
  const typed = values.map(({ name, local, kind, doc, generics: [declared, passed] }) => {
    const asType = kind === "class" ? `\ntype $${name}${declared} = ${local}${passed};` : "";
    return `${doc}\nconst $${name}: typeof ${local} = $();${asType}\nexport { $${name} as ${name} };`;
  });
  const onlyTypes = types.exports.filter(({ kind }) => kind === "type").map(({ name, local }) => `${local} as ${name}`);
  return `// @ts-nocheck
// deno-fmt-ignore-file
// deno-lint-ignore-file
${BANNER}
const $ = (() => {${code}return ((exports) => () => exports.shift())([${
    values.map(({ name }) => minifiedNames.get(name))
  }])})();
${types.unexported}
${typed.join("\n")}
export type { ${onlyTypes.join(", ")} };
`;
}

export async function singleFiles(): Promise<Record<string, string>> {
  const types = declarations((await compile(EVERYTHING)).exports);
  const values = types.exports.filter(({ kind }) => kind !== "type");
  const { text: script } = await compile(entryThatNames(values));
  return {
    "mod.ts": typedScript(script, types, values),
    "fluxion.js": `/* @ts-self-types="./fluxion.d.ts" */\n${BANNER}\n${script}`,
    "fluxion.d.ts": `/// <reference lib="esnext.disposable" />\n${BANNER}\n${types.text}`,
  };
}
