// Writing one row of a large tensor in place.
import * as fx from "../../mod.ts";
import { median } from "../timing/measure.ts";

const buffer = fx.zeros([1_000_000, 16]);
const row = fx.randn([16]);
let written = 0;
const write = await median(() => buffer.assignSlice([written++ * 7919 % 1_000_000], row));
console.log(`Writing one row of a million takes ${(1000 * write).toFixed(1)} µs`);
