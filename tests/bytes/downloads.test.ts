// Downloads from servers that stall, cut, redirect, refuse and ignore ranges.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { inspect } from "node:util";
import { gzipSync } from "node:zlib";
import * as fx from "../../mod.ts";
import { download } from "../../src/bytes/download.ts";
import { head } from "../../src/bytes/request.ts";
import { readSource } from "../../src/bytes/source.ts";
import { hasChromium, runInChromium } from "../../tools/browser.ts";
import { FLOAT, initialiser, model, node } from "../support/onnx.ts";
import { DENO, ROOT, run, testWith, THIS_RUNTIME } from "../support/processes.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";
import { entry, file, floats } from "../support/safetensors.ts";
import { fileReply, withServer } from "../support/server.ts";

const OLD = Buffer.from(Array.from({ length: 1000 }, (_, i) => i % 251));
const NEW = Buffer.from(OLD).reverse();
const retryPolicy = { stallMs: 1000, waitsMs: [1, 1, 1, 1], longestWaitMs: 5 };
const fetched = async (url, options) => Buffer.from(await readSource("read", url, 1e6, { retryPolicy, ...options }));

const whole = (request) => fileReply(OLD, request);
const cut = (request, options) => ({ ...fileReply(OLD, request, options), cut: 400 });
const inTurn = (...answers) => (request, count) => answers[Math.min(count, answers.length - 1)](request);
const partial = (range, body, headers) => () => ({
  status: 206,
  headers: { "content-range": `bytes ${range}`, ...headers },
  body,
});
const zipped = { status: 200, headers: { etag: '"one"', "content-encoding": "gzip" }, body: gzipSync(OLD) };
const [ALL, REST] = [undefined, "bytes=400-"];

for (
  const [name, answers, ranges, expected = OLD] of [
    ["429 with a wait of an hour", [() => ({ status: 429, headers: { "retry-after": 3600 } }), whole], [ALL, ALL]],
    ["503 and a dropped connection", [() => ({ status: 503 }), () => "drop", whole], [ALL, ALL, ALL]],
    ["silence", [() => "silence", whole], [ALL, ALL]],
    ["a stall", [(request) => ({ ...whole(request), stall: 400 }), whole], [ALL, REST]],
    ["a cut", [cut, whole], [ALL, REST]],
    ["a cut in a reply with no length", [
      (request) => ({ ...cut(request), headers: { "content-length": null } }),
      whole,
    ], [ALL, ALL]],
    ["a cut in every reply", [(request) => ({ ...whole(request), cut: 150 })], [
      ALL,
      ...[150, 300, 450, 600, 750, 900].map((from) => `bytes=${from}-`),
    ]],
    ["a cut where Range is ignored", [cut, (request) => fileReply(OLD, request, { ranges: false })], [ALL, REST]],
    ["a change of the file", [cut, (request) => fileReply(NEW, request, { tag: '"two"' })], [ALL, REST], NEW],
    [
      "a change where If-Range is ignored",
      [cut, partial("400-999/1000", NEW.subarray(400), { etag: '"two"' }), (request) => fileReply(NEW, request)],
      [ALL, REST, ALL],
      NEW,
    ],
    [
      "a change with no tag to show it",
      [(request) => cut(request, { tag: null }), (request) => fileReply(NEW, request, { tag: null })],
      [ALL, ALL],
      NEW,
    ],
    ["the wrong range", [cut, partial("300-999/1000", OLD.subarray(300)), whole], [ALL, REST, ALL]],
    ["a short range", [cut, partial("400-499/1000", OLD.subarray(400, 500)), whole], [ALL, REST, "bytes=500-"]],
    ["a cut in a compressed reply", [() => zipped, () => ({ ...zipped, cut: 200 }), () => zipped], [ALL, ALL, ALL]],
    ["a cut, then a compressed reply", [cut, () => zipped], [ALL, REST, ALL]],
  ]
) {
  test(`a download ends whole after ${name}`, () =>
    withServer(inTurn(...answers), async (origin, requests) => {
      assert.deepEqual(await fetched(`${origin}/file`), expected);
      const gets = requests.filter(({ method }) => method === "GET");
      assert.deepEqual(gets.map(({ headers }) => headers.range), ranges);
    }));
}

for (
  const [name, answer, message, count] of [
    ["endless 429", () => ({ status: 429 }), /in 5 tries: it answered 429/, 5],
    ["endless drops", () => "drop", /in 5 tries/, 5],
    ["endless cuts where Range is ignored", (request) => cut(request, { ranges: false }), /in 5 tries/, 5],
    ["403", () => ({ status: 403 }), /answered 403.*headers/, 1],
    ["an unasked 206", partial("0-399/1000", OLD.subarray(0, 400)), /206, with part of the file/, 1],
    ["a circle", ({ target }) => ({ status: 302, headers: { location: target } }), /more than 20 times/, 21],
    ["a redirect off the web", () => ({ status: 302, headers: { location: "data:,a" } }), /other than an http/, 1],
  ]
) {
  test(`after ${name}, the error has the address but not its secrets`, () =>
    withServer(answer, async (origin, requests) => {
      const error = await fetched(`${origin}/file?sig=hush`, { headers: { "x-key": "hush" } }).catch((error) => error);
      assert.match(error.message, message);
      assert.ok(error.message.includes(`${origin}/file`));
      assert.doesNotMatch(inspect(error), /sig=hush|: .hush/);
      assert.equal(requests.length, count);
    }));
}

