// Other platforms: the real thing where it can be installed, and otherwise its behaviour imposed.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { serve } from "../../tools/browser.ts";
import { bundle, evaluate, inFolder, MOD, ROOT, SLOW, testOnce, thoroughly } from "../support/processes.ts";

const ALL = { permissions: ["--allow-all"] };

test("as in Safari, whose streams cannot be iterated, URLs and gzip are read", SLOW, async () => {
  const result = await evaluate(
    `const url = URL.createObjectURL(new Blob([await fx.toSafetensors({ x: fx.ones([2]) })]));
    const { gzipSync } = await import("node:zlib");
    const zipped = gzipSync("a,b\\n1,2");
    delete ReadableStream.prototype[Symbol.asyncIterator];
    answer([await fx.load(url), await fx.readCsv(zipped)]);`,
    ALL,
  );
  assert.deepEqual(result, [{ x: [1, 1] }, { a: [1], b: [2] }]);
});

test("as on iOS, which refuses 4 GB of shared memory, a smaller heap is used and reported", SLOW, async () => {
  const before = `WebAssembly.Memory = new Proxy(WebAssembly.Memory, { construct(Memory, [options]) {
    if (options.maximum > 5000) throw new RangeError("Out of memory");
    return new Memory(options);
  } });`;
  const [total, limit, refusal] = await evaluate(
    `const refusal = await Promise.try(() => fx.ones([1e8])).catch((error) => error.message);
    answer([fx.ones([6e7]).sum().item(), fx.info().maxHeapBytes, refusal]);`,
    { before },
  );
  assert.deepEqual([total, limit], [6e7, 2 ** 28]);
  assert.match(refusal, /Out of memory.*at most 256 MB/);
});

thoroughly(testOnce)("a Web Worker that trained leaves no thread behind when it is terminated", async () => {
  const work = `import * as fx from "${MOD}";
    fx.configure({ threads: 3 });
    const x = fx.ones([256, 256]);
    await fx.train((m) => m(x).mean(), new fx.Dense(256, 256), [[]], new fx.Descent(), { epochs: 200 });
    postMessage("trained");`;
  const counts = await evaluate(
    `const workerThreads = () => [...Deno.readDirSync("/proc/self/task")].filter(({ name }) => {
      try { return /^worker-/.test(Deno.readTextFileSync(\`/proc/self/task/\${name}/comm\`)); } catch { return false; }
    }).length;
    const worker = new Worker(URL.createObjectURL(new Blob([${
      JSON.stringify(work)
    }], { type: "text/javascript" })), { type: "module" });
    await new Promise((resolve) => worker.onmessage = resolve);
    const during = workerThreads();
    worker.terminate();
    for (let tries = 0; tries < 200 && workerThreads() > 0; tries++) await new Promise((resolve) => setTimeout(resolve, 50));
    answer([during, workerThreads()]);`,
    ALL,
  );
  assert.deepEqual(counts, [3, 0]);
});

const EDGE_WORKER = `import * as fx from "./fluxion.js";
  import kernels from "./kernels.wasm";
  export default {
    async fetch(request) {
      const refusal = await Promise.try(() => fx.ones([1])).catch((error) => error.message);
      fx.configure({ kernels });
      const model = await fx.load(await request.arrayBuffer(), new fx.Chain(new fx.Dense(2, 2, fx.relu), fx.softmax));
      const prediction = model([1, 2]).toArray();
      const history = await fx.train((m) => fx.mse(m([1, 2]), [1, 0]), model, [[]], new fx.Descent(), { epochs: 2 });
      return Response.json({ refusal, prediction, learns: history[1].loss < history[0].loss });
    },
  };`;

