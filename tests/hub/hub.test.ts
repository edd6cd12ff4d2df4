// The hub's protocol and Python's cache, against a hub on loopback.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { expectedOf, fixture, tensorsIn } from "../support/pretrained.ts";
import { inFolder } from "../support/processes.ts";
import { fileReply, withServer } from "../support/server.ts";

const COMMIT = "c".repeat(40);
const NAME = "owner/tiny";
const { input, output } = expectedOf("bert");
const FILES = Object.fromEntries(
  ["config.json", "model.safetensors"].map((name) => [name, readFileSync(fixture("bert", name))]),
);

const digest = (algorithm, ...parts) => createHash(algorithm).update(Buffer.concat(parts)).digest("hex");
const isLarge = (path) => path.endsWith(".safetensors");
const etagOf = (path, bytes) =>
  isLarge(path) ? digest("sha256", bytes) : digest("sha1", Buffer.from(`blob ${bytes.length}\0`), bytes);

/** Small files come from the hub itself, and large ones from `cdn`. */
function hubReply(files, cdn, request) {
  const [, name, revision, path] = /^\/(.+?)\/resolve\/(.+?)\/(.+)$/.exec(request.target);
  const refusal = (status, code) => ({ status, headers: { "x-error-code": code, "x-repo-commit": COMMIT } });
  if (name === "owner/gated") return refusal(403, "GatedRepo");
  if (name !== NAME) return refusal(401, "RepoNotFound");
  if (!["main", "refs%2Fpr%2F1", COMMIT].includes(revision)) return refusal(404, "RevisionNotFound");
  if (!files[path]) return refusal(404, "EntryNotFound");
  const bytes = Buffer.from(files[path]);
  const tag = `"${etagOf(path, bytes)}"`;
  const linked = { location: `${cdn}/${path}`, "x-linked-etag": tag, "x-linked-size": bytes.length };
  const reply = isLarge(path) ? { status: 302, headers: linked } : fileReply(bytes, request, { tag: `W/${tag}` });
  return { ...reply, headers: { ...reply.headers, "x-repo-commit": COMMIT } };
}

async function withVariables(variables, body) {
  const before = Object.keys(variables).map((name) => [name, process.env[name]]);
  const set = (entries) =>
    entries.forEach(([name, value]) => value === undefined ? delete process.env[name] : process.env[name] = value);
  set(Object.entries(variables));
  try {
    return await body();
  } finally {
    set(before);
  }
}

const UNSET = { HF_HUB_CACHE: undefined, HF_HUB_OFFLINE: undefined, HF_TOKEN: undefined, HF_TOKEN_PATH: undefined };

function withHub(body, { files = FILES, fromCdn = (bytes, request) => fileReply(bytes, request) } = {}) {
  const state = { isDown: false };
  return withServer(
    (request) => fromCdn(files[request.target.slice(1)], request),
    (cdn, cdnRequests) =>
      withServer(
        (request) => state.isDown ? "drop" : hubReply(files, cdn, request),
        (endpoint, requests) =>
          inFolder({}, (home) => {
            const cache = join(home, "hub/models--owner--tiny");
            const variables = { ...UNSET, HF_ENDPOINT: endpoint, HF_HOME: home };
            return withVariables(variables, () => body({ home, cache, requests, cdnRequests, state }));
          }),
      ),
  );
}

const load = (options, name = NAME) => fx.loadPretrained("text-classification", name, options);
const assertLoads = async (...args) => assertClose((await load(...args))(input), output);
const downloads = (requests) => requests.filter(({ method }) => method === "GET");

test("a model is downloaded into the layout of Python's cache, once", () =>
  withHub(async ({ cache, requests, cdnRequests }) => {
    const news = [];
    await assertLoads({ onProgress: (progress) => news.push(progress) });
    assert.equal(readFileSync(join(cache, "refs/main"), "utf8"), COMMIT);
    for (const [path, bytes] of Object.entries(FILES)) {
      assert.equal(readlinkSync(join(cache, "snapshots", COMMIT, path)), `../../blobs/${etagOf(path, bytes)}`);
      assert.ok(
        news.some(({ url, loaded, total }) => url.endsWith(path) && loaded === bytes.length && total === loaded),
      );
    }
    assert.ok(existsSync(join(cache, ".no_exist", COMMIT, "tokenizer.json")));
    assert.ok(requests.slice(1).every(({ target }) => target.includes(COMMIT)));

    requests.length = cdnRequests.length = 0;
    await assertLoads();
    assert.deepEqual([requests.map(({ method }) => method), cdnRequests], [["HEAD"], []]);
  }));

test("it then loads offline, by its commit, and when the hub is down", () =>
  withHub(async ({ requests, state }) => {
    const offline = (body) => withVariables({ HF_HUB_OFFLINE: "yes" }, body);
    await offline(() => assert.rejects(load(), /owner\/tiny is not in the cache, and HF_HUB_OFFLINE is set/));
    assert.deepEqual(requests, []);
    await assertLoads();
    requests.length = 0;
    await offline(assertLoads);
    await assertLoads({ revision: COMMIT });
    assert.deepEqual(requests, []);
    state.isDown = true;
    await assertLoads();
  }));