const aborted = (url, when) => {
  const controller = new AbortController();
  const reason = new Error("enough");
  when(() => controller.abort(reason));
  // Were the abort to wait for a stall or a back-off, the test would not end.
  const forever = { stallMs: 1e9, waitsMs: [1e9], longestWaitMs: 1e9 };
  return assert.rejects(fetched(url, { signal: controller.signal, retryPolicy: forever }), (error) => error === reason);
};

test("an abort ends a wait for headers, for bytes, or for the next try", async () => {
  for (const answer of [() => "silence", (request) => ({ ...whole(request), stall: 9 }), () => ({ status: 429 })]) {
    await withServer(answer, (origin) => aborted(origin, (abort) => setTimeout(abort, 100)));
  }
});

const headers = { authorization: "Bearer hush", "x-key": "hush" };
const secretsIn = (requests) => requests.map(({ headers }) => Object.values(headers).join().split("hush").length - 1);
const redirect = (location, more) => ({ status: 302, headers: { location, ...more } });

test("headers follow a redirect within the origin, and none that leaves it", () =>
  withServer(inTurn(cut, whole), (other, elsewhere) =>
    withServer(
      ({ target }) => target === "/a" ? redirect("b") : redirect(`${other}/c`, { "x-commit": "abc" }),
      async (origin, requests) => {
        assert.deepEqual(await fetched(`${origin}/a`, { headers }), OLD);
        const reply = await head("head", `${origin}/a`, { headers });
        assert.deepEqual([reply.status, reply.headers.get("etag")], [200, '"one"']);
        assert.equal(reply.originHeaders.get("x-commit"), "abc");
        assert.deepEqual(secretsIn(requests), [2, 2, 2, 2, 2, 2]);
        assert.deepEqual(secretsIn(elsewhere), [0, 0, 0]);
        assert.equal(elsewhere[1].headers["if-range"], '"one"');
      },
    )));

test("a download starts from an offset, unless the file has changed", () =>
  withServer(whole, async (origin) => {
    for (const [tag, position] of [['"one"', 700], ['"earlier"', 0]]) {
      const [starts, chunks] = [[], []];
      const sink = { begin: (extent) => void starts.push(extent.position), write: (chunk) => void chunks.push(chunk) };
      await download("download", origin, sink, { from: 700, version: { tag } });
      assert.deepEqual([starts, Buffer.concat(chunks)], [[position], OLD.subarray(position)]);
    }
  }));

const FILES = {
  "a.csv": "a\n1\n2",
  "a.idx": Uint8Array.of(0, 0, 8, 1, 0, 0, 0, 2, 1, 2),
  "a.npy": readFileSync(join(ROOT, "tests/fixtures/numpy/plain.npy")),
  "a.safetensors": file({ a: entry("F32", [2], 0, 8) }, floats(1, 2)),
  "index.json": JSON.stringify({ weight_map: { a: "a.safetensors" } }),
  "a.onnx": model([["x", FLOAT, [2]]], ["y"], [node("Add", ["x", "w"], ["y"])], [
    initialiser("w", [2], new Float32Array(), { location: "w.bin", offset: 0 }),
  ]),
  "w.bin": new Uint8Array(floats(1, 2).buffer),
};

for (
  const [name, read] of Object.entries({
    "a.csv": async (url, options) => (await fx.readCsv(url, options)).a,
    "a.idx": fx.readIdx,
    "a.npy": async (url, options) => fx.tensor((await fx.readNpy(url, options)).toArray()[0][0].slice(1, 3)),
    "a.safetensors": (url, options) => fx.load(url, { a: fx.zeros([2]) }, options).then(({ a }) => a),
    "index.json": async (url, options) => (await fx.load(url, undefined, options)).a,
    "a.onnx": async (url, options) => (await fx.loadOnnx(url, options))([0, 0]),
  })
) {
  const guarded = (request) => {
    const [path, query] = request.target.slice(1).split("?");
    return query === "sig=1" && request.headers["x-key"] ? fileReply(FILES[path], request) : { status: 403 };
  };
  test(`the reader of ${name} keeps the query, and takes headers, a signal and progress`, () =>
    withServer(guarded, async (origin) => {
      const url = `${origin}/${name}?sig=1`;
      const latest = new Map();
      const onProgress = ({ url, loaded, total }) => latest.set(url.slice(origin.length + 1), [loaded, total]);
      assertValues(await read(url, { headers, onProgress }), [1, 2]);
      assert.ok(latest.has(name));
      for (const [path, counts] of latest) assert.deepEqual(counts, [FILES[path].length, FILES[path].length]);
      const controller = new AbortController();
      const stopping = { headers, signal: controller.signal, onProgress: () => controller.abort() };
      await assert.rejects(read(url, stopping), { name: "AbortError" });
      await assert.rejects(read(Buffer.from(FILES[name]), stopping), { name: "AbortError" });
    }));
}

