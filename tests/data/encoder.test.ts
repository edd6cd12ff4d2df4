import assert from "node:assert/strict";
import { test } from "node:test";
import { concat, getObs, load, readCsv, splitObs, TableEncoder, toSafetensors, toTable } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { uniformStream } from "../support/inputs.ts";
import { testRefusals } from "../support/refusals.ts";

const read = (text, options) => readCsv(new Blob([text]), options);
const fitted = (cells, options) => new TableEncoder(cells.map((x) => ({ x })), options);
const encoded = (encoder, ...cells) => encoder.encode(cells.map((x) => ({ x }))).toArray();

test("numbers are scaled, gaps filled and marked, and categories one-hot", async () => {
  const table = await read("age,town,y\n10,York,0\n,Hull,1\n10,,0\n40,York,1");
  const encoder = new TableEncoder(table, { exclude: ["y"] });
  assert.deepEqual(encoder.names, ["age", "age (missing)", "town=Hull", "town=York", "town (missing)", "town (other)"]);
  // The mean is 20, the deviation √200 and the median 10.
  const [low, high] = [-10, 20].map((distance) => distance / Math.sqrt(200));
  assertClose(encoder.encode(table), [[low, 0, 0, 1, 0, 0], [low, 1, 1, 0, 0, 0], [low, 0, 0, 0, 1, 0], [
    high,
    0,
    0,
    1,
    0,
    0,
  ]]);
  assertClose(encoder.encode([{ age: null, town: "Leeds" }, { age: " 40", town: null }]), [[low, 1, 0, 0, 0, 1], [
    high,
    0,
    0,
    0,
    1,
    0,
  ]]);
  assertClose(encoder.encode({ age: 3e38, town: " York" }), [1e4, 0, 0, 1, 0, 0]);
  assert.deepEqual(encoder.encode([]).shape, [0, 6]);
});

test("a category is the same however it is written, and rare ones share a place", async () => {
  assert.deepEqual(encoded(fitted(["True", "False", "TRUE"]), true, "false"), [[0, 1, 0], [1, 0, 0]]);
  const codes = new TableEncoder(await read("x\n1.1\n20\n1.1"), { categorical: ["x"] });
  assert.deepEqual([codes.names, encoded(codes, 1.1, "20.0")], [["x=1.1", "x=20", "x (other)"], [[1, 0, 0], [
    0,
    1,
    0,
  ]]]);
  assert.deepEqual(fitted([...Array(300).fill("a"), ..."bbbbcc"]).names, ["x=a", "x=b", "x (other)"]);
});

test("it leaves out what cannot help, and says why, from a shuffled part of the table too", async () => {
  const row = (i) => `${i},${1000 + i},${i * i * 7},T${i * 31},row ${i} was dull,EU,7,,${i % 9},${i % 3}`;
  const table = await read(
    ",serial,customerId,code,note,zone,version,blank,size,shop_id\n" +
      Array.from({ length: 80 }, (_, i) => row(i)).join("\n"),
  );
  const encoder = new TableEncoder(splitObs(table, { at: 0.7, shuffle: true })[0]);
  assert.deepEqual(encoder.skipped, {
    column0: "row index",
    serial: "row index",
    customerId: "identifier",
    code: "identifier",
    note: "free text",
    zone: "constant",
    version: "constant",
    blank: "empty",
  });
  assert.deepEqual(encoder.names, ["size", "shop_id=0", "shop_id=1", "shop_id=2", "shop_id (other)"]);
  assert.deepEqual(new TableEncoder(table, { columns: ["version", "serial"] }).names, ["version", "serial"]);
});

test("a long column is left out if its cells all differ, but not if only its start does", () => {
  const rows = Array.from({ length: 30_000 }, (_, i) => ({
    code: `T${i}`,
    note: `row ${i} was dull`,
    shop: i < 11_000 ? `stall${i}` : "market",
  }));
  const { skipped, names } = new TableEncoder(rows);
  assert.deepEqual([skipped, names], [{ code: "identifier", note: "free text" }, ["shop=market", "shop (other)"]]);
});

