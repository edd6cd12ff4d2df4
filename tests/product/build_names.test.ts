// Every form of a fresh build prints models, and words errors, with the names of the source.
import assert from "node:assert/strict";
import { join } from "node:path";
import { BUN, DENO, inFolder, MOD, ROOT, run, testOnce } from "../support/processes.ts";

const NAMING = `const fx = await import(process.argv[2]);
  const lineage = (type) => type?.prototype ? [type.name, ...lineage(Object.getPrototypeOf(type))] : [];
  const classes = Object.values(fx).filter((value) => String(value).startsWith("class"));
  class Own extends fx.Dense {}
  const refusal = (action) => Promise.try(action).catch(String);
  console.log(JSON.stringify([
    String(new fx.Chain(new fx.Dense(2, 2, fx.relu), new Own(2, 2), new fx.LSTM(2, 2), fx.softmax)),
    String(await fx.loadOnnx(${JSON.stringify(join(ROOT, "tests/fixtures/pretrained.onnx"))})),
    await refusal(() => new fx.Dense(2, 2)(fx.ones([3]))),
    await refusal(() => new fx.Chain(fx.Dense)),
    classes.map(lineage).sort(),
  ]));`;

testOnce("each build has the source's names", () =>
  inFolder({ "names.mjs": NAMING }, (cwd) => {
    run([DENO, "run", "--allow-all", "tools/bundle.ts", cwd]);
    const namesIn = (runtime, build) => JSON.parse(run([...runtime, "names.mjs", build], { cwd }));
    for (const runtime of [[DENO, "run", "--allow-all"], [BUN]]) {
      const wanted = namesIn(runtime, MOD);
      assert.match(wanted[0], /^Chain\(\s*Dense\(2, 2, relu\)[^]*Own\(/);
      assert.match(wanted[1], /^OnnxModel\(/);
      for (const build of ["./mod.ts", "./fluxion.js", "./modules/mod.js"]) {
        assert.deepEqual(namesIn(runtime, build), wanted, build);
      }
    }
  }));
