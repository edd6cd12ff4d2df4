import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { truncateSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { features, numObs, readCsv, readIdx, toTable } from "../../../mod.ts";
import { uniformStream } from "../../support/inputs.ts";
import { inFolder } from "../../support/processes.ts";
import { assertValues, testRefusals } from "../../support/refusals.ts";

const read = (contents, options) => readCsv(Buffer.from(contents), options);
const plain = (table) =>
  Object.entries(table).map(([name, column]) => [name, Array.isArray(column) ? column : [...column.data()]]);

const CLEAN = 'name,size,price\nCafé,1.5,1200\n"Two\nlines; ""ok""",,-3.25\nZ,NA,4\n';
const EXPECTED = [["name", ["Café", 'Two\nlines; "ok"', "Z"]], ["size", [1.5, NaN, NaN]], ["price", [1200, -3.25, 4]]];

test("a file reads the same however it was saved", async () => {
  const semicolons = CLEAN.replaceAll(",", ";");
  const utf16 = Buffer.from(CLEAN, "utf16le");
  for (
    const [variant, contents] of Object.entries({
      clean: CLEAN,
      "byte-order mark": "\ufeff" + CLEAN,
      "UTF-16": Buffer.from("\ufeff" + CLEAN, "utf16le"),
      "UTF-16, unmarked": utf16,
      "UTF-16, big-endian": Buffer.from(utf16).swap16(),
      "Windows-1252": Buffer.from(CLEAN, "latin1"),
      "Windows line ends": CLEAN.replaceAll("\n", "\r\n"),
      "old Mac line ends": CLEAN.replaceAll("\n", "\r"),
      "no last line end": CLEAN.trimEnd(),
      gzip: gzipSync(CLEAN),
      semicolons,
      tabs: CLEAN.replaceAll(",", "\t"),
      "a declared delimiter": "sep=|\n" + CLEAN.replaceAll(",", "|"),
      "decimal commas": semicolons.replaceAll(".", ","),
      "decimal commas and thousands": semicolons.replaceAll(".", ",").replace("1200", "1.200"),
      "quoted decimal commas": CLEAN.replace(/-?\d+\.\d+/g, (x) => `"${x.replace(".", ",")}"`),
      thousands: CLEAN.replace("1200", '"1,200"'),
      "a title": "Prices\nas of May\n\n" + CLEAN,
      "a padded title": "Prices,,\n,,\n" + CLEAN,
      "empty rows": "\n" + CLEAN.replace("Z", "\n,,\n  \nZ") + "\n\n",
      "padded cells": CLEAN.replaceAll(",", "  , "),
      "trailing delimiters": CLEAN.replace(/(price|\d)\n/g, "$1,\n"),
      exponents: CLEAN.replace("1200", "1.2E+3").replace("-3", "−3"),
    })
  ) assert.deepEqual(plain(await read(contents)), EXPECTED, variant);
  const headless = CLEAN.slice(CLEAN.indexOf("\n") + 1);
  assert.deepEqual(plain(await read(headless)), EXPECTED.map(([, values], i) => [`column${i}`, values]));
  assert.deepEqual(plain(await read(headless, { header: ["name", "size", "price"] })), EXPECTED);
});

test("random tables survive being written in random dialects", async () => {
  const next = uniformStream(7);
  const pick = (items) => items[Math.floor(next() * items.length)];
  const count = (most) => 1 + Math.floor(next() * most);
  for (let trial = 0; trial < 300; trial++) {
    const delimiter = pick([",", ";", "\t", "|"]);
    const mark = pick([".", ","]);
    const ending = pick(["\n", "\r\n"]);
    const pad = pick(["", " "]);
    const rows = count(8);
    const number = () => next() < 0.1 ? NaN : Math.round(next() * 4000 - 2000) / 4;
    const word = () => "w" + Array.from({ length: count(5) }, () => pick([...'ab ,;\t|"\né漢'])).join("") + "x";
    const columns = Array.from(
      { length: 1 + count(4) },
      (_, i) => [`c${i}`, Array.from({ length: rows }, i === 0 || next() < 0.3 ? word : number)],
    );
    const write = (value) => {
      const cell = typeof value === "string"
        ? value
        : Number.isNaN(value)
        ? pick(["", "NA"])
        : String(value).replace(".", mark);
      return pad +
        (/["\n]/.test(cell) || cell.includes(delimiter) || next() < 0.2 ? `"${cell.replaceAll('"', '""')}"` : cell) +
        pad;
    };
    const lines = [
      columns.map(([name]) => name),
      ...columns[0][1].map((_, row) => columns.map(([, values]) => values[row])),
    ];
    const text = lines.map((cells) => cells.map(write).join(delimiter) + ending).join("");
    assert.deepEqual(
      plain(await read(text)),
      columns.map(([name, values]) => [name, values.map((value) => value === 0 ? 0 : value)]),
      text,
    );
  }
});

test("identifiers and large integers are never altered", async () => {
  const table = await read("code,count,gaps,huge,tiny\n007,16777217,16777217,12345678901234567890,1e-60\n12,1,,1,1\n");
  assert.deepEqual(plain(table).map(([, values]) => values), [["007", "12"], [16777217, 1], [16777217, NaN], [
    "12345678901234567890",
    "1",
  ], [1e-60, 1]]);
  assert.throws(() => features(table, ["count"]), /float32 cannot hold 16777217, in row 0 of "count"/);
  assertValues(features(table, ["count"], { dtype: "float64" }), [[16777217], [1]]);
});

test("a column named length, get or __proto__ is only a column", async () => {
  for (
    const table of [
      await read("length,get,__proto__\n1,2,3\n4,5,6"),
      toTable(JSON.parse('[{"length":1,"get":2,"__proto__":3},{"length":4,"get":5,"__proto__":6}]')),
    ]
  ) {
    assert.deepEqual([numObs(table), features(table).toArray(), Object.getPrototypeOf(table)], [2, [[1, 2, 3], [
      4,
      5,
      6,
    ]], Object.prototype]);
  }
});

test("options settle what is ambiguous", async () => {
  const values = async (text, options) => plain(await read(text, options)).map(([, column]) => column);
  assert.deepEqual(await values("a;b\n1,250;2", { decimal: "," }), [[1.25], [2]]);
  assert.deepEqual(await values("a;b\n1,250;2", { decimal: "." }), [[1250], [2]]);
  assert.deepEqual(await values("2019,2020\n1,2", { header: true }), [[1], [2]]);
  assert.deepEqual(await values("a,b\n1,-999\nx,2\n3,?", { types: { a: "string" }, missing: ["?", "-999"] }), [[
    "1",
    "x",
    "3",
  ], [NaN, 2, NaN]]);
  assert.deepEqual(await values("  1.5  2\n 10    3.5 ", { delimiter: " " }), [[1.5, 10], [2, 3.5]]);
  assert.deepEqual(await values([0x61, 10, 0xcf, 0xf0, 0xe8], { encoding: "windows-1251" }), [["При"]]);
  assert.deepEqual(await values("a,b\n"), [[], []]);
});

test("features fills what is missing only when told how", () => {
  const table = toTable([{ a: 1, b: 1, c: "x" }, { a: null, b: true }, { a: 2 }, { a: 9, b: 4 }]);
  assert.throws(() => features(table, ["a", "b"]), /column "a" has no value in row 1.*fill/);
  assertValues(features(table, ["b", "a"], { fill: { a: "median", b: "mean" } }).T, [[1, 1, 2, 4], [1, 2, 2, 9]]);
  assertValues(features(table, "a", { fill: 0 }).T, [[1, 0, 2, 9]]);
  assert.throws(() => features(table, ["c"]), /text.*oneHotBatch/);
});

test("a file comes from a path, a URL or bytes, and too large a one is not read", async () => {
  const server = createServer((request, response) =>
    response.writeHead(request.url === "/data.csv" ? 200 : 404).end(CLEAN)
  );
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const origin = `http://127.0.0.1:${server.address().port}`;
  try {
    await inFolder({ "data.csv": CLEAN, "huge.csv": "" }, async (folder) => {
      const path = join(folder, "data.csv");
      for (
        const source of [
          path,
          pathToFileURL(path),
          `${origin}/data.csv`,
          new Blob([CLEAN]),
          new TextEncoder().encode(CLEAN).buffer,
        ]
      ) {
        assert.deepEqual(plain(await readCsv(source)), EXPECTED);
      }
      truncateSync(join(folder, "huge.csv"), 2 ** 31);
      for (const reader of [readCsv, readIdx]) {
        await assert.rejects(reader(join(folder, "huge.csv")), /larger than the limit/);
      }
      await assert.rejects(readCsv(folder), /folder/);
      await assert.rejects(readCsv(`${origin}/other.csv`), /404/);
    });
  } finally {
    server.close();
    server.closeAllConnections();
  }
});

testRefusals("readCsv", [
  [() => read('a,b\n"x\ny",1\nz,2\nw,oops\n'), /column "b" holds numbers, but line 5 has "oops"/],
  [() => read("a,b\n1,2\n3\n4,5"), /line 3 has 1 fields, not 2/],
  [() => read("a,b\n1,2\n3,4,5\n6,7"), /line 3 has 3 fields/],
  [() => read('a,b\n1,"2\n'), /quote on line 2 is never closed/],
  [() => read("a;b\n1,234;2"), /1,234 on line 2.*decimal/],
  [() => read("a;b\n1.234;2"), /decimal/],
  [() => read("2019,2020\n1,2"), /header: false/],
  [() => read("x\n1,5\n2,5"), /skip: 1.*delimiter/],
  [() => read("a,a\n1,2"), /two columns are called "a"/],
  [() => read([0x61, 10, 0xcf, 0xf0, 0xe8, 0xe2]), /line 2.*encoding/],
  [() => read("PK\x03\x04..."), /spreadsheet/],
  [() => read("<!DOCTYPE html>\n<html>"), /web page/],
  [() => read("\n\n"), /no rows/],
  [() => read("a,".repeat(70_000)), /limit of 65536 columns/],
  [() => read("a\n1", { types: { b: "string" } }), /types names "b"/],
  [() => readCsv("a,b\n1,2"), /new Blob/],
  [() => toTable([{ a: 1 }, { a: "2" }]), /row 1 has "2"/],
  [() => features(toTable([{ a: 1 }]), ["b"]), /no column "b"; the columns are a/],
]);

test("delimiters and padding of several bytes are told from letters that start alike", async () => {
  const table = await read('name§size\n\u00a0£à\u00a0§1\n"a§b" §2\nà¨§3', { delimiter: "§" });
  assert.deepEqual(table.name, ["£à", "a§b", "à¨"]);
  assertValues(table.size, [1, 2, 3]);
});

test("a file is taken for UTF-8 exactly when the runtime's strict decoder takes it", async () => {
  const next = uniformStream(3);
  const edges = [0x41, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc1, 0xc2, 0xe0, 0xed, 0xef, 0xf0, 0xf4, 0xf5];
  const decoder = new TextDecoder("utf-8", { fatal: true });
  const pick = (count) => edges[Math.floor(next() * count)];
  for (let trial = 0; trial < 3000; trial++) {
    const cell = [0x78, pick(edges.length), ...Array.from({ length: trial % 4 }, () => pick(8))];
    const expected = await Promise.try(() => decoder.decode(Uint8Array.from(cell))).catch(() => "refused");
    const reading = readCsv(Uint8Array.from([0x61, 10, ...cell]), { encoding: "utf-8" });
    assert.equal(await reading.then(({ a }) => a[0], () => "refused"), expected.replace(/\u00a0$/, ""));
  }
});

test("a column that needs doubles only in a late row loses nothing of the earlier ones", async () => {
  const table = await read("x,y,z\n0.1,,1\n,2,\n16777217,16777217,\n");
  assert.deepEqual(plain(table).map(([, values]) => values), [[0.1, NaN, 16777217], [NaN, 2, 16777217], [1, NaN, NaN]]);
});