test("dates become a trend and cycles, however they are written", () => {
  const encoder = fitted(["1970-01-01", "1970-01-03 12:00"]);
  assert.deepEqual(encoder.names, ["x", "x (sine of day)", "x (cosine of day)"]);
  // The mean is 30 hours in, and so is the deviation.
  const six = [
    "1970-01-02T06:00:00Z",
    "1970/1/2 6:00 AM",
    "2 Jan 1970 06:00",
    "January 2, 1970 07:30+01:30",
    "02-Jan-70 06:00",
    new Date(30 * 36e5),
  ];
  assertClose(encoded(encoder, ...six), Array(six.length).fill([0, 1, 0]));
  const trend = (cells, options) => encoded(fitted(cells, options), ...cells).map(([x]) => Math.sign(x));
  assert.deepEqual(trend(["02/03/2024", "13/02/2024"]), [1, -1]);
  assert.deepEqual(trend(["02/03/2024", "02/13/2024"]), [-1, 1]);
  assert.deepEqual(trend(["01.02.2024", "02.01.2024"], { dayFirst: true }), [1, -1]);
  assert.deepEqual(trend(["01.02.2024", "02.01.2024"], { dayFirst: false }), [-1, 1]);
});

testRefusals("TableEncoder", [
  [() => fitted(["01/02/2024", "03/04/2024"]), /"01\/02\/2024" could have the day or the month first.*dayFirst/],
  [() => fitted(["13/01/2024", "01/13/2024"]), /dates with the day first, but row 1 has "01\/13\/2024"/],
  [() => encoded(fitted(["2024-01-01", "2024-03-01"]), "01/02/2024"), /holds dates, as in 2024-12-31, but row 0/],
  [() => encoded(fitted(["2024-01-01", "2024-03-01"]), "2024-02-30"), /holds dates/],
  [() => encoded(fitted([1, 5]), 2, "tall"), /column "x" holds numbers, but row 1 has "tall"/],
  [() => encoded(fitted(["a", "b"]), {}), /holds categories, but row 0 has an object/],
  [() => fitted([1, 5]).encode([{ X: 1 }]), /expected some of the columns x, got X/],
  [() => fitted([1, 5]).encode([[1]]), /row 0 is the array/],
  [() => new TableEncoder([{ a: 1, b: 2 }, { a: 5, b: 3 }]).encode(toTable([{ a: 1 }])), /no column "b"/],
  [() => fitted([1, 5], { exclude: ["y"] }), /exclude names "y", but the columns are x/],
  [() => fitted([1, 1]), /no column is left.*constant/],
  [() => fitted([]), /no rows/],
  [() => TableEncoder.from({ codes: [{ kind: "number", name: "x" }], skipped: {} }), /expected a saved encoder/],
]);

test("encoding is finite, and the same for a row alone, in its table, and after saving and loading", async () => {
  const next = uniformStream(20);
  const pick = (items) => items[Math.floor(next() * items.length)];
  const KINDS = [
    () => Math.round(next() * 1e4) / 100,
    () => Math.floor(next() * 5),
    () => 1.7e9 + next() * 1000,
    () => pick([1e308, -1e308, 5e-324, 3e38, Infinity, -Infinity, 0]),
    () => pick([1e-40, 2e-40, 0.1]),
    () => pick(["a", "b", "é", "__proto__", `rare ${Math.floor(next() * 1000)}`]),
    () => pick([true, false]),
    () => new Date(Math.floor(next() * 2e12)).toISOString(),
  ];
  for (let trial = 0; trial < 120; trial++) {
    const makers = Array.from({ length: pick([1, 3, 6]) }, () => [pick(KINDS), pick([0, 0, 0.3, 0.9])]);
    const makeRow = (_, i) =>
      Object.fromEntries([
        ["key", i % 2],
        ...makers.map(([make, gaps], i) => [`c${i}`, next() < gaps ? null : make()]),
      ]);
    const rows = Array.from({ length: pick([4, 10, 60]) }, makeRow);
    const lines = [Object.keys(rows[0]), ...rows.map(Object.values)].map((cells) => cells.join(","));
    const table = await read(lines.join("\n"), { header: true });
    const encoder = new TableEncoder(getObs(table, [...rows.keys()].slice(0, rows.length / 2)));
    const whole = encoder.encode(table);
    assert.ok(whole.data().every(Number.isFinite), lines.join("\n"));
    assert.deepEqual(whole.shape, [rows.length, encoder.names.length]);
    assert.deepEqual(concat(rows.map((row) => encoder.encode(row))).toArray(), whole.toArray(), lines.join("\n"));
    const bytes = await toSafetensors({ encoder });
    const filled = (await load(bytes, { encoder: fitted([1, 5]) })).encoder;
    for (const copy of [TableEncoder.from((await load(bytes)).encoder), filled]) {
      assert.deepEqual([copy.encode(rows).toArray(), copy.skipped], [whole.toArray(), encoder.skipped]);
    }
  }
});
