// Each example runs, and reaches its result.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { serve } from "../tools/browser.ts";
import { LAUNCHERS } from "../tools/mpi.ts";
import { assertClose } from "./support/close.ts";
import { testOnGpu } from "./support/gpu.ts";
import {
  BUN,
  commandFor,
  DENO,
  evaluate,
  FASHION_MNIST,
  inFolder,
  MOD,
  ROOT,
  run,
  SLOW,
  testWith,
  THIS_RUNTIME,
  thoroughly,
} from "./support/processes.ts";

const command = (name) => commandFor(THIS_RUNTIME, `examples/${name}.ts`, ["--allow-all"]);
const example = (name, ...args) => run([...command(name), ...args]);

/** What an example prints, having drawn `dots` points and a line. */
const drawing = (name, dots) =>
  inFolder({}, (folder) => {
    const output = example(name, join(folder, "fit.svg"));
    const picture = readFileSync(join(folder, "fit.svg"), "utf8");
    assert.equal(picture.match(/<circle/g).length, dots);
    assert.match(picture, /aria-label="line"/);
    assert.doesNotMatch(picture, /NaN/);
    return output;
  });
const figure = (output, label) => Number(output.match(new RegExp(`${label}:? ([\\d.]+)`))[1]);

test("the curve fit converges", SLOW, async () => {
  // The best straight line leaves 1.7.
  assert.ok(figure(await drawing("curve_fit", 41), "Mean squared error") < 0.1);
});

thoroughly(
  "the cnn reaches 87% on Fashion-MNIST in five epochs",
  (name) =>
    testWith(existsSync(FASHION_MNIST), "install Debian's dataset-fashion-mnist", name, () => {
      assert.ok(figure(example("fashion_mnist"), "Test accuracy") >= 87);
    }),
);

test("the Boston tutorial reaches its reference figures", SLOW, () => {
  const output = example("boston");
  assertClose([figure(output, "features"), figure(output, "normalised")], [134.06785, 1.0000844], 3e-7, 0);
  assert.ok(figure(output, "Training loss") >= 22.305 && figure(output, "Training loss") < 22.4, output);
});

test("the Iris tutorial reaches 98%", SLOW, () => {
  assert.match(example("iris"), /Accuracy: (98|99|100)[^]*Iris-virginica/);
});

test("the time-series model beats repeating the last value tenfold", SLOW, async () => {
  const output = await drawing("time_series", 95);
  assert.ok(figure(output, "model") < figure(output, "last value") / 10, output);
});

test("the CSV example learns a column of text or of numbers", SLOW, () =>
  inFolder({}, (folder) => {
    const learn = (file, column) => example("csv", `examples/data/${file}.csv`, column, join(folder, "model"));
    assert.ok(figure(learn("iris", "species"), "held-out rows") >= 90);
    // Always guessing the mean is out by 6.6.
    assert.ok(figure(learn("boston", "MEDV"), "held-out rows") < 3.5);
  }));

test(
  "the character model learns a text and continues it",
  SLOW,
  () =>
    inFolder({ "text.txt": "the café opens at six, and shuts at ten. ".repeat(20) }, (folder) => {
      assert.match(
        example("characters", join(folder, "text.txt"), "150"),
        /(the café opens at six, and shuts at ten. ){2}/,
      );
    }),
);

test("the autoencoder beats the mean image, and draws digits that differ", SLOW, () =>
  inFolder({}, (folder) => {
    // Always answering with the mean image has an error of 27.
    assert.ok(figure(example("vae", join(folder, "digits.svg")), "Held-out error") < 23.5);
    const inks = [...readFileSync(join(folder, "digits.svg"), "utf8").matchAll(/opacity="([\d.]+)"/g)].map(([, ink]) =>
      Number(ink)
    );
    const centres = inks.filter((_, i) => i % 10 === 5 && Math.floor(i / 100) % 10 === 5);
    assert.ok(centres.length === 100 && Math.min(...centres) < 0.2 && Math.max(...centres) > 0.8);
  }));

test("the agent learns to balance the pole", SLOW, () => assert.ok(figure(example("pole"), "a mean of") >= 195));

