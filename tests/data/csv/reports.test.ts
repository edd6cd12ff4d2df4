// Tables that were made for people to read: money and units, years as names, short rows, notes and totals.
import assert from "node:assert/strict";
import { test } from "node:test";
import { load, readCsv, TableEncoder, toSafetensors } from "../../../mod.ts";
import { headerHeuristicFor, HEURISTICS_FOR_NUMBERS, HEURISTICS_FOR_WORDS } from "../../../src/data/csv/header.ts";
import { sample } from "../../../src/data/csv/sample.ts";
import { assertClose } from "../../support/close.ts";

const read = (text, options) => readCsv(new Blob([text]), options);
const lines = (count, line) => Array.from({ length: count }, (_, i) => line(i) + "\n").join("");
const columnOf = (cells) => "x\ty\n" + lines(cells.length, (i) => `${cells[i]}\t${i}`);
const rowsOf = (cells) => cells.map((x) => ({ x }));

/** The first options that are advised, and the table that they give. */
async function followAdvice(text, given) {
  const message = await read(text, given).then(() => "it was read", (error) => error.message);
  assert.match(message, /it can be read with/);
  const [options] = new Function(`return [${message.split("read with ")[1].replaceAll("} or {", "}, {")}]`)();
  return [options, await read(text, { ...given, ...options })];
}

for (const heuristic of [...HEURISTICS_FOR_WORDS, ...HEURISTICS_FOR_NUMBERS]) {
  test(`the header heuristic for ${heuristic.name} decides its example`, async () => {
    const dialect = { delimiter: ",", byBlanks: false, quoting: "doubled" };
    const rows = sample(new TextEncoder().encode(heuristic.example), dialect, { position: 0, line: 1 });
    assert.equal(headerHeuristicFor(rows).name, heuristic.name);
    const isNamed = heuristic.conclusion.endsWith("names");
    if (heuristic.conclusion.startsWith("perhaps")) {
      assert.equal((await followAdvice(heuristic.example))[0].header, isNamed);
    } else assert.equal(Object.keys(await read(heuristic.example)).includes(rows[0].cells[0] || "0"), isNamed);
  });
}

test("years name columns in either order, but not above other years", async () => {
  assert.deepEqual((await read("land,2020,2015,2010\nA,9,70000,5\nB,800000,1,90000"))[2015].toArray(), [70000, 1]);
  assert.deepEqual((await read("Al,1950,1972,2001\nBo,1931,1960,2015\nCy,1960,1985,1999")).column1.toArray(), [
    1950,
    1931,
    1960,
  ]);
});

for (
  const [cells, expected] of [
    [["$2.39", " $1,618.50 ", "-$3", "$-4", "($5.25)", "$(6)", "$ -", "7"], [2.39, 1618.5, -3, -4, -5.25, -6, 0, 7]],
    [["$45,000", "$900"], [45000, 900]],
    [["12,50 €", "1.200,00 €", "−3,00\u00a0€", "€ 4", "5,00- €"], [12.5, 1200, -3, 4, -5]],
    [["12.5%", "-3 %", "(4%)", "0"], [12.5, -3, -4, 0]],
    [["1 234,5", "2\u2009000", "3\u202f000", "4\u00a0000", "950"], [1234.5, 2000, 3000, 4000, 950]],
    [["CHF 1'200.50", "CHF 3’000"], [1200.5, 3000]],
    [["₹1,23,456", "₹20"], [123456, 20]],
    [["(1,200.5)", "30"], [-1200.5, 30]],
    [["1.5 kg", "20kg"], [1.5, 20]],
  ]
) {
  test(`${cells[0]} and its like are numbers when asked for, and to an encoder`, async () => {
    assert.deepEqual((await read(columnOf(cells), { types: { x: "float64" } })).x.toArray(), expected);
    const mean = expected.reduce((a, b) => a + b) / expected.length;
    const deviation = Math.sqrt(expected.reduce((total, x) => total + (x - mean) ** 2, 0) / expected.length);
    const scores = expected.map((x) => [(x - mean) / deviation]);
    const encoder = TableEncoder.from((await load(await toSafetensors({ it: new TableEncoder(rowsOf(cells)) }))).it);
    assertClose(encoder.encode(rowsOf(cells)), scores);
    assertClose(encoder.encode(rowsOf(expected)), scores);
  });
}

test("amounts stay text unless they are asked for, and what only resembles one is refused", async () => {
  assert.deepEqual((await read(columnOf(["$1", "$2"]))).x, ["$1", "$2"]);
  for (const cell of ["(5", "-$-5", "(-5)", "12 34", "$1-2", "3rd", "$1.2M"]) {
    await assert.rejects(read(columnOf(["1", cell]), { types: { x: "number" } }), /holds numbers, but line 3/, cell);
  }
});

