// From a table to a served model, as examples/csv.ts and examples/server.ts do it.
import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { loadPredictor } from "../../examples/table_model.ts";
import * as fx from "../../mod.ts";
import { serve } from "../../tools/browser.ts";
import { uniformStream } from "../support/inputs.ts";
import {
  BUN,
  commandFor,
  DENO,
  evaluate,
  inFolder,
  ROOT,
  run,
  SLOW,
  THIS_RUNTIME,
  thoroughly,
} from "../support/processes.ts";

const learn = (...args) => run([...commandFor(THIS_RUNTIME, "examples/csv.ts", ["--allow-all"]), ...args]);
const scoreIn = (output) => Number(output.match(/held-out rows: ([\d.]+)/)[1]);
const tableOf = (header, count, row) => [header, ...Array.from({ length: count }, (_, i) => row(i))].join("\n");

const next = uniformStream(2);
const whole = (below) => Math.floor(next() * below);
/** Members renew if they are on the yearly plan. A few have no answer. */
const MEMBERS = tableOf("renewed,plan,age,card,spent", 200, (i) => {
  const yearly = whole(2);
  return [
    i % 40 ? yearly : "",
    yearly ? "yearly" : "monthly",
    i % 7 ? 18 + whole(60) : "",
    `${i % 4 ? "" : "G/"}${7000 + i * 13}`,
    whole(900) / 10,
  ];
});

test("the CSV example learns a column of text or of numbers", SLOW, () =>
  inFolder({}, (folder) => {
    assert.ok(scoreIn(learn("examples/data/iris.csv", "species", join(folder, "model"))) >= 90);
    const output = learn("examples/data/boston.csv", "MEDV", join(folder, "model"));
    assert.ok(scoreIn(output) < 3.5, output);
    assert.match(output, /the quantity MEDV[^]*Always guessing the mean: [5-7]/);
  }));

thoroughly(test)("the CSV example learns nothing from a row index", SLOW, () => {
  const sorted = tableOf(",u,v,kind", 400, (i) => [i, next(), next(), i < 200 ? "oak" : "ash"]);
  return inFolder({ "sorted.csv": sorted }, (folder) => {
    const output = learn(join(folder, "sorted.csv"), "kind", join(folder, "model"));
    assert.match(output, /Leaving out column0: row index/);
    assert.ok(scoreIn(output) < 65, output);
  });
});

thoroughly(test)("the CSV example follows the advice that it prints, and learns money as a quantity", SLOW, () => {
  const row = (i) => [i % 50, i % 12 === 5 ? "3+" : i % 3, `"$${1 + i % 50},${100 + i}.50"`];
  return inFolder({ "sales.csv": tableOf("units,children,profit", 200, row) + "\nSource: the tills\n" }, (folder) => {
    const args = [join(folder, "sales.csv"), "profit", join(folder, "model")];
    const [program, ...rest] = commandFor(THIS_RUNTIME, "examples/csv.ts", ["--allow-all"]);
    const { stderr } = spawnSync(program, [...rest, ...args], { cwd: ROOT, encoding: "utf8" });
    const output = learn(...args, "--read", stderr.match(/pass --read '(.*)'/)[1]);
    assert.match(output, /the quantity profit, from the 200 rows[^]*Using units, children/);
    assert.ok(scoreIn(output) < 1000, output);
  });
});

async function withServer(MODEL, body) {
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
    await body(async (body, method = "POST") => {
      const response = await fetch(origin, { method, body });
      return [response.status, await response.json()];
    });
  } finally {
    server.kill();
    await closed;
  }
}

thoroughly(test)(
  "a table with text, gaps and numbered classes is learnt, and served with gaps and unseen categories",
  SLOW,
  () =>
    inFolder({ "members.csv": MEMBERS }, async (folder) => {
      const args = [join(folder, "members.csv"), "renewed", join(folder, "model")];
      assert.match(learn(...args, "--quantity"), /Mean error/);
      const output = learn(...args);
      assert.match(
        output,
        /2 classes of renewed, from the 195 rows[^]*Using plan, age, spent\nLeaving out card: identifier/,
      );
      assert.equal(scoreIn(output), 100);
      await withServer(join(folder, "model"), async (ask) => {
        const rows = [{ plan: "yearly", age: null, spent: 40 }, { plan: "monthly", card: "G/1" }, ["yearly", 30, 40]];
        assert.deepEqual(await ask(JSON.stringify({ rows })), [200, { predictions: [1, 0, 1] }]);
        assert.match(JSON.stringify(await ask('{ "rows": [{ "plan": "weekly" }] }')), /\[200,\{"predictions":\[[01]\]/);
        const badRows = ["", "null", "[1,2]", '{"agee":1}', '{"age":"old"}', '{"age":3e38}', '{"age":1e999}'];
        for (const body of ["", "null", ...badRows.map((row) => `{"rows":[${row}]}`)]) {
          assert.equal((await ask(body))[0], 400, body);
        }
        assert.equal((await ask(undefined, "GET"))[0], 405);
        assert.equal((await ask(" ".repeat(70_000)))[0], 413);
      });
    }),
);

test("a model that the first release's example saved is still served", SLOW, () =>
  inFolder({}, async (folder) => {
    const path = join(folder, "model");
    const older = await import("../fixtures/releases/25acd87/examples/table_model.ts");
    const description = { columns: ["a", "b"], classes: null, target: { mean: 5, std: 2 } };
    await fx.save(path, { model: older.makeModel(description, fx.tensor([[1, 20], [3, 50]])), ...description });
    const { encoder, predict } = await loadPredictor(path);
    assert.deepEqual(
      predict(encoder.encode([{ b: 9, a: 4 }])).map(Math.fround),
      (await older.loadPredictor(path)).predict(fx.tensor([[4, 9]])),
    );
  }));

thoroughly(test)("the server's memory stays flat over 100,000 requests", SLOW, () =>
  inFolder({}, async (folder) => {
    const MODEL = join(folder, "model");
    learn("examples/data/iris.csv", "species", MODEL);
    const [early, late] = await evaluate(
      `const { default: server } = await import("${new URL(
        "../../examples/server.ts",
        import.meta.url,
      )}"), samples = [];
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
