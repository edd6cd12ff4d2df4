// Every block of code in the README, docs/ and JSDoc type-checks, and runs unless it is marked no-run.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import * as fx from "../mod.ts";
import { LAUNCHERS } from "../tools/mpi.ts";
import { commandFor, DENO, inFolder, MOD, ROOT, run, SLOW, testWith, THIS_RUNTIME } from "./support/processes.ts";

const filesIn = (folder, ending) =>
  readdirSync(join(ROOT, folder), { recursive: true }).filter((name) => name.endsWith(ending)).map((name) =>
    join(folder, name)
  );
const textOf = (file) => readFileSync(join(ROOT, file), "utf8");
const { devDependencies } = JSON.parse(textOf("package.json"));
const pages = ["README.md", ...filesIn("docs", ".md")];
const exported = [
  ...Object.keys(fx),
  ...[...textOf("mod.ts").matchAll(/\btype (?:\{([^}]*)|(\w+))/g)].flatMap(([, list, one]) =>
    one ?? list.match(/\w+/g)
  ),
];

/** A block without an import gets one, of the exports that it uses and does not itself declare. */
function asModule(code) {
  if (/^import /m.test(code)) {
    return code.replace(/"\.\/mod\.ts"/, JSON.stringify(MOD))
      .replace(/"(@[\w/-]+)"/, (_, name) => `"npm:${name}@${devDependencies[name]}"`);
  }
  const declares = (name) =>
    new RegExp(`^(const|let|class|function) ([^=:\\n]*)\\b${name}\\b[^=\\n(]*(=|extends|implements)`, "m").test(
      code,
    );
  const names = exported.filter((name) => new RegExp(`\\b${name}\\b`).test(code) && !declares(name));
  return `import { ${names.map((name) => name in fx ? name : `type ${name}`)} } from "${MOD}";\n${code}`;
}

const TUTORIAL = "docs/tutorial.md";
const blocks = [...pages.filter((page) => page !== TUTORIAL), ...filesIn("src", ".ts")].flatMap((file) =>
  [...textOf(file).replace(/^ +\* ?/gm, "").matchAll(/^```ts( no-run)?\n([^]*?)^```/gm)].map(([, noRun, code], i) => ({
    name: `${file.replace(/\W/g, "_")}_${i + 1}.ts`,
    text: asModule(code),
    runs: !noRun,
    needsMpi: code.includes("initialiseMpi"),
  }))
);
const files = Object.fromEntries(blocks.map(({ name, text }) => [name, text]));

function runAll(chosen) {
  const main = chosen.map(({ name }) => `await import("./${name}");`).join("\n");
  return inFolder(
    { ...files, "main.js": main },
    (cwd) => run(commandFor(THIS_RUNTIME, "main.js", ["--allow-all"]), { cwd }),
  );
}

if (THIS_RUNTIME === "deno") {
  test("the documentation's code type-checks, and declares one thing at a time", SLOW, async () => {
    assert.ok(blocks.length > 50);
    await inFolder(files, (cwd) => {
      run([DENO, "check", "--no-lock", "."], { cwd });
      run([DENO, "lint", "--rules-tags=none", "--rules-include=single-var-declarator"], { cwd });
    });
  });
}

test(
  "the documentation's code runs",
  SLOW,
  () => runAll(blocks.filter(({ runs, needsMpi }) => runs && !needsMpi)).then(() => {}),
);

testWith(LAUNCHERS[0].installed(), "install Debian's mpich", "the documentation's code for MPI runs", async () => {
  await runAll(blocks.filter(({ runs, needsMpi }) => runs && needsMpi));
});

test("the tutorial is one program, and prints what it shows", SLOW, () => {
  const joined = (language) =>
    [...textOf(TUTORIAL).matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, "gm"))].map(([, text]) => text)
      .join("");
  const program = asModule(joined("ts")).replace("examples/data", join(ROOT, "examples/data"));
  return inFolder({ "main.ts": program }, (cwd) => {
    if (THIS_RUNTIME === "deno") run([DENO, "check", "--no-lock", "main.ts"], { cwd });
    assert.equal(run(commandFor(THIS_RUNTIME, "main.ts", ["--allow-all"]), { cwd }), joined("text").trim());
  });
});

test("the manual's links lead somewhere, and it mentions every export", () => {
  for (const page of pages) {
    for (const [, target] of textOf(page).matchAll(/\]\((?!https?:)([^)#]+)[^)]*\)/g)) {
      assert.ok(existsSync(join(ROOT, dirname(page), target)), `${page} links to ${target}`);
    }
  }
  const words = new Set(pages.map(textOf).join().match(/\w+/g));
  assert.deepEqual(Object.keys(fx).filter((name) => !words.has(name)), []);
});