test("different units are never one number", async () => {
  for (const [one, other] of [["$#", "€#"], ["$#", "A$#"], ["# kg", "# g"], ["#%", "0.#"], ["$#", "$# million"]]) {
    const cells = Array.from({ length: 30 }, (_, i) => (i % 2 ? one : other).replace("#", () => i + 1));
    await assert.rejects(read(columnOf(cells), { types: { x: "number" } }), /"x" mixes units/);
    assert.deepEqual(new TableEncoder(cells.map((x, i) => ({ x, y: i % 3 }))).skipped, { x: "mixed units" });
  }
  assert.throws(() => new TableEncoder(rowsOf(["$1", "$2"])).encode({ x: "€1" }), /numbers in \$, but row 0 has "€1"/);
});

test("money that reads with either mark is a question", async () => {
  const cells = ["1.200 €", "800 €"];
  assert.deepEqual((await followAdvice(columnOf(cells), { types: { x: "number" } }))[1].x.toArray(), [1200, 800]);
  assert.throws(() => new TableEncoder(rowsOf(cells)), /could be a fraction or thousands/);
  assertClose(new TableEncoder(rowsOf(cells), { decimal: "," }).encode(rowsOf(cells)), [[1], [-1]]);
});

const SHOPS = "shop,staff,sales\n" + lines(120, (i) => `S${i},${1 + i % 2},100`);
const YEARS = "year;people\n" + lines(120, (i) => `${1900 + i};${500 + i}`);
const withCells = (cell) => "x,y\n" + lines(120, (i) => `${cell(i)},${i}`);

for (
  const [name, text, expected] of [
    ["a total", SHOPS + "Total,180,12000\n", { skipFooter: 1 }],
    ["a rounded total, and a mean", SHOPS + "\nGrand total:,,12001\nAverage,1.5,100\n\n", { skipFooter: 2 }],
    ["a total with no label", SHOPS + ",180,12000", { skipFooter: 1 }],
    ["a total by another name", SHOPS + "World,180,12000\r\n", { skipFooter: 1 }],
    ["a total under numbers", YEARS + "Total;67140\n", { skipFooter: 1 }],
    ["a total and a note", SHOPS + "TOTAL,180,12000\n,,\nSource: the tills,,\n", { skipFooter: 3 }],
    ["notes", YEARS + "______\nStand: 26.04.2020\n", { skipFooter: 2 }],
    ["a note of two lines", YEARS + '"Counted in May,\nor June";\n', { skipFooter: 2 }],
    ["a note with a comma", SHOPS + "Counted in May, or June\n", { skipFooter: 1 }],
    ["a note with many commas", "x,y\n" + lines(120, (i) => `${i},7`) + "By Al, Bo, and Cy\n", { skipFooter: 1 }],
    ["a spreadsheet's error", withCells((i) => i === 5 ? "#DIV/0!" : i), { missing: ["#DIV/0!"] }],
    ["short rows", "day;riders;closed\n" + lines(120, (i) => `${i};7${i < 15 ? ";" : ""}`), { shortRows: true }],
    ["short rows of text", "who,pet\n" + lines(120, (i) => `P${i}${i % 3 ? "" : ",cat"}`), { shortRows: true }],
    ["a last line that was cut", SHOPS + "S120,1", { skipFooter: 1 }],
    ["a last level", withCells((i) => i % 12 === 5 ? "3+" : i % 3), { types: { x: "string" } }],
    ["a limit of detection", withCells((i) => i % 40 === 5 ? "<0.5" : i), { types: { x: "string" } }],
    ["a few spaced thousands", withCells((i) => i === 5 ? "1 200" : i), { types: { x: "number" } }],
    ["one cell with a unit", withCells((i) => i === 5 ? "5 kg" : i), { types: { x: "string" } }],
  ]
) {
  test(`the first advice for ${name} keeps every row of data, and no other`, async () => {
    const [options, table] = await followAdvice(text);
    assert.deepEqual(options, expected);
    assert.equal(Object.values(table)[0].length ?? Object.values(table)[0].shape[0], 120);
  });
}

test("a last row that is data is read, and skipFooter: 0 keeps any", async () => {
  for (const last of ["Total,1,100", "Zed,,", "Total Recall,2,900", "mean,2,100"]) {
    assert.equal((await read(SHOPS + last)).shop.length, 121, last);
  }
  assert.equal((await read("sex,n\nF,1\nM,2\nTotal,3\nF,4\nM,5\nTotal,9")).sex.length, 6);
  assert.equal((await read(SHOPS + "Total,180,12000", { skipFooter: 0 })).shop.at(-1), "Total");
  await assert.rejects(read(SHOPS + "\nTotal,180,12000"), /line 123, starting with "Total", looks like a total/);
  await assert.rejects(read("a\n1", { skipFooter: 9 }), /no rows/);
});

test("the first advice for a table of Eurostat's keeps its flagged figures", async () => {
  const odd = { 2: ": ", 5: "5000.5 p", 9: ": c", 11: "11000 be" };
  const rows = lines(60, (i) => `NR,C${i}\t${odd[i] ?? 1000 * i} \t${i} \t${i % 2 ? i : `${i} e`}`);
  const [, table] = await followAdvice("unit,geo\\time\t2019 \t2018 \t2017 \n" + rows);
  assert.deepEqual([2, 5, 9, 11].map((row) => table[2019].data()[row]), [NaN, 5000.5, NaN, 11000]);
  assert.deepEqual(table[2017].toArray(), table[2018].toArray());
});