testWith(LAUNCHERS[0].installed(), "install Debian's mpich", "the distributed example reaches 95%", () => {
  assert.ok(figure(run([...LAUNCHERS[0].command(2), ...command("distributed")]), "Test accuracy") >= 95);
});

// The digits take a flag for this, and the distributed example's moves are tested with MPI.
for (const name of ["boston", "characters", "csv", "curve_fit", "fashion_mnist", "iris", "time_series", "vae"]) {
  if (name === "fashion_mnist" && !existsSync(FASHION_MNIST)) continue;
  testOnGpu(`${name} trains the same with nothing added but the moves`, () => {
    const scopes = {
      [new URL("../examples/", import.meta.url)]: { [MOD]: new URL("programs/on_gpu.js", import.meta.url) },
    };
    return inFolder({ "map.json": JSON.stringify({ scopes }) }, (folder) => {
      const output = run(commandFor("deno", `examples/${name}.ts`, ["--allow-all", `--import-map=${folder}/map.json`]));
      assertClose(...JSON.parse(output.split("\n").at(-1)), 1e-3);
    });
  });
}

const withIrisModel = (body) =>
  inFolder({}, (folder) => {
    example("csv", "examples/data/iris.csv", "species", join(folder, "model"));
    return body(join(folder, "model"));
  });

test("the server predicts, and refuses what it should", SLOW, () =>
  withIrisModel(async (MODEL) => {
    const spare = await serve({});
    const { origin } = spare;
    const { port } = new URL(origin);
    spare.close();
    const [program, ...args] = THIS_RUNTIME === "bun"
      ? [BUN]
      : [DENO, "serve", "--allow-read", "--allow-env", "--host=127.0.0.1", `--port=${port}`];
    const server = spawn(program, [...args, "examples/server.ts"], {
      cwd: ROOT,
      env: { ...process.env, MODEL, PORT: port },
    });
    const closed = once(server, "close");
    try {
      await Promise.race([once(server.stdout, "data"), once(server.stderr, "data"), closed]);
      const ask = async (body, method = "POST") => {
        const response = await fetch(origin, { method, body });
        return [response.status, await response.json()];
      };
      const predictions = ["Iris-setosa", "Iris-virginica"];
      assert.deepEqual(await ask('{ "rows": [[5, 3.4, 1.5, 0.2], [6.7, 3, 5.8, 2.3]] }'), [200, { predictions }]);
      for (
        const body of [
          "",
          "null",
          '{"rows":[]}',
          '{"rows":[[1,2,3]]}',
          '{"rows":[[1,2,3,"4"]]}',
          '{"rows":[[1,2,3,1e39]]}',
        ]
      ) {
        assert.equal((await ask(body))[0], 400, body);
      }
      assert.equal((await ask(undefined, "GET"))[0], 405);
      assert.equal((await ask(" ".repeat(70_000)))[0], 413);
    } finally {
      server.kill();
      await closed;
    }
  }));

test("the server's memory stays flat over 100,000 requests", SLOW, () =>
  withIrisModel(async (MODEL) => {
    const [early, late] = await evaluate(
      `const { default: server } = await import("${new URL("../examples/server.ts", import.meta.url)}"), samples = [];
      for (let i = 1; i <= 100_000; i++) {
        const body = JSON.stringify({ rows: Array(1 + i % 7).fill([5, 3, i % 6, 1]) });
        const response = await server.fetch(new Request("http://127.0.0.1/", { method: "POST", body }));
        if ((await response.json()).predictions.length !== 1 + i % 7) throw new Error("wrong answer");
        if (i % 100 === 0) await new Promise((resolve) => setImmediate(resolve));
        if (i === 30_000 || i === 100_000) samples.push({ ...fx.info(), rss: process.memoryUsage().rss });
      }
      answer(samples);`,
      { permissions: ["--allow-read", "--allow-env"], env: { MODEL } },
    );
    assert.deepEqual([late.liveBytes, late.heapBytes], [early.liveBytes, early.heapBytes]);
    assert.ok(late.rss - early.rss < 40e6, JSON.stringify([early, late]));
  }));
