// Tables as pandas, R and public repositories write them, and what readCsv says when it cannot be sure.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { features, getObs, readCsv, splitObs, toTable } from "../../../mod.ts";
import { uniformStream } from "../../support/inputs.ts";
import { assertValues } from "../../support/refusals.ts";

const read = (contents, options) => readCsv(Buffer.from(contents), options);
const plain = (table) =>
  Object.fromEntries(
    Object.entries(table).map(([name, column]) => [name, Array.isArray(column) ? column : [...column.data()]]),
  );
const unnamed = (...columns) => Object.fromEntries(columns.map((column, i) => [`column${i}`, column]));

for (
  const [name, text, expected, options] of [
    [
      "text with no header",
      "ham\tBack by six\nspam\tClaim a prize now\nham\tOK",
      unnamed(["ham", "spam", "ham"], ["Back by six", "Claim a prize now", "OK"]),
    ],
    ["dates with no header", "2024-01-01,a\n2024-01-02,b", unnamed(["2024-01-01", "2024-01-02"], ["a", "b"])],
    ["a gap in the first row", "?,3,8\n6,1,2", unnamed([NaN, 6], [3, 1], [8, 2])],
    ["a word and gaps in the first row", "red,NA\nblue,1", unnamed(["red", "blue"], [NaN, 1])],
    ["a first row that happens to rise", "x,3,9\ny,2,7\nz,5,11", unnamed(["x", "y", "z"], [3, 2, 5], [9, 7, 11])],
    ["a column called NA", "NA,EU\n1,2", { NA: [1], EU: [2] }],
    ["quotes that are just text", 'who\tsaid\nAl\t"No" he said\nBo\t"6 ft', {
      who: ["Al", "Bo"],
      said: ['"No" he said', '"6 ft'],
    }],
    ["quoting turned off", 'a,b\n"x",1', { a: ['"x"'], b: [1] }, { quote: false }],
    [
      "aligned columns",
      ' 7.5   4  ?   \t"old van"\n12.0   6  88.5\t"new, fast"',
      unnamed([7.5, 12], [4, 6], [NaN, 88.5], ["old van", "new, fast"]),
    ],
    ["aligned columns with names", "who  age \nAl    31\nBo     4  ", { who: ["Al", "Bo"], age: [31, 4] }],
    ["tabs that are sometimes doubled", "1.5\t2\t3\n4\t\t5\t6\n7\t8\t9", unnamed([1.5, 4, 7], [2, 5, 8], [3, 6, 9])],
    ["NumPy's comment", "# x y\n1.0e+00 2.5e+00\n3.0e+00 4.0e+00", unnamed([1, 3], [2.5, 4])],
    ["one column of names with blanks", "name\nAl Roe\nBo Doe", { name: ["Al Roe", "Bo Doe"] }],
    ["vectors in a TSV", "id\tvector\na\t1 2\nb\t3 4", { id: ["a", "b"], vector: ["1 2", "3 4"] }],
    ["years under a title", '"Source","Us",\n\n"Land","Unit","1990","1991",\n"A","kg","7","",\n"B","kg","8","9",', {
      Land: ["A", "B"],
      Unit: ["kg", "kg"],
      1990: [7, 8],
      1991: [NaN, 9],
    }],
    ["pandas' own names", ",0,1\n0,4,0\n1,1,1", { column0: [0, 1], 0: [4, 1], 1: [0, 1] }],
    ["pandas' own names with no index", "0,1\n0.5,0.25", { 0: [0.5], 1: [0.25] }],
    ["pandas' single spaces", " u v\n0  1\n1 2 3", { column0: [0, 1], u: [NaN, 2], v: [1, 3] }],
    ["pandas' series of words", "0\nyes\nno", { 0: ["yes", "no"] }],
    ["codes with no header", "P10,x\nP7,y\nP31,z", unnamed(["P10", "P7", "P31"], ["x", "y", "z"])],
    ["pandas' series", ",0\n0,7\n1,0", { column0: [0, 1], 0: [7, 0] }],
    ["R's table with tabs", '"u"\t"v"\n"1"\tNA\t1e+05\n"2"\t-Inf\t2', {
      column0: [1, 2],
      u: [NaN, -Infinity],
      v: [1e5, 2],
    }],
    ["R's table by default", '"u" "v"\n"a b" "say \\"hi\\"" 1\n"c" "no" 2', {
      column0: ["a b", "c"],
      u: ['say "hi"', "no"],
      v: [1, 2],
    }],
    ["R's table with no quotes", "u v\nfirst 1 2\nsecond 3 4", { column0: ["first", "second"], u: [1, 3], v: [2, 4] }],
    ["R's csv2", '"";"u"\n"1";1,5\n"2";2,25', { column0: [1, 2], u: [1.5, 2.25] }],
    ["a marker of its own beside the usual ones", "a\n1\nNA\n-\n2\n3", { a: [1, NaN, NaN, 2, 3] }, { missing: ["-"] }],
    ["the usual markers as text", "a\nNA\nNone", { a: ["NA", "None"] }, { missing: [] }],
    ["a fair share of text", "a\n1\nK 2\n3\n4\nP/5\n6\nS7\n8", { a: ["1", "K 2", "3", "4", "P/5", "6", "S7", "8"] }],
    ["a last level in words", "a\n" + "2\n4\nmore\n".repeat(3), { a: "2,4,more,2,4,more,2,4,more".split(",") }],
    ["empty rows", "a,b\n1,2\n,\n\n3,4\n", { a: [1, 3], b: [2, 4] }],
    ["empty rows, kept", "a,b\n1,2\n,\n\n3,4\n", { a: [1, NaN, 3], b: [2, NaN, 4] }, { keepEmptyRows: true }],
    ["empty rows of one column, kept", "a\r\n1\r\n\r\n3\r\n", { a: [1, NaN, 3] }, { keepEmptyRows: true }],
  ]
) test(`readCsv: ${name}`, async () => assert.deepEqual(plain(await read(text, options)), expected));

