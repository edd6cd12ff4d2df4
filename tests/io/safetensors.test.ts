// The file format, against files built by hand from its specification and against another project's reader.
import { safetensors } from "@jax-js/loaders";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { Chain, Dense, fromSafetensors, load, rand, Rng, tensor, toSafetensors, zeros } from "../../mod.ts";
import { InputError } from "../../src/errors.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

import { entry, file, floats } from "../support/safetensors.ts";
test("safetensors: unaligned data, scalars, empty tensors, half precision and I64 load exactly", async () => {
  const header = JSON.stringify({
    __metadata__: {},
    bytes: entry("U8", [3], 0, 3),
    scalar: entry("F32", [], 3, 7),
    empty: entry("F32", [0], 7, 7),
    brain: entry("BF16", [1], 7, 9),
    counter: entry("I64", [2], 9, 25),
    half: entry("F16", [6], 25, 37),
    small: entry("I8", [1], 37, 38),
  });
  for (const padding of ["", " ", "  ", "   "]) {
    const bytes = file(
      ...[header + padding, Uint8Array.of(1, 2, 255), floats(0.25), Uint16Array.of(0x3fc0)],
      ...[
        BigInt64Array.of(70000n, -3n),
        Uint16Array.of(0x3c00, 0xc000, 0x0001, 0x7bff, 0x7c00, 0x7e00),
        Int8Array.of(-5),
      ],
    );
    for (const tensors of [fromSafetensors(bytes), await load(new Blob([bytes]))]) {
      assert.deepEqual(Object.values(tensors).map((t) => [t.dtype, t.toArray()]), [
        ["uint8", [1, 2, 255]],
        ["float32", 0.25],
        ["float32", []],
        ["float32", [1.5]],
        ["int32", [70000, -3]],
        ["float32", [1, -2, 2 ** -24, 65504, Infinity, NaN]],
        ["int32", [-5]],
      ]);
    }
  }
});

test("safetensors: an independent reader opens what is written, whose header is padded to 8 bytes", async () => {
  const tree = {
    mask: tensor([1, 0, 1]).gt(0),
    'é"': [tensor([[1, 2], [3, 4]]).T],
    wide: tensor([0.1], { dtype: "float64" }),
    counts: tensor(Int32Array.of(-1, 7)),
  };
  const bytes = await toSafetensors(tree);
  const { tensors, metadata } = safetensors.parse(bytes);
  assert.equal(bytes[0] % 8, 0);
  assert.equal(metadata["fluxion.version"], "1");
  assert.deepEqual(
    Object.fromEntries(Object.entries(tensors).map(([name, t]) => [name, [t.dtype, t.shape, Array.from(t.data)]])),
    {
      mask: ["BOOL", [3], [1, 0, 1]],
      'é".0': ["F32", [2, 2], [1, 3, 2, 4]],
      wide: ["F64", [1], [0.1]],
      counts: ["I32", [2], [-1, 7]],
    },
  );
});

test("safetensors: tensors do not change with the bytes they came from", async () => {
  const bytes = await toSafetensors({ large: zeros([1 << 18]) });
  const { large } = fromSafetensors(bytes);
  bytes.fill(1);
  assert.equal(large.max().item(), 0);
});

test("safetensors: a tied weight loads from one name, from both, or through an alias", async () => {
  const tied = () => {
    const weight = zeros([1, 1]);
    return new Chain(new Dense(weight, false), new Dense(weight, false));
  };
  const [a, b] = ["layers.0.weight", "layers.1.weight"];
  const first = entry("F32", [1, 1], 0, 4);
  const both = { [a]: first, [b]: entry("F32", [1, 1], 4, 8) };
  for (
    const bytes of [
      file({ [b]: first }, floats(3)),
      file(both, floats(3, 3)),
      file({ __metadata__: { [b]: a }, [a]: first }, floats(3)),
    ]
  ) {
    const model = await load(bytes, tied());
    assert.equal(model.layers[0].weight, model.layers[1].weight);
    assertValues(model(tensor([1])), [9]);
    assert.deepEqual(Object.keys(safetensors.parse(await toSafetensors(model)).tensors), [a]);
  }
  const model = tied();
  const untied = new Chain(new Dense(zeros([1, 1]), false), new Dense(1, 1, { bias: false }));
  await assert.rejects(
    load(file(both, floats(3, 4)), model),
    /"layers.0.weight" and "layers.1.weight" are one tied tensor/,
  );
  await assert.rejects(load(file({ [a]: first }, floats(3)), untied), /missing "layers.1.weight"/);
  for (const { layers } of [model, untied]) assertValues(layers[0].weight, [[0]]);
});