test("the token goes to the hub, and never to where it redirects", async () => {
  const sources = [[{ token: "given" }, { HF_TOKEN: "set" }, "given"], [{}, { HF_TOKEN: "set" }, "set"], [
    {},
    {},
    "stored",
  ]];
  for (const [options, variables, token] of sources) {
    await withHub(async ({ home, requests, cdnRequests }) => {
      writeFileSync(join(home, "token"), "stored\n");
      await withVariables(variables, () => assertLoads(options));
      assert.deepEqual(new Set(requests.map(({ headers }) => headers.authorization)), new Set([`Bearer ${token}`]));
      assert.deepEqual(new Set(cdnRequests.map(({ headers }) => headers.authorization)), new Set([undefined]));
    });
  }
});

test("a revision may have slashes, two loads may race, and HF_HUB_CACHE moves the cache", () =>
  withHub(({ home }) =>
    withVariables({ HF_HUB_CACHE: join(home, "elsewhere") }, async () => {
      await Promise.all([1, 2].map(() => assertLoads({ revision: "refs/pr/1" })));
      assert.ok(existsSync(join(home, "elsewhere/models--owner--tiny/refs/refs/pr/1")));
    })
  ));

test("without a cache that can be written to, the files are held in memory", () =>
  withHub(async ({ home }) => {
    writeFileSync(join(home, "hub"), "not a folder");
    await assertLoads();
  }));

test("a download that is cut is resumed", () => {
  const fromCdn = (bytes, request) => ({ ...fileReply(bytes, request), cut: request.headers.range ? undefined : 1000 });
  return withHub(async ({ cdnRequests }) => {
    await assertLoads();
    assert.equal(downloads(cdnRequests).at(-1).headers.range, "bytes=1000-");
  }, { fromCdn });
});

test("a damaged or aborted download is an error, and leaves nothing behind", async () => {
  const flipped = (bytes, request) =>
    fileReply(bytes.map((byte, i) => i === bytes.length - 2 ? byte ^ 1 : byte), request);
  const stop = new AbortController();
  const onProgress = ({ url }) => isLarge(url) && stop.abort();
  const mishaps = [
    [flipped, {}, /model.safetensors arrived damaged: its SHA-256/],
    [(bytes, request) => ({ ...fileReply(bytes, request), stall: 100 }), { signal: stop.signal, onProgress }, /abort/i],
  ];
  for (const [fromCdn, options, message] of mishaps) {
    await withHub(async ({ cache }) => {
      await assert.rejects(load(options), message);
      assert.deepEqual(readdirSync(join(cache, "blobs")), [etagOf("config.json", FILES["config.json"])]);
      assert.ok(!existsSync(join(cache, "refs")));
    }, { fromCdn });
  }
});

test("a wrong name, revision or folder is explained", () =>
  withHub(async () => {
    await assert.rejects(load({}, "owner/tinny"), /no folder owner\/tinny.*answered 401.*check its spelling.*HF_TOKEN/);
    await assert.rejects(load({}, "owner/gated"), /is gated: accept its terms/);
    await assert.rejects(load({ revision: "v9" }), /has no revision "v9"/);
    await assert.rejects(load({ revision: "../../x" }), /revision must be a branch/);
    await assert.rejects(load({}, "./missing/folder"), /neither a folder nor a name/);
    await assert.rejects(load({}, fixture("bert/config.json")), /is a file; give the folder/);
  }));

test("a pickle is refused without being fetched", () =>
  withHub(async ({ requests }) => {
    await assert.rejects(load(), /only in pytorch_model.bin, a pickle/);
    assert.deepEqual(downloads(requests).map(({ target }) => target.split("/").at(-1)), ["config.json"]);
  }, { files: { "config.json": FILES["config.json"], "pytorch_model.bin": "code" } }));

async function sharded(secondName) {
  const tensors = Object.entries(tensorsIn(fixture("bert/model.safetensors")));
  const homeOf = (i) => i % 2 ? secondName : "first.safetensors";
  const shard = (half) => fx.toSafetensors(Object.fromEntries(tensors.filter((_, i) => i % 2 === half)));
  const index = JSON.stringify({ weight_map: Object.fromEntries(tensors.map(([name], i) => [name, homeOf(i)])) });
  const shards = { [homeOf(0)]: await shard(0), [homeOf(1)]: await shard(1) };
  return { "config.json": FILES["config.json"], "model.safetensors.index.json": index, ...shards };
}

test("shards load, and no name in a repository can lead out of its folder", async () => {
  await withHub(() => assertLoads(), { files: await sharded("more/second.safetensors") });
  for (
    const name of ["../second.safetensors", "/second.safetensors", "C:second.safetensors", "..\\second.safetensors"]
  ) {
    await withHub(() => assert.rejects(load(), /outside its folder/), { files: await sharded(name) });
  }
});

test("a folder at a URL loads, with its query and without the hub's token", () =>
  withServer((request) => {
    const [, path] = /^\/models\/(.+)\?signed$/.exec(request.target) ?? [];
    return FILES[path] ? fileReply(FILES[path], request) : { status: 404 };
  }, async (origin, requests) => {
    await withVariables({ HF_TOKEN: "secret" }, () => assertLoads({}, new URL(`${origin}/models/?signed`)));
    assert.ok(requests.every(({ headers }) => !headers.authorization));
  }));
