// Every block of code in the README, docs/ and JSDoc type-checks, and runs unless it is marked no-run.
// One that is marked hub downloads a model.
// A block of text straight after one is what it prints.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import * as fx from "../mod.ts";
import { LAUNCHERS } from "../tools/mpi.ts";
import { testWithHub } from "./support/hub.ts";
import {
  commandFor,
  DENO,
  inFolder,
  MOD,
  ROOT,
  run,
  SLOW,
  testWith,
  THIS_RUNTIME,
  thoroughly,
} from "./support/processes.ts";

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
      .replace(/"(@[\w/-]+)"/g, (_, name) => `"npm:${name}@${devDependencies[name]}"`);
  }
  const declares = (name) =>
    new RegExp(`^(const|let|class|function) ([^=:\\n]*)\\b${name}\\b[^=\\n(]*(=|extends|implements)`, "m").test(
      code,
    );
  const names = exported.filter((name) => new RegExp(`\\b${name}\\b`).test(code) && !declares(name));
  return `import { ${names.map((name) => name in fx ? name : `type ${name}`)} } from "${MOD}";\n${code}`;
}

/** Each block of code in a file, with the output that is shown under it, if any. */
function snippetsIn(file) {
  const text = file.endsWith(".ts") ? textOf(file).replace(/^ +\* ?/gm, "") : textOf(file);
  return [...text.matchAll(/^```ts( no-run| hub)?\n([^]*?)^```\n(?:\n```text\n([^]*?)^```)?/gm)]
    .map(([, mark, code, shown]) => ({ runs: mark !== " no-run", needsHub: mark === " hub", code, shown }));
}

function asOneProgram(snippets) {
  const joined = (part) => snippets.map((snippet) => snippet[part] ?? "").join("");
  return [{ runs: true, code: joined("code"), shown: joined("shown") }];
}

// The tutorial runs first, as another page serves the model that it saves.
const TUTORIAL = "docs/tutorial.md";
const blocks = [...new Set([TUTORIAL, ...pages, ...filesIn("src", ".ts")])].flatMap((file) =>
  (file === TUTORIAL ? asOneProgram(snippetsIn(file)) : snippetsIn(file)).map(({ runs, needsHub, code, shown }, i) => ({
    file,
    name: `${file.replace(/\W/g, "_")}_${i + 1}.ts`,
    text: asModule(code).replace(/"(?=(examples|tests)\/)/g, `"${ROOT}`),
    runs,
    shown,
    needsHub,
    needsMpi: code.includes("initialiseMpi"),
  }))
);
const files = Object.fromEntries(blocks.map(({ name, text }) => [name, text]));

/** Runs the blocks in one process, and compares what each prints with what its page shows. */
async function runAll(chosen) {
  const divider = "<end of block>";
  const main = chosen.map(({ name }) => `await import("./${name}");\nconsole.log("${divider}");`).join("\n");
  const output = await inFolder(
    { ...files, "main.js": main },
    (cwd) => run(commandFor(THIS_RUNTIME, "main.js", ["--allow-all"]), { cwd }),
  );
  const printed = output.split(divider);
  const wrong = chosen
    .map(({ name, shown }, i) => ({ name, shown: shown?.trim(), printed: printed[i].trim() }))
    .filter(({ shown, printed }) => shown !== undefined && shown !== printed);
  assert.deepEqual(wrong, []);
}

if (THIS_RUNTIME === "deno") {
  thoroughly(test)("the documentation's code type-checks, and declares one thing at a time", SLOW, async () => {
    assert.ok(blocks.length > 50);
    await inFolder(files, (cwd) => {
      run([DENO, "check", "--no-lock", "."], { cwd });
      run([DENO, "lint", "--rules-tags=none", "--rules-include=single-var-declarator"], { cwd });
    });
  });
}

test("the documentation's code runs, and prints what is shown", SLOW, async () => {
  await runAll(blocks.filter(({ runs, needsMpi, needsHub }) => runs && !needsMpi && !needsHub));
});

testWithHub(
  "the documentation's code for published models runs",
  () => runAll(blocks.filter(({ needsHub }) => needsHub)),
);

testWith(LAUNCHERS[0].installed(), "install Debian's mpich", "the documentation's code for MPI runs", async () => {
  await runAll(blocks.filter(({ runs, needsMpi }) => runs && needsMpi));
});

test("every guide page shows output, and only under code that runs", () => {
  const guides = pages.filter((page) => !/architecture|performance/.test(page));
  const showing = blocks.filter(({ shown }) => shown !== undefined);
  assert.deepEqual(guides.filter((page) => !showing.some(({ file }) => file === page)), []);
  assert.deepEqual(showing.filter(({ runs }) => !runs), []);
});

test("the manual's links lead to a file, and to a heading in it", () => {
  const anchorsOf = (file) =>
    [...textOf(file).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
    );
  for (const page of pages) {
    for (const [link, path, anchor] of textOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      assert.ok(existsSync(join(ROOT, target)), `${page} has no file for ${link}`);
      if (anchor) assert.ok(anchorsOf(target).includes(anchor), `${page} has no heading for ${link}`);
    }
  }
});
