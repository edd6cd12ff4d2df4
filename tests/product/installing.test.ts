// Each way of getting the library, ending in a program that trains outside the checkout.
import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { serve } from "../../tools/browser.ts";
import { isInstalled } from "../../tools/programs.ts";
import {
  BUN,
  bundle,
  DENO,
  inFolder,
  ROOT,
  run,
  runAsync,
  testOnce,
  testWith,
  THIS_RUNTIME,
  thoroughly,
} from "../support/processes.ts";

const program = (name) => readFileSync(join(ROOT, "tests/programs", name), "utf8");
// A batch larger than the data is warned of, and these runs are to be silent.
const opening = (specifier) =>
  program("opening.ts").replaceAll("../../mod.ts", specifier).replace("Size: 32", "Size: 4");
const LEARNT = "Tensor int32 [4] [0, 1, 1, 0]";

testOnce("Deno imports the source, and in one request the committed file, by URL", async () => {
  const sources = ["src", "shaders"].flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).filter((name) => name.includes(".")).map((name) =>
      `${folder}/${name}`
    )
  );
  const files = Object.fromEntries(["mod.ts", ...sources].map((name) => [name, readFileSync(join(ROOT, name))]));
  const site = await serve({ ...files, "dist/mod.ts": bundle() });
  try {
    for (const path of ["mod.ts", "dist/mod.ts"]) {
      const command = [DENO, "run", "--no-prompt", "--quiet", `--allow-import=${new URL(site.origin).host}`, "main.ts"];
      const output = await inFolder(
        { "main.ts": opening(`${site.origin}/${path}`) },
        (cwd) => runAsync(command, { cwd, env: { DENO_DIR: cwd } }),
      );
      assert.equal(output, LEARNT);
    }
    assert.deepEqual(site.requests.filter((path) => path.startsWith("dist/")), ["dist/mod.ts"]);
    assert.equal(site.requests.at(-1), "dist/mod.ts");
  } finally {
    site.close();
  }
});

testOnce(
  "the single file is at most 350 kB gzipped, and both builds have the types and names of the source",
  async () => {
    const files = {
      "mod.ts": bundle(),
      "fluxion.js": bundle("fluxion.js"),
      "fluxion.d.ts": bundle("fluxion.d.ts"),
    };
    assert.ok(gzipSync(files["mod.ts"]).length <= 350_000);
    assert.match(files["mod.ts"], /A fully connected layer[^$]*\*\/\nconst \$Dense\b/);
    for (const build of ["./mod.ts", "./fluxion.js"]) {
      const names =
        `import * as fx from "${build}"; console.log(String(new fx.Chain(new fx.Conv([3], 1, 2, fx.relu), fx.softmax)));`;
      await inFolder(
        { ...files, "types.ts": program("types.ts").replaceAll("../../mod.ts", build), "names.ts": names },
        (cwd) => {
          run([DENO, "check", "types.ts"], { cwd });
          assert.match(run([DENO, "run", "names.ts"], { cwd }), /Chain\(\s+Conv\(\[3\], 1, 2, relu\)[^]*softmax/);
        },
      );
    }
  },
);

const PREDICTING = `import { Dense, tensor } from "fluxion";
  console.log(new Dense(tensor([[1, 2]]), tensor([3]))([4, 5]).toArray().join());`;

const THREADED = `${opening("fluxion")}
  (await import("fluxion")).configure({ threads: 2 });
  tensor(new Float32Array(1e6)).tanh();
  await new Promise((resolve) => setTimeout(resolve, 300));`;

/** A command of one of the project's development packages. */
function tool(name, command = name) {
  const { devDependencies } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  return [DENO, "run", "--allow-all", `--config=${ROOT}deno.json`, `npm:${name}@${devDependencies[name]}/${command}`];
}

/** Installs from a git repository that has what this one would commit, and calls `check` in the application's folder. */
function testInstalled(name, install, check) {
  if (THIS_RUNTIME !== "deno") return;
  const files = { "package.json": '{ "type": "module" }', "main.js": THREADED, "predict.js": PREDICTING };
  testWith(
    BUN && isInstalled("npm") && isInstalled("git"),
    "install Bun, Node and git",
    name,
    () =>
      inFolder({}, (repository) => {
        for (const name of ["package.json", ".gitignore", "dist"]) {
          cpSync(join(ROOT, name), join(repository, name), { recursive: true });
        }
        for (const git of ["init", "add .", "-c user.name=test -c user.email=test@localhost commit -m copy"]) {
          run(["git", ...git.split(" ")], { cwd: repository });
        }
        return inFolder({ ...files, "types.ts": program("types.ts").replaceAll("../../mod.ts", "fluxion") }, (cwd) => {
          run([...install, `git+file://${repository}`], { cwd });
          check(cwd);
        });
      }),
  );
}

for (const install of [[BUN, "add"], ["npm", "install", "--no-audit", "--offline"]]) {
  thoroughly(testInstalled)(
    `what ${install[1]} makes of the git URL runs, type-checks and bundles small`,
    install,
    (cwd) => {
      assert.equal(JSON.parse(readFileSync(join(cwd, "node_modules/fluxion/package.json"), "utf8")).scripts, undefined);
      for (const runtime of ["node", BUN]) assert.equal(run([runtime, "main.js"], { cwd, quiet: true }), LEARNT);
      run([
        ...tool("typescript", "tsc"),
        ..."--noEmit --strict --module nodenext --target es2022 types.ts".split(" "),
      ], { cwd });

      writeFileSync(join(cwd, "index.html"), '<script type="module" src="predict.js"></script>');
      run([...tool("vite"), "build", "--assetsDir=."], { cwd });
      run([...tool("esbuild"), "--bundle", "--minify", "--format=esm", "--outfile=dist/esbuild.js", "predict.js"], {
        cwd,
      });
      const scripts = readdirSync(join(cwd, "dist")).filter((name) => name.endsWith(".js"));
      assert.equal(scripts.length, 2);
      for (const name of scripts) {
        const script = readFileSync(join(cwd, "dist", name));
        assert.ok(gzipSync(script).length <= 75_000, `${name} is ${gzipSync(script).length} bytes gzipped`);
        assert.doesNotMatch(String(script), /@compute|MPI_Init|readCsv|loadOnnx|ReduceMean/);
        // Vite's script for a page looks for the document.
        const page = "globalThis.document = { createElement: () => ({ relList: { supports: () => true } }) }";
        assert.equal(run(["node", "-e", `${page}; import("./dist/${name}")`], { cwd }), "17");
      }
    },
  );
}