test("distinct times stay distinct, and ordinary fractions stay float32", async () => {
  for (
    const times of [[1.6e9 + 0.5, 1.6e9 + 1.5], [1.6e9 + 0.5, 1.5e9 + 0.25], [86400.001, 86400.002], [
      2460000.51,
      2460000.52,
    ]]
  ) {
    for (const { t } of [await read(`t\n${times.join("\n")}`), toTable(times.map((t) => ({ t })))]) {
      assert.deepEqual([t.dtype, t.toArray()], ["float64", times]);
    }
  }
  assert.throws(() => features(toTable([{ t: 1.6e9 + 0.5 }, { t: 1.6e9 + 1.5 }])), /float32 cannot hold/);
  assert.equal((await read("t\n0.3\n0.30000000000000004\n1234.5678")).t.dtype, "float32");
});

test("columns that are named by numbers keep the file's order, in parts of the table too", async () => {
  const table = await read("700,y,650,20\n1,2,3,4\n5,6,7,8", { header: true });
  const { y: _, ...rest } = table;
  assertValues(features(table), [[1, 2, 3, 4], [5, 6, 7, 8]]);
  assertValues(features(getObs(rest, [1])), [[5, 7, 8]]);
  assertValues(features(splitObs(rest, { at: 0.5 })[0]), [[1, 3, 4]]);
});

/** The options that reading `text` is advised to use. It throws if any of them fails. */
async function adviceOn(text) {
  const message = await read(text).then(() => "", (error) => error.message);
  const advice = message.split("; it can be read with ")[1];
  const options = advice ? new Function(`return [${advice.replaceAll("} or {", "}, {")}]`)() : [];
  for (const option of options) await read(text, option);
  return options;
}

test("what could be read in two ways is a question, and every answer that is advised works", async () => {
  const many = Array.from({ length: 40 }, (_, i) => i % 3 ? i : "unknown").join("\n");
  for (
    const [text, expected] of [
      ["9,8,7\n0.5,0.5,0.5", [{ header: false }, { header: true }]],
      ["x,2,5\n4,2,1\n5,3,1", [{ header: false, missing: ["x"] }, { header: false, types: { column0: "string" } }, {
        header: true,
      }]],
      ["We set off at dawn\nIt rained all the way\nThe inn was shut again", [{ header: false }, { header: true }]],
      ["rare\tWe set off at dawn\n" + "usual\tIt rained all the way\n".repeat(4), [{ header: false }, {
        header: true,
      }]],
      ["Report\n19,20,21\n1,2,3\n4,5,6", [{ skip: 1, header: false }, { skip: 1, header: true }]],
      ["a,b\n1,-\n2,3\nlost,4\n5,6", [{ missing: ["lost", "-"] }, { types: { a: "string", b: "string" } }]],
      [`age\n${many}`, [{ missing: ["unknown"] }, { types: { age: "string" } }]],
      ["a,a\n1,2", [{ header: ["a0", "a"], skip: 1 }]],
      ['a,b\n"5" nail,1', [{ quote: false }]],
      ['a\tb\nx\t"open\ny\tshut"', [{ quote: false }, { quote: true }]],
    ]
  ) assert.deepEqual(await adviceOn(text), expected, text);

  const next = uniformStream(11);
  const pick = (items) => items[Math.floor(next() * items.length)];
  let advised = 0;
  for (let trial = 0; trial < 1500; trial++) {
    const delimiter = pick([",", ";", "\t", " "]);
    const width = pick([1, 2, 3]);
    const cell = () => pick(["1", "2", "7", "1,234", "2.5", "a", "b c", "?", "", '"', '"q"']);
    const rows = Array.from({ length: pick([2, 3, 5]) }, () => Array.from({ length: width }, cell).join(delimiter));
    advised += (await adviceOn(pick(["", "Title\n"]) + rows.join("\n"))).length;
  }
  assert.ok(advised > 300);
});

test("a file of too many cells is refused, by a limit that the caller can set", async () => {
  const text = 'a,b\n"x\ny",2\n\nz,4\n';
  assert.equal((await read(text, { maxCells: 4 })).a.length, 2);
  await assert.rejects(read(text, { maxCells: 3 }), /limit of 3 cells, which maxCells sets/);
  await assert.rejects(readCsv(gzipSync(Buffer.alloc(70e6, "\n"), { level: 1 })), /limit of 67108864 cells/);
});
