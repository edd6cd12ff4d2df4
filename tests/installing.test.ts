// Each way of getting the library, ending in a program that trains outside the checkout.
import assert from "node:assert/strict";
import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { serve } from "../tools/browser.ts";
import { isInstalled } from "../tools/programs.ts";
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
} from "./support/processes.ts";

const program = (name) => readFileSync(join(ROOT, "tests/programs", name), "utf8");
// A batch larger than the data is warned of, and these runs are to be silent.
const opening = (specifier) =>
  program("opening.ts").replaceAll("../../mod.ts", specifier).replace("Size: 32", "Size: 4");
const LEARNT = "Tensor int32 [4] [0, 1, 1, 0]";

testOnce("Deno imports the source, and the bundle, by URL", async () => {
  const sources = ["src", "shaders"].flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).filter((name) => name.includes(".")).map((name) =>
      `${folder}/${name}`
    )
  );
  const files = Object.fromEntries(["mod.ts", ...sources].map((name) => [name, readFileSync(join(ROOT, name))]));
  const site = await serve({ ...files, "dist/mod.ts": await bundle() });
  try {
    for (const path of ["mod.ts", "dist/mod.ts"]) {
      const command = [DENO, "run", "--no-prompt", "--quiet", `--allow-import=${new URL(site.origin).host}`, "main.ts"];
      const output = await inFolder(
        { "main.ts": opening(`${site.origin}/${path}`) },
        (cwd) => runAsync(command, { cwd, env: { DENO_DIR: cwd } }),
      );
      assert.equal(output, LEARNT);
    }
  } finally {
    site.close();
  }
});

testOnce(
  "the single file is at most 150 KB gzipped, and both builds have the types and names of the source",
  async () => {
    const files = {
      "mod.ts": await bundle(),
      "fluxion.js": await bundle("fluxion.js"),
      "fluxion.d.ts": await bundle("fluxion.d.ts"),
    };
    assert.ok(gzipSync(files["mod.ts"]).length <= 150_000);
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

testOnce("a program that only predicts leaves out what it does not use", async () => {
  const source = `import { Chain, Dense, load, relu } from ${JSON.stringify(join(ROOT, "mod.ts"))};
    console.log(await load("model.safetensors", new Chain(new Dense(2, 2, relu))));`;
  const script = await inFolder(
    { "main.ts": source },
    (folder) => run([DENO, "run", "--allow-all", "esbuild", "--bundle", "--format=esm", join(folder, "main.ts")]),
  );
  assert.match(script, /var Dense = /);
  assert.doesNotMatch(script, /@compute|var Adam = |var Conv = |MPI_Init|function readCsv|function train\(/);
});

if (THIS_RUNTIME === "deno") {
  testWith(
    BUN && isInstalled("npm") && isInstalled("git"),
    "install Bun, Node and git",
    "Bun and Node install from a tarball and from git",
    () =>
      inFolder({}, (folder) => {
        const repository = join(folder, "fluxion");
        for (const name of ["package.json", ".gitignore", "mod.ts", "src", "shaders", "tools"]) {
          cpSync(join(ROOT, name), join(repository, name), { recursive: true });
        }
        for (const git of ["init", "add .", "-c user.name=test -c user.email=test@localhost commit -m copy"]) {
          run(["git", ...git.split(" ")], { cwd: repository });
        }
        run(["npm", "install", "--ignore-scripts", "--no-audit", "--prefer-offline"], { cwd: repository });
        const tarball = join(repository, run(["npm", "pack", "--silent"], { cwd: repository }));
        const threaded = `${
          opening("fluxion")
        }\n(await import("fluxion")).configure({ threads: 2 }); tensor(new Float32Array(1e6)).tanh();
        await new Promise((resolve) => setTimeout(resolve, 300));`;
        [tarball, `git+file://${repository}`].forEach((from, i) => {
          for (
            const [runtime, install] of [["node", ["npm", "install", "--no-audit", "--prefer-offline"]], [BUN, [
              BUN,
              "add",
            ]]]
          ) {
            const cwd = join(folder, `${install[1]}-${i}`);
            mkdirSync(cwd);
            writeFileSync(join(cwd, "package.json"), '{ "type": "module" }');
            writeFileSync(join(cwd, "main.js"), threaded);
            run([...install, from], { cwd });
            assert.equal(run([runtime, "main.js"], { cwd, quiet: true }), LEARNT);
          }
        });
      }),
  );
}
