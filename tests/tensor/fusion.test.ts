// A random formula gives the same fused as it does one operation at a time, whatever the types.
import assert from "node:assert/strict";
import { fuse, relu, sigmoid, tensor, where } from "../../mod.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { uniformStream } from "../support/inputs.ts";
import { sampleOf } from "../support/sweeps.ts";

const VALUES = {
  bool: [0, 1],
  uint8: [0, 1, 7, 128, 200, 255],
  int32: [0, 1, -1, 46341, 16777217, 123456789, -(2 ** 31), 2 ** 31 - 1],
  float32: [0, 1, -2.5, 0.1, 16777216, 3e9, 1e-20, NaN, Infinity],
  float64: [0, 1, -2.5, 0.1, 16777217, 1e-60, 1e60, NaN],
};
const NUMBERS = [0, 1, 2, -3, 0.5, 300, 16777217, 3e9];

const UNARY = "neg abs sign floor ceil round square not isNaN isFinite".split(" ");
const BINARY = "add sub mul maximum minimum eq ne lt le gt ge and or".split(" ");
/** A GPU's compiler may round these otherwise in company, and may join a product to a sum. */
const INEXACT = { unary: "sqrt exp expm1 log log1p sin cos tanh erf".split(" "), binary: ["div", "pow"] };

/** The source of a formula in the tensors a, b and c and the number n. */
function randomFormula(pick, depth, exact) {
  const operand = () => randomFormula(pick, depth - pick([1, 1, 2]), exact);
  const argument = () => pick([operand, operand, () => "n", () => pick(NUMBERS)])();
  if (depth <= 0) return pick(["a", "b", "c"]);
  const unary = () => `${operand()}.${pick(exact ? UNARY : [...UNARY, ...INEXACT.unary])}()`;
  const binary = () => `${operand()}.${pick(exact ? BINARY : [...BINARY, ...INEXACT.binary])}(${argument()})`;
  const others = [
    () => `where(${operand()}, ${argument()}, ${argument()})`,
    () => `${operand()}.clamp(${argument()}, ${argument()})`,
    () => `${exact ? "relu" : pick(["relu", "sigmoid"])}(${operand()})`,
  ];
  return pick([unary, binary, binary, binary, ...others])();
}

testOnEachDevice("a random formula gives the same fused and unfused, over all types", async (device) => {
  const onGpu = device.kind === "gpu";
  const dtypes = Object.keys(VALUES).filter((dtype) => !onGpu || dtype !== "float64");
  for (const seed of sampleOf([...Array(onGpu ? 60 : 1500).keys()], 0.2)) {
    const next = uniformStream(seed);
    const pick = (choices) => choices[Math.floor(next() * choices.length)];
    const source = randomFormula(pick, 3, onGpu);
    const formula = new Function("where", "relu", "sigmoid", `return (a, b, c, n) => ${source}`)(where, relu, sigmoid);
    const column = (dtype) => tensor(Array.from({ length: 19 }, () => pick(VALUES[dtype])), { dtype });
    const inputs = [...await device([0, 1, 2].map(() => column(pick(dtypes)))), pick(NUMBERS)];

    const described = async (y) => [y.dtype, (await valuesOf(y)).map((value) => onGpu ? value + 0 : value)];
    const [fused, unfused] = await Promise.all([fuse(formula)(...inputs), formula(...inputs)].map(described));
    assert.deepEqual(fused, unfused, `seed ${seed}: ${source} of ${inputs.map((x) => x.dtype ?? x)}`);
  }
});