testOnce("a model predicts and trains in workerd, from the module of kernels", async () => {
  const spare = await serve({});
  spare.close();
  const config = `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [(name = "main", worker = (compatibilityDate = "2024-09-23", modules = [
        (name = "main.js", esModule = embed "main.js"),
        (name = "fluxion.js", esModule = embed "fluxion.js"),
        (name = "kernels.wasm", wasm = embed "kernels.wasm"),
      ]))],
      sockets = [(name = "http", address = "${new URL(spare.origin).host}", http = (), service = "main")],
    );`;
  const files = { "config.capnp": config, "main.js": EDGE_WORKER };
  for (const name of ["fluxion.js", "kernels.wasm"]) files[name] = bundle(name);
  const body = await fx.toSafetensors(new fx.Chain(new fx.Dense(fx.eye(2), true, fx.relu), fx.softmax));
  await inFolder(files, async (cwd) => {
    const { default: workerd } = createRequire(import.meta.url)("workerd");
    const server = spawn(workerd, ["serve", "config.capnp", "--control-fd=1"], {
      cwd,
      stdio: ["ignore", "pipe", "inherit"],
    });
    const closed = once(server, "close");
    try {
      await Promise.race([once(server.stdout, "data"), closed]);
      const { refusal, prediction, learns } = await (await fetch(spare.origin, { method: "POST", body })).json();
      assert.match(refusal, /kernels\.wasm.*configure\(\{ kernels \}\)/);
      assert.deepEqual([prediction.map((p) => p.toFixed(4)), learns], [["0.2689", "0.7311"], true]);
    } finally {
      server.kill("SIGKILL");
      await closed;
    }
  });
});

test("kernels from elsewhere are refused", () => {
  const empty = new WebAssembly.Module(Uint8Array.of(0, 0x61, 0x73, 0x6d, 1, 0, 0, 0));
  assert.throws(() => fx.configure({ kernels: empty }), /not the kernels.wasm that came with this copy/);
  assert.throws(() => fx.configure({ kernels: new Uint8Array(8) }), /must be a WebAssembly.Module/);
});

thoroughly(test)(
  "as on Windows, a rename that is refused is tried again, and the finished file is never deleted",
  SLOW,
  async () => {
    const [saved, message, kept] = await evaluate(
      `const { getBuiltinModule } = process;
    const files = getBuiltinModule("node:fs/promises");
    let refusals = 2;
    const rename = (...paths) => refusals-- > 0 ? Promise.reject(Object.assign(new Error("not permitted"), { code: "EPERM" })) : files.rename(...paths);
    process.getBuiltinModule = (name) => name === "node:fs/promises" ? { ...files, rename } : getBuiltinModule(name);
    await fx.save("run", { epoch: 1 });
    refusals = Infinity;
    const message = await fx.save("run", { epoch: 2 }).catch((error) => error.message);
    answer([await fx.load("run"), message, await fx.load(message.split(" ").at(-1))]);`,
      ALL,
    );
    assert.deepEqual([saved, kept], [{ epoch: 1 }, { epoch: 2 }]);
    assert.match(message, /cannot write run: not permitted. The finished file is at run\..*\.tmp$/);
  },
);

test("saving over a file keeps its permissions, and saving through a link keeps the link", () =>
  inFolder({ private: "", shared: "" }, async (folder) => {
    const at = (name) => join(folder, name);
    for (const [name, mode] of [["private", 0o600], ["shared", 0o666]]) {
      chmodSync(at(name), mode);
      symlinkSync(name, at(`${name}.link`));
      await fx.save(at(`${name}.link`), { mode });
      assert.deepEqual([statSync(at(name)).mode & 0o777, await fx.load(at(name))], [mode, { mode }]);
      assert.ok(lstatSync(at(`${name}.link`)).isSymbolicLink());
    }
    symlinkSync("new", at("dangling"));
    await fx.save(at("dangling"), {});
    assert.ok(existsSync(at("new")));
    symlinkSync("loop", at("loop"));
    await assert.rejects(fx.save(at("loop"), {}), /circle/);
    assert.deepEqual(readdirSync(folder).filter((name) => name.endsWith(".tmp")), []);
  }));

testOnce("the package leaves out the versions of Node that have no getBuiltinModule", () => {
  const { satisfies } = createRequire(import.meta.url)("semver");
  const { engines } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  const versions = ["20.15.0", "20.16.0", "21.7.3", "22.2.0", "22.3.0", "24.0.0"];
  assert.deepEqual(versions.filter((version) => satisfies(version, engines.node)), ["20.16.0", "22.3.0", "24.0.0"]);
});

test("as in a page, which has no file system, saving names the call that gives the bytes", SLOW, async () => {
  const message = await evaluate(
    `const original = process.getBuiltinModule;
    process.getBuiltinModule = (name) => name.startsWith("node:fs") ? undefined : original(name);
    answer(await fx.save("model.safetensors", { x: fx.ones([2]) }).catch((error) => error.message));`,
  );
  assert.match(message, /^save: there is no file system here; await toSafetensors\(tree\)/);
});