const one = { x: entry("F32", [1], 0, 4) };
const read = (...parts) => () => load(file(...parts));
testRefusals("safetensors", [
  [() => load(new Uint8Array(0)), /cut off: it ends inside its header/],
  [() => load(file(one, floats(1)).subarray(0, 20)), /cut off: it ends inside its header/],
  [read(one, Uint8Array.of(1)), /cut off, or its offsets overrun: "x" ends at 4 of 1 bytes/],
  [() => load(Buffer.from("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n")), /Git LFS pointer/],
  [() => load(Buffer.from("PK\x03\x04\0\0\x08\x08archive/data.pkl", "latin1")), /pickle.*save_file/],
  [() => load(Buffer.from("\x80\x02\x8a\nl\xfc\x9cF\xf9 j\xa8P\x19.", "latin1")), /pickle/],
  [() => load(Buffer.from("<!DOCTYPE html><html>")), /web page/],
  [() => load(Buffer.from("sepal,petal\n1,2\n")), /not a safetensors file/],
  [() => load(Buffer.from("\x01\xe1\xf5\x05\0\0\0\0{}", "latin1")), /100000001 bytes, and the limit is 100 MB/],
  [read("[1]"), /not a JSON object/],
  [read({ ...one, y: entry("F32", [1], 2, 6) }, new Uint8Array(6)), /"y" overlap those of "x"/],
  [read({ x: entry("F32", [1], 4, 8) }, floats(1, 2)), /4 bytes before "x" belong to no tensor/],
  [read(one, floats(1, 2)), /last 4 bytes belong to no tensor/],
  [read({ x: entry("F32", [2 ** 40, 2 ** 40], 0, 4) }, floats(1)), /is 4.8.* bytes, but "x" has the offsets/],
  [read({ x: entry("F32", [-1], 0, 4) }, floats(1)), /needs a dtype, a shape/],
  [read({ x: entry("F8_E4M3", [1], 0, 1) }, Uint8Array.of(1)), /"F8_E4M3"; the types read are/],
  [read({ x: entry("I64", [1], 0, 8) }, BigInt64Array.of(2n ** 31n)), /2147483648, which does not fit in int32/],
  [read({ __metadata__: { "fluxion.version": "2" }, x: "a new kind" }), /format version 2.*upgrade/],
  [read({ __metadata__: { "fluxion.tree": '{"typed":["constructor",[]]}' } }), /description of its tree is damaged/],
  [read({ __metadata__: { "fluxion.tree": "[".repeat(1e5) + "]".repeat(1e5) } }), /description of its tree is damaged/],
  [() => fromSafetensors("model.safetensors"), /use await load/],
]);

test("safetensors: a name such as __proto__ is only a name", async () => {
  const tree = JSON.stringify('{"fields":{"__proto__":{"fields":{"polluted":true}}}}');
  const bytes = file(`{"__metadata__":{"fluxion.tree":${tree}},"__proto__":${JSON.stringify(one.x)}}`, floats(1));
  assert.deepEqual([Object.keys(await load(bytes)), Object.keys(fromSafetensors(bytes))], [["__proto__"], [
    "__proto__",
  ]]);
  await load(bytes, {}, { partial: true });
  assert.equal({}.polluted, undefined);
});

test("safetensors: a mutated file loads, or is refused with the tree unchanged", async () => {
  const make = (fill) => ({ model: new Dense(zeros([2, 3]).add(fill)), rng: new Rng(fill), names: ["a", fill] });
  const valid = await toSafetensors(make(1));
  const untouched = await toSafetensors(make(2));
  const outcomes = { loaded: 0, refused: 0 };
  const pieces = Buffer.from('0123456789-.e"[]{},:\0\xff', "latin1");
  for (const [kind, place, choice] of rand([1500, 3], { rng: new Rng(7) }).toArray()) {
    const at = Math.floor(place * valid.length);
    const bytes = [...valid];
    const into = make(2);
    if (kind < 0.7) bytes[at] = pieces[Math.floor(choice * pieces.length)];
    else if (kind < 0.9) bytes[at] ^= 1 << choice * 8;
    else bytes.splice(at, choice < 0.5 ? 1 : Infinity);
    const error = await load(Uint8Array.from(bytes), into).then(() => null, (error) => error);
    outcomes[error ? "refused" : "loaded"]++;
    if (!error) continue;
    assert.ok(error instanceof InputError, `byte ${at}: ${error.stack}`);
    assert.deepEqual(await toSafetensors(into), untouched);
  }
  assert.ok(outcomes.loaded > 50 && outcomes.refused > 1000, JSON.stringify(outcomes));
});
