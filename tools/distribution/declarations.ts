// The library's types as one declaration file, and what that file exports.
import { generateDtsBundle } from "dts-bundle-generator";
import ts from "typescript";

export interface Export {
  /** The name that users import, and the name of its declaration. They differ for a second name. */
  readonly name: string;
  readonly local: string;
  readonly kind: "class" | "function" | "constant" | "type";
  /** Its JSDoc comment. */
  readonly doc: string;
  /** A class's type parameters as declared, and as passed on. */
  readonly generics: readonly [string, string];
}

export interface Declarations {
  /** The whole file, with its documentation. */
  readonly text: string;
  /** The same, by the name that each part declares, with nothing exported. */
  readonly unexported: ReadonlyMap<string, string>;
  readonly exports: readonly Export[];
}

function genericsOf({ typeParameters }: ts.ClassDeclaration): [string, string] {
  if (!typeParameters) return ["", ""];
  const declared = typeParameters.map((parameter) => parameter.getText().replace(/^const /, ""));
  return [`<${declared}>`, `<${typeParameters.map(({ name }) => name.text)}>`];
}

function docOf(node: ts.Node): string {
  return ts.getJSDocCommentsAndTags(node).filter(ts.isJSDoc).at(-1)?.getText() ?? "";
}

/** `values` are the names that exist at run time; any other export is only a type. */
export function declarations(values: readonly string[]): Declarations {
  // The tag on a member hides it. On a whole type it only tells `deno doc` that users need no name for that type.
  const { readFile } = ts.sys;
  ts.sys.readFile = (path) => readFile(path)?.replace(/^(\/\*\*.*| \*) @internal/gm, "$1");
  const [text] = generateDtsBundle(
    [{ filePath: "mod.ts", output: { noBanner: true, exportReferencedTypes: false } }],
    { preferredConfigPath: "tools/distribution/tsconfig.json" },
  );
  const file = ts.createSourceFile("fluxion.d.ts", text, ts.ScriptTarget.Latest, true);
  const named = new Map<string, ts.Node>();
  const locals = new Map<string, string>();
  const unexported = new Map<string, string>();
  for (const statement of file.statements) {
    if (ts.isExportDeclaration(statement)) {
      for (const { name, propertyName } of (statement.exportClause as ts.NamedExports).elements) {
        locals.set(name.text, (propertyName ?? name).text);
      }
      continue;
    }
    const declaration = ts.isVariableStatement(statement) ? statement.declarationList.declarations[0] : statement;
    const name = (declaration as ts.NamedDeclaration).name!.getText();
    if (!named.has(name) || ts.isClassDeclaration(declaration)) named.set(name, declaration);
    if (statement.getText().startsWith("export ")) locals.set(name, name);
    unexported.set(name, (unexported.get(name) ?? "") + statement.getFullText().replace(/^export /m, ""));
  }
  const exports = [...locals].map(([name, local]): Export => {
    const node = named.get(local)!;
    const common = { name, local, doc: docOf(node), generics: ["", ""] as const };
    if (!values.includes(name)) return { ...common, kind: "type" };
    if (ts.isClassDeclaration(node)) return { ...common, kind: "class", generics: genericsOf(node) };
    return { ...common, kind: ts.isFunctionDeclaration(node) ? "function" : "constant" };
  });
  return { text, unexported, exports };
}