const COUNT = 50_000;
const tensorsFrom = (first) =>
  file(
    Object.fromEntries(
      [..."abcdef"].map((name, i) => [name, entry("F32", [COUNT], 4 * COUNT * i, 4 * COUNT * (i + 1))]),
    ),
    Float32Array.from({ length: 6 * COUNT }, (_, i) => first + i),
  );
const LARGE = tensorsFrom(0);
const filter = (name) => "bce".includes(name);

for (const ranges of [true, false]) {
  test(`a filter ${ranges ? "fetches only its tensors, neighbours together" : "works where Range is ignored"}`, () =>
    withServer((request) => fileReply(LARGE, request, { ranges }), async (origin, requests) => {
      const { b, c, e, ...others } = await fx.load(origin, undefined, { filter });
      assert.deepEqual(others, {});
      for (const [x, place] of [[b, 1], [c, 2], [e, 4]]) {
        assert.ok(x.data().every((value, i) => value === place * COUNT + i));
      }
      const expected = ranges ? [2 ** 16, 8 * COUNT, 4 * COUNT] : [LARGE.length, LARGE.length];
      assert.deepEqual(requests.map(({ sent }) => sent), expected);
    }));
}

test("the tensors of two versions of a file are never mixed", () =>
  withServer(
    inTurn((request) => fileReply(LARGE, request), (request) => fileReply(tensorsFrom(1), request, { tag: '"two"' })),
    (origin) => assert.rejects(fx.load(origin, undefined, { filter }), /changed while it was being read/),
  ));

test("five shards of 1 GB on a server are refused from their headers", () => {
  const weight_map = Object.fromEntries([..."abcde"].map((name) => [name, name]));
  const answer = (request) => {
    if (request.target === "/") return fileReply(JSON.stringify({ weight_map }), request);
    const start = file({ [request.target[1]]: entry("F32", [2 ** 28], 0, 2 ** 30) });
    return partial(`0-65535/${start.length + 2 ** 30}`, Buffer.concat([start], 2 ** 16))();
  };
  return withServer(answer, async (origin, requests) => {
    await assert.rejects(fx.load(`${origin}/`), /limit of 4 GB/);
    assert.equal(requests.length, 6);
  });
});

testRefusals("the options of a download", [
  [() => fx.readIdx("a", { header: {} }), /unknown option "header"/],
  [() => fx.readIdx("a", { headers: "hush" }), /^readIdx: headers must be(?!.*hush)/],
  [() => fx.readIdx("a", { headers: { key: "hush\nhush" } }), /^readIdx: headers must be(?!.*hush)/],
  [() => fx.readIdx("a", { headers: { key: undefined } }), /headers must be/],
  [() => fx.readNpy("a", { headers: { Range: "bytes=0-9" } }), /cannot include Range/],
  [() => fx.loadOnnx("a", { signal: new AbortController() }), /signal must be an AbortSignal/],
  [() => fx.load("a", undefined, { onProgress: true }), /onProgress/],
]);

if (THIS_RUNTIME === "deno") {
  const ALLOWED = {
    "access-control-allow-origin": "*",
    "access-control-allow-headers": "authorization, x-key",
    "access-control-expose-headers": "etag, content-range",
  };
  const allowing = (answer) => (request) => {
    const reply = request.method === "OPTIONS" ? { status: 204 } : answer(request);
    return { ...reply, headers: { ...reply.headers, ...ALLOWED } };
  };
  const name = "Chromium: a private file is read in ranges, and no header follows its redirect";
  testWith(
    hasChromium(),
    "install Debian's chromium, or set CHROMIUM",
    name,
    () =>
      withServer(allowing((request) => fileReply(LARGE, request)), (other, elsewhere) =>
        withServer(
          allowing(({ headers }) => headers.authorization ? redirect(other) : { status: 401 }),
          async (origin) => {
            const script = run([DENO, "run", "--allow-all", "tools/page_script.ts", "tests/pages/download.ts"]);
            const result = await runInChromium({ "main.js": script, "job": JSON.stringify({ url: origin, headers }) });
            assert.deepEqual(result, [4 * COUNT, [1, 2]]);
            assert.deepEqual(elsewhere.map(({ sent }) => sent).filter(Boolean), [2 ** 16, 4 * COUNT]);
            assert.ok(secretsIn(elsewhere).every((count) => count === 0));
          },
        )),
  );
}
