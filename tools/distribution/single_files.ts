// The whole library in one file: mod.ts, which has its types inside, and fluxion.js with fluxion.d.ts.
import { build } from "esbuild";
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
const needsName = ({ name, local, kind }: Export) => kind === "function" && name === local.replace(/\$\d+$/, "");
const NAMING = '(named,value)=>value?Object.defineProperty(named,"name",{value}):named';

/** The minified library, and what each export is called there. */
interface Script {
  readonly code: string;
  readonly exporting: string;
  readonly variables: ReadonlyMap<string, string>;
}

async function minified(): Promise<Script> {
  const { text } = await compile([...KERNELS_FIRST, EVERYTHING].join("\n"));
  // Only when it bundles does esbuild shorten const to let.
  const stdin = { contents: withClassNames(text) };
  const { outputFiles: [{ text: first }] } = await build({
    stdin,
    bundle: true,
    ...OUTPUT,
    minify: true,
    write: false,
  });
  // Terser's names and rewrites gzip better than esbuild's alone.
  const { code: script = "" } = await minify(first, TERSER);
  const [, code, exporting, list] = script.match(/^([^]*)(export\{([^}]*)\};)$/)!;
  const pairs = list.split(",").map((item) => item.split(" as "));
  return { code, exporting, variables: new Map(pairs.map((pair) => [pair.at(-1)!, pair[0]])) };
}

function plainScript({ code, exporting, variables }: Script, values: readonly Export[]): string {
  const named = values.filter(needsName).map(({ name }) => `${name}:${variables.get(name)}`);
  const naming = `Object.entries({${named}}).forEach(([value,named])=>(${NAMING})(named,value))`;
  return `/* @ts-self-types="./fluxion.d.ts" */\n${BANNER}\n${code};${naming};${exporting}\n`;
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
  const next = needsName(value) ? `$("${name}")` : "$()";
  if (name !== local) return `${declaration}\n${doc}\nexport const ${name}: typeof ${local} = ${next};`;
  if (kind === "constant") return declaration.replace("declare const", "export const").replace(/;\s*$/, " = $();");
  // Repeating the JSDoc costs little once gzipped, as the two are side by side.
  const renamed = declaration.replaceAll(`declare function ${name}`, () => `declare function $${name}`);
  return `${renamed}\n${doc}\nexport const ${name}: typeof $${name} = ${next};`;
}

/** Without the examples, which fluxion.d.ts and the reference have, and without margins. */
function tightened(declarations: string): string {
  return declarations.replace(/^\s+/gm, "").replace(/^\*\n\* ```ts[^]*?^\* ```\n/gm, "").replace(/\n\*\//g, " */")
    .replaceAll("/**\n* ", "/** ");
}

/** The code is wrapped in a function. Each call of `$` gives the next export, which is typed and documented as declared. */
function typedScript({ code, variables }: Script, types: Declarations, values: readonly Export[]): string {
  const onlyTypes = types.exports.filter(({ kind }) => kind === "type");
  // A class or a second name cannot be marked where it is declared.
  const isInPlace = ({ name, local }: Export) => name === local && !/^declare /m.test(types.unexported.get(local)!);
  const inPlace = new Set(onlyTypes.filter(isInPlace).map(({ name }) => name));
  const listed = onlyTypes.filter(({ name }) => !inPlace.has(name)).map(({ name, local }) => `${local} as ${name}`);
  const parts = [...types.unexported].map(([name, text]) => ({
    text: inPlace.has(name) ? text.replace(/^(?=interface |type )/gm, "export ") : text,
    own: values.filter(({ local }) => local === name).toSorted((a, b) =>
      Number(b.name === name) - Number(a.name === name)
    ),
  }));
  const inOrder = parts.flatMap(({ own }) => own).map(({ name }) => variables.get(name));
  return `// @ts-nocheck
// deno-fmt-ignore-file
// deno-lint-ignore-file
${BANNER}
const $ = (() => {${code};return ((exports) => (name) => (${NAMING})(exports.shift(), name))([${inOrder}])})();
${tightened(parts.map(({ text, own }) => own.reduce(withExport, text)).join("\n"))}
export type { ${listed.join(", ")} };
`;
}

export async function singleFiles(): Promise<Record<string, string>> {
  const types = declarations((await compile(EVERYTHING)).exports);
  const values = types.exports.filter(({ kind }) => kind !== "type");
  const script = await minified();
  return {
    "mod.ts": typedScript(script, types, values),
    "fluxion.js": plainScript(script, values),
    "fluxion.d.ts": `/// <reference lib="esnext.disposable" />\n${BANNER}\n${types.text}`,
  };
}
