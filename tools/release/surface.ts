// Every name that a program can use: exports, their members, their options and the choices for those.
import { join } from "node:path";
import ts from "typescript";

/** Names by where they are met: `Dense()` is what `Dense` makes, and `Dense(…)` is what it takes. */
export type Surface = Record<string, string[]>;

const EXPORTS = "mod.ts";
/** Members of members of members. Anything deeper is reached from another export too. */
const MAX_DEPTH = 3;

function isInternal(declaration: ts.Node): boolean {
  return ts.getJSDocTags(declaration).some(({ tagName }) => tagName.text === "internal");
}

function isPublic(member: ts.Symbol): boolean {
  const hidden = ts.ModifierFlags.Private | ts.ModifierFlags.Protected;
  return /^[a-z]/i.test(member.name) &&
    (member.declarations ?? []).some((declaration) =>
      !declaration.getSourceFile().isDeclarationFile && !(ts.getCombinedModifierFlags(declaration) & hidden) &&
      !isInternal(declaration)
    );
}

/**
 * The surface of the library in `folder`, or of those of its exports that are `wanted`. It does not depend on files, or on
 * the names of other types.
 */
export function surfaceOf(folder: string, wanted?: readonly string[]): Surface {
  const program = ts.createProgram([join(folder, EXPORTS)], {
    strict: true,
    target: ts.ScriptTarget.ESNext,
    module: ts.ModuleKind.Preserve,
    types: [],
  });
  const checker = program.getTypeChecker();
  const exports = checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(join(folder, EXPORTS))!)!,
  ).filter(({ name }) => wanted?.includes(name) ?? true);
  const declared = exports.map((name) => name.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(name) : name);
  const classes = declared.filter(({ flags }) => flags & ts.SymbolFlags.Class);

  const found = new Map([[EXPORTS, new Set(exports.map(({ name }) => name))]]);
  const note = (place: string, name: string) => found.set(place, (found.get(place) ?? new Set<string>()).add(name));

  const visit = (place: string, type: ts.Type, trail: readonly ts.Type[], root: ts.Symbol): void => {
    const depth = place.split(".").length;
    if (trail.includes(type) || trail.length > 4 * MAX_DEPTH) return;
    const descend = (to: string, part: ts.Type) => visit(to, part, [...trail, type], root);
    if (type.isStringLiteral()) return void note(place, JSON.stringify(type.value));
    if (type.isUnionOrIntersection()) return type.types.forEach((part) => descend(place, part));
    if (type.getDefault()) descend(place, type.getDefault()!);
    if (type.flags & ts.TypeFlags.Instantiable) return descend(place, checker.getBaseConstraintOfType(type) ?? type);
    if (!(type.flags & ts.TypeFlags.Object)) return;
    // An exported class is listed under its own name.
    if (classes.includes(type.symbol) && (type.symbol !== root || depth > 1 || place.endsWith("(…)"))) return;
    if (checker.isArrayLikeType(type) || type.symbol?.name === "Promise") {
      return checker.getTypeArguments(type as ts.TypeReference).forEach((part) => descend(place, part));
    }
    const isInstance = type.symbol?.flags & ts.SymbolFlags.Class && type.getConstructSignatures().length === 0;
    for (const signature of isInstance ? [] : [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      const { declaration, parameters } = signature;
      const isHidden = declaration && ts.isConstructorDeclaration(declaration) && isInternal(declaration);
      for (const parameter of isHidden ? [] : parameters) descend(`${place}(…)`, checker.getTypeOfSymbol(parameter));
      descend(`${place}()`, signature.getReturnType());
    }
    for (const member of depth < MAX_DEPTH ? type.getProperties().filter(isPublic) : []) {
      note(place, member.name);
      descend(`${place}.${member.name}`, checker.getTypeOfSymbol(member));
    }
  };

  declared.forEach((symbol, i) => {
    const isValue = symbol.flags & ts.SymbolFlags.Value;
    const type = isValue ? checker.getTypeOfSymbol(symbol) : checker.getDeclaredTypeOfSymbol(symbol);
    visit(exports[i].name, type, [], symbol);
  });
  return Object.fromEntries([...found].map(([place, names]) => [place, [...names].sort()]));
}
